-- The content keys that inbound mail has used, so that each opens one ciphertext.
CREATE TABLE content_keys (
    id BYTEA PRIMARY KEY, -- a keyed hash of the content key
    ciphertext BYTEA, -- a digest of the first that came under it; none if a tag vouched for that
    reply_addresses BYTEA NOT NULL, -- a keyed hash of where an answer to that mail would go
    seen BIGINT NOT NULL
);

-- altered, resent or downgraded. Few events have one, so its index costs the others nothing.
ALTER TABLE events ADD COLUMN warning TEXT;
CREATE INDEX events_with_warning ON events (time) WHERE warning IS NOT NULL;

-- When each address last got encrypted mail of any kind. Unlike `correspondents`, it admits nobody.
CREATE TABLE encrypted_recipients (
    address TEXT PRIMARY KEY,
    time BIGINT NOT NULL
);

INSERT INTO encrypted_recipients (address, time) SELECT address, written FROM correspondents;

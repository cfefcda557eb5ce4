-- Every migration runs on SQLite and on PostgreSQL. Columns are TEXT, BIGINT or BYTEA, and a key
-- that counts by itself is BIGSERIAL PRIMARY KEY. Times are Unix seconds unless a comment says
-- otherwise. A table comes after those that it refers to. A released file is never edited.

-- One row per topic. Each change leaves a new random stamp, which tells nodes to drop their caches.
CREATE TABLE generations (
    topic TEXT PRIMARY KEY,
    stamp BIGINT NOT NULL
);

CREATE TABLE audit (
    id BIGSERIAL PRIMARY KEY,
    time BIGINT NOT NULL,
    actor TEXT NOT NULL,
    via TEXT NOT NULL,
    topic TEXT NOT NULL,
    action TEXT NOT NULL,
    detail TEXT NOT NULL
);

-- Random values that all nodes must agree on.
CREATE TABLE secrets (
    name TEXT PRIMARY KEY,
    value BYTEA NOT NULL
);

CREATE TABLE policies (
    version BIGINT PRIMARY KEY,
    text TEXT NOT NULL,
    actor TEXT NOT NULL,
    created BIGINT NOT NULL
);

CREATE TABLE allow_list (
    sender TEXT NOT NULL,
    recipient TEXT NOT NULL, -- empty for everyone
    proof TEXT NOT NULL,
    note TEXT,
    expires BIGINT,
    PRIMARY KEY (sender, recipient)
);

-- When we last sent encrypted mail to each address, so that replies can be admitted.
CREATE TABLE correspondents (
    address TEXT PRIMARY KEY,
    written BIGINT NOT NULL
);

CREATE TABLE events (
    id BIGSERIAL PRIMARY KEY,
    time BIGINT NOT NULL, -- milliseconds
    direction TEXT NOT NULL,
    door TEXT NOT NULL,
    queue_id TEXT,
    message_id TEXT,
    sender TEXT NOT NULL,
    author TEXT, -- the address in From
    recipient TEXT NOT NULL,
    domain TEXT NOT NULL, -- the recipient's, in lower case
    outcome TEXT NOT NULL,
    format TEXT,
    signed BIGINT NOT NULL,
    reason TEXT NOT NULL,
    reply TEXT NOT NULL,
    facts TEXT NOT NULL
);

-- The only index: it grows at one end, whereas one on addresses or identifiers would rewrite a
-- page for nearly every message. Searches walk it from the newest event back.
CREATE INDEX events_by_time ON events (time, id);

CREATE TABLE tokens (
    id TEXT PRIMARY KEY,
    hash BYTEA NOT NULL UNIQUE,
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    creator TEXT NOT NULL,
    created BIGINT NOT NULL,
    expires BIGINT,
    revoked BIGINT,
    used BIGINT
);

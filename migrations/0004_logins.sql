-- Who is signed in to the console. A row with `offered_until` is not a login yet, but a single-use
-- offer of one: a sign-in link, or the last step of a SAML sign-in.
CREATE TABLE logins (
    hash BYTEA PRIMARY KEY, -- SHA-256 of the cookie, or of the offer's code
    name TEXT NOT NULL,
    role TEXT NOT NULL,
    token TEXT, -- the id of the token that was shown
    saml TEXT, -- JSON: the identity provider's session
    expires BIGINT NOT NULL,
    offered_until BIGINT
);

-- SAML messages that have been acted on, for as long as a copy would pass for fresh.
CREATE TABLE saml_messages (
    id TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);

-- Recipients' certificates. One with several addresses has a row for each.
CREATE TABLE certificates (
    owner TEXT NOT NULL, -- a@b.example, @b.example, or .b.example to take in subdomains
    fingerprint TEXT NOT NULL,
    source TEXT NOT NULL, -- imported, issued, approved, learned or pending
    subject TEXT NOT NULL,
    not_after BIGINT NOT NULL,
    added BIGINT NOT NULL,
    signed BIGINT, -- the signing time of the newest trusted message that named it
    capabilities BYTEA, -- from that message
    issuer BYTEA, -- kept while pending, so that revocation can be checked after approval
    der BYTEA NOT NULL,
    PRIMARY KEY (owner, fingerprint)
);

CREATE INDEX certificates_by_fingerprint ON certificates (fingerprint);
CREATE INDEX certificates_by_expiry ON certificates (not_after);
CREATE INDEX certificates_pending ON certificates (added) WHERE source = 'pending';

-- Authorities. A root is trusted; an intermediate only helps to build paths and verify CRLs.
CREATE TABLE trust (
    fingerprint TEXT PRIMARY KEY,
    role TEXT NOT NULL,
    added BIGINT NOT NULL,
    der BYTEA NOT NULL
);

-- Certificates known to be revoked. They stay here after their issuer stops saying so.
CREATE TABLE revocations (
    content_hash TEXT PRIMARY KEY, -- SHA-256 of the signed part
    time BIGINT NOT NULL,
    reason BIGINT NOT NULL
);

-- The latest CRLs, OCSP responses and issuers' certificates, so that a restart waits for none.
CREATE TABLE downloads (
    id TEXT PRIMARY KEY,
    issued BIGINT NOT NULL,
    fetched BIGINT NOT NULL,
    body BYTEA NOT NULL
);

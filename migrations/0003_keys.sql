-- Private keys, each encrypted under the master key and bound to its name.
CREATE TABLE vault (
    name TEXT PRIMARY KEY,
    -- Which master key: an identifier derived from it, the same in every row.
    master TEXT NOT NULL,
    sealed BYTEA NOT NULL
);

-- Our own users' certificates. Each has a key in the vault.
CREATE TABLE own_keys (
    -- An address, @domain or .domain.
    owner TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    certificate BYTEA NOT NULL,
    -- The issuers' certificates, one after another.
    chain BYTEA NOT NULL,
    added BIGINT NOT NULL,
    PRIMARY KEY (owner, fingerprint)
);

-- The built-in authority: no row, or one.
CREATE TABLE authority (
    certificate BYTEA NOT NULL,
    crl_url TEXT,
    -- The domains that the root is limited to, with spaces between them.
    domains TEXT NOT NULL,
    crl_number BIGINT NOT NULL
);

-- What the authority has issued.
CREATE TABLE issued (
    serial TEXT PRIMARY KEY,
    owner TEXT NOT NULL,
    certificate BYTEA NOT NULL,
    revoked BIGINT,
    reason BIGINT NOT NULL
);

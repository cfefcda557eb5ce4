-- aead or compatible, if an administrator has said which format the certificate gets.
ALTER TABLE certificates ADD COLUMN format TEXT;
-- 1 if a signature by another certificate asked for replies to this one.
ALTER TABLE certificates ADD COLUMN preferred BIGINT;

-- What an administrator has removed or rejected. Mail does not bring it back.
CREATE TABLE removed_certificates (
    owner TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    signed BIGINT, -- as in certificates
    der BYTEA NOT NULL,
    PRIMARY KEY (owner, fingerprint)
);

-- Issuers' certificates from mail and downloads. Only their names and keys are used, to verify CRLs
-- and OCSP responses.
CREATE TABLE issuer_keys (
    id TEXT PRIMARY KEY, -- SHA-256 of the name and the key
    der BYTEA NOT NULL
);

-- Revocations with the key that issued the certificate. Anyone can sign a copy of a certificate's
-- content and revoke that, so a row counts only for a certificate that this key verifies.
CREATE TABLE issuer_revocations (
    content_hash TEXT NOT NULL,
    issuer_id TEXT NOT NULL, -- as in issuer_keys
    issuer_key BYTEA NOT NULL,
    time BIGINT NOT NULL,
    reason BIGINT NOT NULL,
    PRIMARY KEY (content_hash, issuer_id)
);

-- CRLs that were imported or came in mail: the newest of each signer and scope.
CREATE TABLE crls (
    signer TEXT NOT NULL, -- as in issuer_keys
    scope TEXT NOT NULL,
    imported BIGINT NOT NULL,
    der BYTEA NOT NULL,
    PRIMARY KEY (signer, scope)
);

-- Format 4 took revocations from authorities that had no say. Such a row holds until the certificate's
-- own issuer contradicts it, in an answer no older than the last download of that format.
ALTER TABLE revocations ADD COLUMN unproven_since BIGINT;
UPDATE revocations SET unproven_since = (SELECT coalesce(max(fetched), 0) FROM downloads);

-- 1 for an intermediate that came from mail or a download, and that no administrator has given.
ALTER TABLE trust ADD COLUMN learned BIGINT;

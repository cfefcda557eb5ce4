-- Who has their copy of a message that its sender is going to try again. No row holds an address.
CREATE TABLE deliveries (
    message BYTEA NOT NULL, -- a keyed hash of the sender and the header
    recipient BYTEA NOT NULL, -- a keyed hash of that, the body and one recipient
    awaited_until BIGINT NOT NULL, -- 0 once the next hop has taken the copy
    time BIGINT NOT NULL,
    PRIMARY KEY (message, recipient)
);

-- One row for each running server on PostgreSQL. A change recalls them all, and waits until each
-- server has read it and taken a new one.
CREATE TABLE leases (
    id BIGINT PRIMARY KEY,
    recalled BIGINT NOT NULL
);

-- Registration writes the first two tables and writers the third. The rest are the worker's alone,
-- so that it never waits for a user's row lock. src/pg reads all of them by column number.

CREATE SEQUENCE cmq._ids AS integer;
COMMENT ON SEQUENCE cmq._ids IS 'Numbers tracked tables, queries and captured columns.';

CREATE TABLE cmq._tables (
    id integer PRIMARY KEY,
    relation regclass NOT NULL UNIQUE,
    spec jsonb NOT NULL,
    by_request boolean NOT NULL,  -- by cmq.track, so it outlives its queries
    installed jsonb,              -- the columns that its triggers pass
    partitions regclass[],
    trouble text,                 -- why writes may have been missed
    worker smallint NOT NULL CHECK (worker BETWEEN 0 AND 15)
);
COMMENT ON TABLE cmq._tables IS 'The tracked tables.';

CREATE TABLE cmq._queries (
    id integer PRIMARY KEY,
    result regclass UNIQUE,
    events regclass UNIQUE,
    objects integer NOT NULL,
    anchors integer,
    kind text NOT NULL,
    spec jsonb NOT NULL,
    revision integer NOT NULL,
    error text,                   -- set by DDL, which cannot wait for the worker to notice
    forecast regclass UNIQUE,
    owner regrole                 -- on a Citus node, whose copy of the result is the extension's own
);
COMMENT ON TABLE cmq._queries IS 'The registered queries.';

CREATE TABLE cmq._queue (
    worker smallint,
    xid bigint,
    position bigint,
    transaction bigint NOT NULL,  -- the position of its first row
    at timestamptz NOT NULL,
    waits boolean NOT NULL,       -- until workers with higher numbers have taken their part
    data bytea NOT NULL,
    PRIMARY KEY (worker, xid, position)
);
COMMENT ON TABLE cmq._queue IS 'Packed fixes and orders that their worker has yet to publish.';

CREATE TABLE cmq._applied (
    id integer PRIMARY KEY,
    spec jsonb NOT NULL,
    worker smallint NOT NULL CHECK (worker BETWEEN 0 AND 15)
);
COMMENT ON TABLE cmq._applied IS 'Each table and query as it was defined at the worker''s place in the queue.';

CREATE TABLE cmq._progress (
    id integer PRIMARY KEY,
    revision integer NOT NULL,
    state text NOT NULL,
    error text,
    first_seq bigint NOT NULL,
    last_seq bigint NOT NULL,
    notified_seq bigint NOT NULL,
    anchors bigint NOT NULL,
    pairs bigint NOT NULL
) WITH (fillfactor = 50);
COMMENT ON TABLE cmq._progress IS 'How far each query has published.';

CREATE TABLE cmq._state (
    id integer,
    n bigint,
    data bytea NOT NULL,
    PRIMARY KEY (id, n)
);
COMMENT ON TABLE cmq._state IS 'The engine''s state at the worker''s place in the queue.';

CREATE TABLE cmq._backlog (LIKE cmq._state INCLUDING INDEXES);
COMMENT ON TABLE cmq._backlog IS 'Changes set aside while a query''s tables are locked.';

CREATE TABLE cmq._rejected (
    table_id integer,
    n bigint,
    id text,
    reason text NOT NULL,
    at timestamptz NOT NULL,
    PRIMARY KEY (table_id, n)
);
COMMENT ON TABLE cmq._rejected IS 'The latest rejections of each tracked table.';

-- These five serve Citus, and are otherwise empty.

CREATE SEQUENCE cmq._outbox_numbers;
COMMENT ON SEQUENCE cmq._outbox_numbers IS 'Numbers the rows of cmq._outbox.';

CREATE TABLE cmq._outbox (
    n bigint PRIMARY KEY,
    id integer NOT NULL,          -- of a query, or of a shard's colocation group
    shard integer,
    at timestamptz NOT NULL,
    error text,                   -- with which the query has failed
    data bytea NOT NULL
);
COMMENT ON TABLE cmq._outbox IS 'What a node has yet to send: changes to the coordinator, and the state of a shard to its new node.';

CREATE TABLE cmq._receipts (
    sender integer PRIMARY KEY,
    n bigint NOT NULL
) WITH (fillfactor = 10);
COMMENT ON TABLE cmq._receipts IS 'The last row of each node''s outbox that has come here.';

CREATE TABLE cmq._parcels (
    id integer PRIMARY KEY,
    shard integer NOT NULL,
    data bytea NOT NULL
);
COMMENT ON TABLE cmq._parcels IS 'The state of shards that have moved here, which the worker has yet to take in.';

CREATE TABLE cmq._holdings (
    table_id integer,
    shard integer,
    PRIMARY KEY (table_id, shard)
);
COMMENT ON TABLE cmq._holdings IS 'The shards whose state this node has.';

CREATE TABLE cmq._membership (group_id integer PRIMARY KEY);
COMMENT ON TABLE cmq._membership IS 'The number that this node had in the cluster when it copied the coordinator''s catalog.';

CREATE TABLE cmq._kinds (
    kind text PRIMARY KEY,
    family text NOT NULL,       -- cmq._<family>_configure, _definition and _verification serve it
    arguments text[] NOT NULL   -- beside those of every query
);
COMMENT ON TABLE cmq._kinds IS 'The kinds of query. The install script fills it.';

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY '{_ids,_tables,_queries,_queue,_applied,_progress,_state,_backlog,_rejected,
                            _outbox_numbers,_outbox,_receipts,_parcels,_holdings,_membership}'::text[] LOOP
        PERFORM pg_extension_config_dump(format('cmq.%I', name), '');
    END LOOP;

    -- A packed row fills one page, uncompressed. Truncating by VACUUM would lock writers out.
    FOREACH name IN ARRAY '{_queue,_state,_backlog,_outbox}'::text[] LOOP
        EXECUTE format('ALTER TABLE cmq.%I ALTER data SET STORAGE EXTERNAL,
            SET (toast_tuple_target = 8160, vacuum_truncate = off, autovacuum_vacuum_cost_delay = 0,
                 autovacuum_vacuum_scale_factor = 0.05, autovacuum_analyze_threshold = 2000000000)', name);
    END LOOP;
END
$$;


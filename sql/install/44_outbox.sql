-- On Citus: how a node sends its changes to the coordinator, and a shard's state to another node.

CREATE FUNCTION cmq._flush(query_id integer, timeout interval) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    moving boolean := EXISTS (SELECT FROM cmq._misplaced() m WHERE NOT m.leaving AND (
                                  query_id = 0 OR m.table_id IN (SELECT objects FROM cmq._queries WHERE id = query_id)));
    deadline timestamptz := clock_timestamp() + timeout;
    last bigint;
BEGIN
    IF NOT EXISTS (SELECT FROM cmq._tables) THEN
        RETURN NULL;
    ELSIF cmq._await(0::smallint, query_id, deadline) <> 0 THEN
        RETURN 'its worker is behind, or is not running';
    ELSIF moving THEN
        RETURN 'it is waiting for the state of a shard that has moved to it. If its old node has gone, call cmq.refresh';
    END IF;

    -- The worker sends before it answers, so what is left is usually that of its next batch.
    last := (SELECT max(n) FROM cmq._outbox);
    FOR tries IN 1..100 LOOP
        IF NOT EXISTS (SELECT FROM cmq._outbox WHERE shard IS NULL AND n <= last) THEN
            RETURN NULL;
        END IF;
        EXIT WHEN clock_timestamp() > deadline;
        PERFORM pg_sleep(0.001 * tries);
    END LOOP;
    RETURN 'it cannot send to the coordinator, and its log says why';
END
$$;
COMMENT ON FUNCTION cmq._flush IS 'Waits until the coordinator has all that was committed here before the call. NULL, or why not.';

CREATE FUNCTION cmq._send_changes() RETURNS text
SET plan_cache_mode = force_generic_plan LANGUAGE plpgsql AS $$
DECLARE
    sent record;
BEGIN
    SELECT array_agg(n) AS numbers, array_agg(id) AS ids, array_agg(error) AS errors, array_agg(data) AS changes INTO sent
    FROM (SELECT *, sum(length(data)) OVER (ORDER BY n) - length(data) AS before
          FROM (SELECT * FROM cmq._outbox WHERE shard IS NULL ORDER BY n LIMIT 1000) o) o
    WHERE before < 4e6;
    IF sent.numbers IS NULL THEN
        RETURN NULL;
    END IF;
    PERFORM cmq._ask(0, '1 minute', 'SELECT cmq._receive_changes($1, $2, $3, $4, $5)', cmq._citus_group()::text,
                     sent.numbers::text, sent.ids::text, sent.errors::text, sent.changes::text);
    DELETE FROM cmq._outbox WHERE n = ANY (sent.numbers);
    SET LOCAL synchronous_commit = off;  -- sending twice does no harm
    RETURN (SELECT '' FROM cmq._outbox WHERE shard IS NULL LIMIT 1);
EXCEPTION WHEN connection_failure THEN
    RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION cmq._send_changes IS 'Sends the oldest changes to the coordinator. NULL if none are left, else any error.';

CREATE FUNCTION cmq._send_parcel() RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    parcel record;
    trouble text;
BEGIN
    FOR parcel IN SELECT DISTINCT ON (group_id) o.n, o.shard, s.group_id
                  FROM cmq._outbox o LEFT JOIN cmq._citus_shards() s ON s.colocation = o.id AND s.shard = o.shard
                  WHERE o.shard IS NOT NULL ORDER BY group_id, o.n LOOP
        BEGIN
            -- A node that hangs must not hold this one's worker for as long as a large parcel may take.
            PERFORM cmq._ask(parcel.group_id, '2 s', 'SELECT 1') WHERE parcel.group_id IS NOT NULL;
            -- It has nowhere to go once its tables are dropped.
            PERFORM cmq._ask(parcel.group_id, '10 minutes', 'SELECT cmq._receive_parcel($1, $2, $3, $4)',
                             cmq._citus_group()::text, n::text, shard::text, data::text)
            FROM cmq._outbox WHERE n = parcel.n AND parcel.group_id IS NOT NULL;
            DELETE FROM cmq._outbox WHERE n = parcel.n;
            RETURN '';
        EXCEPTION WHEN connection_failure THEN
            trouble := SQLERRM;
        END;
    END LOOP;
    RETURN trouble;
END
$$;
COMMENT ON FUNCTION cmq._send_parcel IS 'Sends the state of one shard to its new node. NULL if there is none, else any error.';

CREATE FUNCTION cmq._receive_parcel(sender integer, n bigint, shard integer, data bytea) RETURNS void
SET lock_timeout = '2s' LANGUAGE sql AS $$
    INSERT INTO cmq._parcels SELECT nextval('cmq._ids'), shard, data WHERE cmq._is_news(sender, n);
    SELECT cmq._wake();
$$;
COMMENT ON FUNCTION cmq._receive_parcel IS 'Takes the state of a shard that has moved here.';

CREATE FUNCTION cmq._empty_parcel(table_id integer) RETURNS bytea
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_empty_parcel';
COMMENT ON FUNCTION cmq._empty_parcel IS 'The state of a shard with no objects.';

CREATE FUNCTION cmq._has_state(table_id integer, shard integer) RETURNS boolean
LANGUAGE sql AS $$
    SELECT EXISTS (SELECT FROM cmq._holdings h WHERE h.table_id = $1 AND h.shard = $2)
        OR $2 IN (SELECT o.shard FROM cmq._outbox o WHERE o.shard IS NOT NULL UNION ALL SELECT p.shard FROM cmq._parcels p)
$$;
COMMENT ON FUNCTION cmq._has_state IS 'Whether this node may have the state of a shard, in its worker or in transit.';

CREATE FUNCTION cmq._adopt_lost_shards() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    lost record;
    found_lost cmq._holdings[];
BEGIN
    FOR lost IN SELECT * FROM cmq._misplaced() WHERE NOT leaving LOOP
        -- The others are asked first, since a sender lets go only after this node has stored it.
        CONTINUE WHEN EXISTS (SELECT FROM cmq._ask_nodes('SELECT cmq._has_state($1, $2)', lost.table_id::text, lost.shard::text) answer
                              WHERE answer::boolean);
        CONTINUE WHEN cmq._has_state(lost.table_id, lost.shard);
        found_lost := found_lost || (lost.table_id, lost.shard)::cmq._holdings;
    END LOOP;
    FOR lost IN SELECT * FROM unnest(found_lost) LOOP
        INSERT INTO cmq._parcels VALUES (nextval('cmq._ids'), lost.shard, cmq._empty_parcel(lost.table_id));
        PERFORM cmq._wake();
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._adopt_lost_shards IS 'Stops waiting for the state of shards that went with a node that has left. cmq.refresh reads them anew.';

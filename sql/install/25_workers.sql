-- Tables that a query or a network joins are served by one worker. Others may be served apart.

CREATE FUNCTION cmq._least_busy_worker() RETURNS smallint
STABLE LANGUAGE sql AS $$
    SELECT n::smallint FROM generate_series(0, current_setting('cmq.workers')::integer - 1) n
    ORDER BY (SELECT count(*) FROM cmq._tables WHERE worker = n), n LIMIT 1
$$;
COMMENT ON FUNCTION cmq._least_busy_worker IS 'The worker that serves the fewest tables.';

CREATE FUNCTION cmq._joined_tables(table_id integer, other_id integer DEFAULT NULL) RETURNS SETOF cmq._tables
STABLE LANGUAGE sql AS $$
    WITH RECURSIVE links (ids) AS (
        SELECT ARRAY[objects, anchors, (spec ->> 'network_id')::integer] FROM cmq._queries
        UNION
        SELECT ARRAY[id, (spec ->> 'network_id')::integer] FROM cmq._tables),
    reached (id) AS (
        SELECT unnest(ARRAY[table_id, other_id]) UNION SELECT unnest(ids) FROM reached JOIN links ON id = ANY (ids))
    SELECT t.* FROM cmq._tables t JOIN reached USING (id) ORDER BY relation
$$;
COMMENT ON FUNCTION cmq._joined_tables IS 'One or two tables, and all that queries and networks join to them.';

CREATE FUNCTION cmq._worker_pid(table_id integer) RETURNS integer
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_worker_pid';
COMMENT ON FUNCTION cmq._worker_pid IS 'Starts a readable table''s worker. Gives its pid, 0 while it starts, or NULL if it cannot.';

CREATE FUNCTION cmq._hand_over(table_ids integer[], target smallint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    source record;
BEGIN
    FOR source IN SELECT worker, min(id) AS id, jsonb_agg(jsonb_build_object('id', id)) AS tables FROM cmq._tables
                  WHERE id = ANY (table_ids) AND installed IS NOT NULL GROUP BY worker LOOP
        -- The target would wait for it, and so would all the target's tables.
        IF cmq._worker_pid(source.id) IS NULL THEN
            PERFORM cmq._fail('configuration_limit_exceeded',
                              format('cannot move table "%s" from a worker that cannot start', cmq._name((cmq._table_of(source.id)).relation)),
                              'Raise max_worker_processes.');
        END IF;
        PERFORM cmq._send(source.worker, jsonb_build_object('order', 'give', 'tables', source.tables, 'to', target)::text);
        PERFORM cmq._send(target, '{"order": "take"}', waits => true);
    END LOOP;
    UPDATE cmq._tables SET worker = target WHERE id = ANY (table_ids);
END
$$;
COMMENT ON FUNCTION cmq._hand_over IS 'Moves locked tables to a worker with a lower number.';

CREATE FUNCTION cmq._unite(table_id integer, other_id integer DEFAULT NULL, highest smallint DEFAULT NULL) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    locked integer[] := '{}'::integer[];
    joined cmq._tables[];
    target smallint;
    t cmq._tables;
BEGIN
    IF NOT EXISTS (SELECT FROM cmq._tables WHERE worker > 0) THEN
        RETURN;
    END IF;
    -- An older snapshot, which cannot see the new link, must not move one end of it.
    UPDATE cmq._tables SET id = id WHERE id = other_id;

    -- Tables move only to lower numbers, so that workers never wait for each other in a circle.
    -- Links may come and go while a lock is awaited, so they are read again after each.
    LOOP
        joined := ARRAY(SELECT j FROM cmq._joined_tables(table_id, other_id) j);
        SELECT least(highest, coalesce(min(worker) FILTER (WHERE installed IS NOT NULL OR spec ? 'citus'), min(worker))) INTO target FROM unnest(joined);
        SELECT * INTO t FROM unnest(joined) WHERE worker <> target AND id <> ALL (locked);
        EXIT WHEN NOT FOUND;
        PERFORM cmq._keep_writers_out(t.relation);
        PERFORM FROM cmq._tables WHERE id = t.id FOR UPDATE;
        locked := locked || t.id;
    END LOOP;
    PERFORM cmq._hand_over(ARRAY(SELECT id FROM unnest(joined) WHERE worker <> target), target);
END
$$;
COMMENT ON FUNCTION cmq._unite IS 'Hands one or two tables, and all that are joined to them, to one worker. A change of link calls it first, while the old link holds.';

CREATE FUNCTION cmq._pin(table_ids integer[], mode text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables;
BEGIN
    FOR t IN SELECT * FROM cmq._tables WHERE id = ANY (table_ids) AND worker > 0 AND cmq._owner(relation) IS NOT NULL
             ORDER BY relation LOOP
        EXECUTE format('LOCK TABLE ONLY %s IN %s MODE', t.relation, mode);
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._pin IS 'Locks those of the tables that could move to another worker.';

CREATE FUNCTION cmq._worker_of(t cmq._tables) RETURNS smallint
LANGUAGE sql AS $$
    -- The lock makes a snapshot that is older than a move fail.
    SELECT coalesce((SELECT worker FROM cmq._tables WHERE id = t.id AND t.worker > 0 FOR KEY SHARE), t.worker)
$$;
COMMENT ON FUNCTION cmq._worker_of IS 'The worker that serves a table, now and until commit.';

CREATE FUNCTION cmq._order(what text, id integer, details jsonb DEFAULT '{}') RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    table_id integer := coalesce((SELECT objects FROM cmq._queries q WHERE q.id = _order.id), id);
    t cmq._tables;
BEGIN
    PERFORM cmq._unite(table_id) WHERE what = 'table';
    t := cmq._table_of(table_id);
    -- No worker knows a table before cmq._install.
    IF t.installed IS NOT NULL THEN
        PERFORM cmq._send(cmq._worker_of(t), (details || jsonb_build_object('order', what, 'id', id))::text);
        PERFORM cmq._order_cluster(t, what, id, details) WHERE cmq._is_mirrored(t);
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._order IS 'Tells a worker of a change to a table or query in the catalog, at its place among the fixes.';

CREATE FUNCTION cmq._await_workers(q cmq._queries, deadline timestamptz) RETURNS integer
LANGUAGE plpgsql AS $$
DECLARE
    ids integer[];
    workers smallint[];
    stuck integer;
BEGIN
    LOOP
        SELECT array_agg(id), array_agg(worker) INTO ids, workers FROM cmq._tables WHERE id = q.objects OR q.id IS NULL;
        SELECT outcome INTO stuck
        FROM (SELECT DISTINCT unnest(workers)) AS w (worker), cmq._await(worker, coalesce(q.id, 0), deadline) outcome
        WHERE outcome <> 0;

        -- A table that has moved meanwhile took along the changes that were set aside.
        IF FOUND OR NOT EXISTS (SELECT FROM unnest(ids, workers) AS x (id, was) JOIN cmq._tables USING (id) WHERE worker <> was) THEN
            RETURN stuck;
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._await_workers IS 'cmq._await for the worker of a query, or with NULL for all. NULL when they are done.';

CREATE FUNCTION cmq._load(table_id integer, values_only boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(table_id);
BEGIN
    IF NOT t.spec ? 'citus' THEN
        PERFORM cmq._load_from(table_id, values_only, ARRAY[t.relation]);
        RETURN;
    END IF;
    PERFORM cmq._load_from(table_id, values_only, cmq._shards_here(t));
    PERFORM cmq._mirror('load', table_id, jsonb_build_object('values_only', values_only)) WHERE cmq._is_mirrored(t);
END
$$;
COMMENT ON FUNCTION cmq._load IS 'Queues all rows of a tracked table, on every server that has some.';

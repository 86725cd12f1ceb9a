-- Tables that a query or a network joins are served by one worker. Others may be served apart.

CREATE FUNCTION cmq._least_busy_worker() RETURNS smallint
STABLE LANGUAGE sql AS $$
    SELECT n::smallint FROM generate_series(0, current_setting('cmq.workers')::integer - 1) n
    ORDER BY (SELECT count(*) FROM cmq._tables WHERE worker = n), n LIMIT 1
$$;
COMMENT ON FUNCTION cmq._least_busy_worker IS 'The worker that serves the fewest tables.';

CREATE FUNCTION cmq._joined_tables(table_id integer) RETURNS SETOF cmq._tables
STABLE LANGUAGE sql AS $$
    WITH RECURSIVE links (ids) AS (
        SELECT ARRAY[objects, anchors, (spec ->> 'network_id')::integer] FROM cmq._queries
        UNION
        SELECT ARRAY[id, (spec ->> 'network_id')::integer] FROM cmq._tables),
    reached (id) AS (
        SELECT table_id UNION SELECT unnest(ids) FROM reached JOIN links ON id = ANY (ids))
    SELECT t.* FROM cmq._tables t JOIN reached USING (id) ORDER BY relation
$$;
COMMENT ON FUNCTION cmq._joined_tables IS 'A table, and all that queries and networks join to it.';

CREATE FUNCTION cmq._unite(table_id integer) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    locked integer[] := '{}';
    target smallint;
    t cmq._tables;
    source record;
BEGIN
    IF (SELECT min(worker) = max(worker) FROM cmq._tables) THEN
        RETURN;
    END IF;

    -- Tables move only to lower numbers, so that workers never wait for each other in a circle.
    LOOP
        SELECT coalesce(min(worker) FILTER (WHERE installed IS NOT NULL), min(worker)) INTO target
        FROM cmq._joined_tables(table_id);
        SELECT * INTO t FROM cmq._joined_tables(table_id) WHERE worker <> target AND id <> ALL (locked);
        EXIT WHEN NOT FOUND;
        EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', t.relation);
        locked := locked || t.id;
    END LOOP;
    FOR source IN SELECT worker, jsonb_agg(jsonb_build_object('id', id)) AS tables FROM cmq._tables
                  WHERE id = ANY (locked) AND worker <> target AND installed IS NOT NULL GROUP BY worker LOOP
        PERFORM cmq._send(source.worker, jsonb_build_object('order', 'give', 'tables', source.tables, 'to', target)::text);
        PERFORM cmq._send(target, '{"order": "take"}', waits => true);
    END LOOP;
    UPDATE cmq._tables SET worker = target WHERE id = ANY (locked);
END
$$;
COMMENT ON FUNCTION cmq._unite IS 'Hands all the tables that are joined to this one to one worker.';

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
        PERFORM cmq._send(t.worker, (details || jsonb_build_object('order', what, 'id', id))::text);
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._order IS 'Tells a worker of a change to a table or query in the catalog, at its place among the fixes.';

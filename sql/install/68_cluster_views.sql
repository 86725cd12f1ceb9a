-- On Citus: what the coordinator asks the nodes, to answer for the whole cluster.

CREATE FUNCTION cmq._ask_nodes(sql text, VARIADIC parameters text[] DEFAULT '{}') RETURNS SETOF text
LANGUAGE sql AS $$
    SELECT answer FROM cmq._nodes() n, cmq._ask(n.group_id, '1 hour', sql, VARIADIC parameters) answer
$$;
COMMENT ON FUNCTION cmq._ask_nodes IS 'The answers of all the nodes, or an error that names one.';

CREATE FUNCTION cmq._await_nodes(query_id integer, deadline timestamptz) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    waiting integer[] := ARRAY(SELECT group_id FROM cmq._nodes());
    troubles text[];
    trouble text;
    n record;
    left_over interval;
BEGIN
    LOOP
        troubles := '{}';
        FOR n IN SELECT * FROM cmq._nodes() WHERE group_id = ANY (waiting) LOOP
            left_over := greatest(deadline - clock_timestamp(), '100 ms');
            BEGIN
                trouble := (SELECT 'node ' || n.name || ': ' || answer
                            FROM cmq._ask(n.group_id, left_over + '1 s', 'SELECT cmq._flush($1, $2)', query_id::text, left_over::text) answer);
            EXCEPTION WHEN connection_failure THEN
                trouble := SQLERRM;
            END;
            IF trouble IS NULL THEN
                waiting := array_remove(waiting, n.group_id);
            ELSE
                troubles := troubles || trouble;
            END IF;
        END LOOP;
        EXIT WHEN troubles = '{}';
        PERFORM cmq._fail('object_not_in_prerequisite_state', 'cmq.sync timed out: ' || array_to_string(troubles, '; '),
                          'The other nodes go on. See cmq.node_stats.')
        WHERE clock_timestamp() >= deadline;
        PERFORM pg_sleep(0.05);
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._await_nodes IS 'Waits until each node has sent what was committed before the call, or names those that have not.';

CREATE FUNCTION cmq._survey(subject text, id integer) RETURNS TABLE (node text, error text, answer jsonb)
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq._survey IS 'For the views: the nodes'' stats or rejections of a table, or counts of a query, as far as the caller may see them.';

CREATE FUNCTION cmq.__survey(caller oid, args jsonb) RETURNS TABLE (node text, error text, answer jsonb)
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of((args ->> 'id')::integer);
    q cmq._queries := (SELECT x FROM cmq._queries x WHERE id = (args ->> 'id')::integer AND spec ? 'cluster');
    sql text;
    n record;
BEGIN
    IF cmq._citus_role() <> 'coordinator' THEN
        RETURN;
    ELSIF t.spec ->> 'citus' = 'distributed' AND args ->> 'subject' IN ('stats', 'rejected') THEN
        sql := format('SELECT * FROM cmq._rows_as(%L::regrole, %L) AS x (answer jsonb)', caller::regrole,
                      format('SELECT to_jsonb(v) FROM cmq.%s v WHERE %s = to_regclass(%L)', args ->> 'subject',
                             CASE args ->> 'subject' WHEN 'stats' THEN 'objects' ELSE 'source' END, t.relation));
    ELSIF args ->> 'subject' = 'anchors' AND has_table_privilege(caller, q.result, 'SELECT') THEN
        sql := format('SELECT to_jsonb(anchors) FROM cmq._progress WHERE id = %s', q.id);
    ELSE
        RETURN;
    END IF;
    FOR n IN SELECT * FROM cmq._nodes() LOOP
        BEGIN
            RETURN QUERY SELECT n.name, NULL, given::jsonb FROM cmq._ask(n.group_id, '5 s', sql) given;
        EXCEPTION WHEN connection_failure THEN
            RETURN QUERY SELECT n.name, SQLERRM, NULL::jsonb;
        END;
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq.__survey IS 'Carries out cmq._survey.';

CREATE VIEW cmq.node_stats WITH (security_barrier) AS
SELECT s.node, t.relation AS objects, c.*, s.error
FROM cmq._tables t, cmq._survey('stats', t.id) s,
     jsonb_to_record(coalesce(s.answer, '{}')) AS c (object_count bigint, fixes bigint, safe_region_hits bigint, late bigint,
                                                     rejected bigint, lag interval, memory_bytes bigint)
WHERE t.spec ->> 'citus' = 'distributed' AND cmq._readable(t.id);
COMMENT ON VIEW cmq.node_stats IS 'On a Citus coordinator: each node''s share of cmq.stats, or why it gave none.';
GRANT SELECT ON cmq.node_stats TO PUBLIC;

CREATE FUNCTION cmq._node_positions_with_columns(caller oid, args jsonb)
RETURNS TABLE (id text, geom geometry, at timestamptz, columns jsonb)
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY EXECUTE format('SELECT p ->> 0, %s, (p ->> 2)::timestamptz, p -> 3 FROM (SELECT answer::jsonb FROM cmq._ask_nodes($1) answer OFFSET 0) AS x (p)',
                                cmq._as('(p ->> 1)', 'geometry'))
    USING format('SELECT * FROM cmq._rows_as(%L::regrole, %L) AS x (answer jsonb)', caller::regrole,
                 format('SELECT jsonb_build_array(id, geom::text, at, columns) FROM cmq.stats, cmq.positions_with_columns(objects)
                         WHERE objects = to_regclass(%L)', (cmq._table_of((args ->> 'id')::integer)).relation));
END
$$;
COMMENT ON FUNCTION cmq._node_positions_with_columns IS 'Carries out cmq.positions_with_columns for a distributed table.';

CREATE FUNCTION cmq._node_positions(caller oid, args jsonb) RETURNS TABLE (id text, geom geometry, at timestamptz)
LANGUAGE sql AS $$
    SELECT id, geom, at FROM cmq._node_positions_with_columns(caller, args)
$$;
COMMENT ON FUNCTION cmq._node_positions IS 'Carries out cmq.positions for a distributed table.';

CREATE FUNCTION cmq._node_safe_region(caller oid, args jsonb, OUT center geometry, OUT radius float8)
LANGUAGE plpgsql AS $$
BEGIN
    SELECT region[1], region[2]::float8 INTO center, radius
    FROM cmq._ask_nodes('SELECT ARRAY[center::text, radius::text] FROM cmq._tables t, cmq.safe_region(relation, $2)
                         WHERE t.id = $1 AND radius IS NOT NULL', args ->> 'id', args ->> 'object_id') answer,
         CAST(answer AS text[]) region;
END
$$;
COMMENT ON FUNCTION cmq._node_safe_region IS 'Carries out cmq.safe_region for a distributed table.';

CREATE FUNCTION cmq._node_waiting_pairs(caller oid, args jsonb) RETURNS TABLE (anchor_id text, object_id text)
LANGUAGE sql AS $$
    SELECT pair[1], pair[2]
    FROM cmq._queries q, cmq._ask_nodes('SELECT ARRAY[anchor_id, object_id] FROM cmq._waiting_pairs($1, $2, $3)', q.id::text,
                                        coalesce((cmq._table_of(q.anchors)).spec ->> 'id_kind', 'text'),
                                        (cmq._table_of(q.objects)).spec ->> 'id_kind') answer, CAST(answer AS text[]) pair
    WHERE q.id = (args ->> 'id')::integer
$$;
COMMENT ON FUNCTION cmq._node_waiting_pairs IS 'Carries out cmq._waiting_pairs for a query on a distributed table.';

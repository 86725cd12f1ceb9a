-- On Citus. The coordinator registers as one server would, and mirrors each order to the nodes in
-- the same transaction. They evaluate their shards, and send it the changes to publish.

CREATE FUNCTION cmq._citus_sort(relation regclass) RETURNS text
STABLE LANGUAGE plpgsql AS $$
BEGIN
    IF cmq._citus_role() = 'none' THEN
        RETURN NULL;
    END IF;
    RETURN (cmq._citus_table(relation)).sort;
END
$$;
COMMENT ON FUNCTION cmq._citus_sort IS 'How Citus keeps a table; NULL for an ordinary one.';

CREATE FUNCTION cmq._is_mirrored(t cmq._tables) RETURNS boolean
IMMUTABLE LANGUAGE sql AS $$
    SELECT coalesce(t.spec ->> 'citus' IN ('distributed', 'reference'), false)
$$;
COMMENT ON FUNCTION cmq._is_mirrored IS 'Whether the nodes track a table too.';

CREATE FUNCTION cmq._check_cluster(relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    sort text := cmq._citus_sort(relation);
    refusal text := format('cannot change the continuous queries on table "%s"', cmq._name(relation));
BEGIN
    IF cmq._citus_role() = 'node' THEN
        PERFORM cmq._fail('object_not_in_prerequisite_state', refusal || ' on a Citus node', 'Connect to the coordinator.');
    ELSIF sort IS NULL OR sort = 'local' THEN
        RETURN;
    END IF;
    PERFORM cmq._fail('object_not_in_prerequisite_state', format('%s while %s is off', refusal, name),
                      format('Set %s = on in the configuration of the coordinator and of every node.', name))
    FROM unnest('{citus.enable_unsafe_triggers,citus.enable_ddl_propagation}'::text[]) name WHERE NOT current_setting(name)::boolean;
    PERFORM cmq._fail('object_not_in_prerequisite_state', refusal || ', since the nodes do not know the coordinator',
                      'Call citus_set_coordinator_host with a name by which they can reach it.')
    WHERE NOT EXISTS (SELECT FROM cmq._citus_servers() WHERE group_id = 0);
    PERFORM cmq._fail('object_not_in_prerequisite_state', format('%s, since node %s is inactive or lacks Citus''s metadata', refusal, name),
                      'Set citus.enable_metadata_sync = on and call citus_activate_node, or remove the node.')
    FROM cmq._citus_servers() WHERE group_id <> 0 AND NOT is_ready;
    PERFORM cmq._fail('feature_not_supported', refusal || ', which is not distributed by hash with one copy of each shard',
                      'Distribute it by a column, with citus.shard_replication_factor = 1.')
    WHERE sort IN ('replicated', 'other');
    PERFORM cmq._fail('feature_not_supported', refusal || ', which has shards on the coordinator',
                      'Move them to nodes with citus_drain_node, which turns the coordinator''s shouldhaveshards off.')
    FROM cmq._citus_shards() s WHERE sort = 'distributed' AND s.relation = _check_cluster.relation AND s.group_id = 0;
    PERFORM cmq._fail('object_not_in_prerequisite_state', refusal || ', of which the coordinator has no copy',
                      'Call replicate_reference_tables() first.')
    WHERE sort = 'reference' AND NOT EXISTS (SELECT FROM cmq._citus_shards() s WHERE s.relation = _check_cluster.relation AND s.group_id = 0);
    PERFORM cmq._fail('feature_not_supported', refusal || ' in the transaction that distributed it', 'COMMIT first.')
    WHERE (cmq._citus_table(relation)).is_new;
    PERFORM cmq._use_one_connection();
END
$$;
COMMENT ON FUNCTION cmq._check_cluster IS 'Before a table is locked: refuses a cluster that cannot serve it.';

CREATE FUNCTION cmq._check_mirrored_table(t cmq._tables) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('feature_not_supported', format('%s table "%s" cannot have a network or prediction', t.spec ->> 'citus', cmq._name(t.relation)),
                     'Roads and prediction serve ordinary tables, also those of a coordinator.')
    WHERE t.spec ? 'network_id' OR t.spec ->> 'predict' = 'true' OR (t.spec ? 'edges' AND t.spec ->> 'citus' = 'distributed');
    SELECT cmq._fail('feature_not_supported', format('table "%s" is distributed by its %s column', cmq._name(t.relation), c ->> 'role'),
                     'An object must stay in one shard. Distribute the table by its id, or by a tenant.')
    FROM jsonb_array_elements(t.spec -> 'columns') c
    WHERE c ->> 'name' = (cmq._citus_table(t.relation)).distributed_by AND c ->> 'role' IN ('geom', 'lon', 'lat', 'time');
$$;
COMMENT ON FUNCTION cmq._check_mirrored_table IS 'Refuses settings of a table that the nodes cannot serve.';

CREATE FUNCTION cmq._shares_shards(q cmq._queries) RETURNS boolean
STABLE LANGUAGE sql AS $$
    SELECT coalesce(oc.colocation = ac.colocation AND oc.sort = 'distributed'
                    AND oc.distributed_by = cmq._key_column(o.spec, q.spec ->> 'match_key')
                    AND ac.distributed_by = cmq._key_column(a.spec, q.spec ->> 'anchor_match_key'), false)
    FROM cmq._table_of(q.objects) o, cmq._citus_table(o.relation) oc, cmq._table_of(q.anchors) a, cmq._citus_table(a.relation) ac
$$;
COMMENT ON FUNCTION cmq._shares_shards IS 'Whether each anchor is in one shard with all the objects that it can pair with.';

CREATE FUNCTION cmq._place_query(q cmq._queries) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    o cmq._tables := cmq._table_of(q.objects);
    a cmq._tables := cmq._table_of(q.anchors);
    tenant_hint text := 'Distribute both tables by one column, such as a tenant, in one colocation group, and name it as match_column.';
BEGIN
    IF q.kind = 'guide' AND cmq._is_mirrored(o) THEN
        PERFORM cmq._fail('feature_not_supported', format('cannot guide %s table "%s"', o.spec ->> 'citus', cmq._name(o.relation)),
                          'Guidance serves ordinary tables, also those of a coordinator.');
    ELSIF a.spec ->> 'citus' = 'distributed' THEN
        PERFORM cmq._fail('feature_not_supported',
                          format('the pairs of tables "%s" and "%s" would span nodes', cmq._name(a.relation), cmq._name(o.relation)),
                          tenant_hint || ' Or make the anchors a reference table.')
        WHERE NOT cmq._shares_shards(q);
        RETURN q.spec || '{"cluster": "joined"}';
    ELSIF o.spec ->> 'citus' IS DISTINCT FROM 'distributed' THEN
        RETURN q.spec;
    ELSIF q.kind NOT IN ('within', 'near', 'nearest') THEN
        PERFORM cmq._fail('feature_not_supported', format('the %s of table "%s" would span nodes', q.kind, cmq._name(o.relation)), tenant_hint);
    ELSIF a.id IS NOT NULL AND NOT cmq._is_mirrored(a) THEN
        PERFORM cmq._fail('feature_not_supported', format('the nodes do not have table "%s"', cmq._name(a.relation)),
                          format('Call create_reference_table(%L) first.', a.relation));
    END IF;
    RETURN q.spec || jsonb_build_object('cluster', CASE q.kind WHEN 'nearest' THEN 'merged' ELSE 'joined' END);
END
$$;
COMMENT ON FUNCTION cmq._place_query IS 'A query''s spec, saying whether the nodes'' results are joined or merged. Refuses pairs across nodes.';

CREATE FUNCTION cmq._mirror_of(id integer) RETURNS jsonb
STABLE LANGUAGE sql AS $$
    SELECT jsonb_build_object('relation', t.relation::text) FROM cmq._tables t WHERE t.id = _mirror_of.id
    UNION ALL
    SELECT jsonb_build_object('owner', cmq._owner(q.result)::regrole::text, 'name', q.result::text)
    FROM cmq._queries q WHERE q.id = _mirror_of.id
$$;
COMMENT ON FUNCTION cmq._mirror_of IS 'What a node needs to know of a table or query, beside its spec.';

CREATE FUNCTION cmq._mirror_orders() RETURNS SETOF jsonb
STABLE LANGUAGE sql AS $$
    SELECT cmq._mirror_of(id) || details || jsonb_build_object('id', id)
    FROM (SELECT 1, id, jsonb_build_object('order', 'table', 'spec', spec) FROM cmq._tables t WHERE cmq._is_mirrored(t)
          UNION ALL
          SELECT 2, id, '{"order": "load", "values_only": false}' FROM cmq._tables t WHERE cmq._is_mirrored(t)
          UNION ALL
          SELECT 3, id, jsonb_build_object('order', 'query', 'spec', spec, 'revision', revision, 'cause', 'initial')
          FROM cmq._queries WHERE spec ? 'cluster') AS x (turn, id, details)
    ORDER BY turn, id
$$;
COMMENT ON FUNCTION cmq._mirror_orders IS 'The orders that bring a new node up to date.';

CREATE FUNCTION cmq._mirror(what text, id integer, details jsonb DEFAULT '{}') RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._use_one_connection();
    SELECT cmq._command_nodes(format('SELECT cmq._obey(%L)', cmq._mirror_of(id) || details || jsonb_build_object('order', what, 'id', id)));
$$;
COMMENT ON FUNCTION cmq._mirror IS 'Gives an order to every node.';

CREATE FUNCTION cmq._listing_mark(begins boolean) RETURNS bytea
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_listing_mark';
COMMENT ON FUNCTION cmq._listing_mark IS 'The change that begins or ends the listing of a whole result.';

CREATE FUNCTION cmq._queue_changes(query_id integer, changes bytea) RETURNS void
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_send_changes';
COMMENT ON FUNCTION cmq._queue_changes IS 'Queues changes of a query from a node, to be published.';

CREATE FUNCTION cmq._order_cluster(t cmq._tables, what text, id integer, details jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := (SELECT x FROM cmq._queries x WHERE x.id = _order_cluster.id);
BEGIN
    IF q.id IS NOT NULL AND NOT q.spec ? 'cluster' THEN
        RETURN;
    END IF;
    PERFORM cmq._check_mirrored_table(t) WHERE what = 'table';

    -- A failed query has dropped the nodes' changes, so its result is set by their copies of it.
    IF q.spec ->> 'cluster' = 'joined' AND what = 'query' AND q.revision > 1 THEN
        PERFORM cmq._mirror('freeze', id);
        PERFORM cmq._queue_changes(id, cmq._listing_mark(true));
        PERFORM cmq._queue_changes(id, listing::bytea)
        FROM cmq._nodes() n, cmq._ask(n.group_id, '1 hour', 'SELECT cmq._listing(result, spec) FROM cmq._queries WHERE id = $1', id::text) listing;
        PERFORM cmq._queue_changes(id, cmq._listing_mark(false));
    END IF;
    PERFORM cmq._mirror(what, id, details);
END
$$;
COMMENT ON FUNCTION cmq._order_cluster IS 'The nodes'' share of cmq._order, for a table that they track or a query on it.';

CREATE FUNCTION cmq._is_news(sender integer, n bigint) RETURNS boolean
LANGUAGE sql AS $$
    WITH noted AS (
        INSERT INTO cmq._receipts AS r VALUES (sender, n) ON CONFLICT ON CONSTRAINT _receipts_pkey
        DO UPDATE SET n = excluded.n WHERE r.n < excluded.n RETURNING 1)
    SELECT EXISTS (SELECT FROM noted)
$$;
COMMENT ON FUNCTION cmq._is_news IS 'Whether a row of a node''s outbox comes for the first time. The node sends it until it hears that it came.';

CREATE FUNCTION cmq._receive_changes(sender integer, numbers bigint[], query_ids integer[], errors text[], changes bytea[]) RETURNS void
-- DDL that holds a lock here may be waiting for the sender's, and Citus cannot see that deadlock.
SET lock_timeout = '2s' LANGUAGE plpgsql AS $$
DECLARE
    sent record;
BEGIN
    FOR sent IN SELECT * FROM unnest(numbers, query_ids, errors, changes) AS x (n, id, error, data) LOOP
        CONTINUE WHEN NOT cmq._is_news(sender, sent.n);
        IF sent.error IS NULL THEN
            PERFORM cmq._queue_changes(sent.id, sent.data);
        ELSE
            PERFORM cmq._send(0::smallint, jsonb_build_object('order', 'fail', 'id', sent.id, 'error',
                format('on node %s: %s', (SELECT name FROM cmq._nodes() WHERE group_id = sender), sent.error))::text);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._receive_changes IS 'Takes the changes and failures of a node''s queries.';

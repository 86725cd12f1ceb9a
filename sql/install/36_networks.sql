-- A network is a tracked table whose spec has "edges". Objects name it in theirs, as "network_id".

CREATE UNIQUE INDEX _networks ON cmq._tables ((spec ->> 'network_name'));

CREATE FUNCTION cmq._own_keys(spec jsonb) RETURNS text[]
IMMUTABLE LANGUAGE sql AS $$
    SELECT ARRAY(SELECT value FROM jsonb_each_text(spec) WHERE key LIKE '%\_key')
$$;
COMMENT ON FUNCTION cmq._own_keys IS 'The keys of the columns that a table captures for its edges or its traffic.';

CREATE FUNCTION cmq._network_id(table_id integer) RETURNS integer
STABLE LANGUAGE sql AS $$
    SELECT ((cmq._table_of(table_id)).spec ->> 'network_id')::integer
$$;
COMMENT ON FUNCTION cmq._network_id IS 'The edges table to which a table''s objects are matched, or NULL.';

CREATE FUNCTION cmq._sources(q cmq._queries) RETURNS integer[]
STABLE LANGUAGE sql AS $$
    SELECT array_remove(ARRAY[q.objects, q.anchors, (q.spec ->> 'network_id')::integer] || ARRAY(
        SELECT (spec ->> 'network_id')::integer FROM cmq._tables
        WHERE id IN (q.objects, q.anchors) AND spec ->> 'predict' = 'true'), NULL)
$$;
COMMENT ON FUNCTION cmq._sources IS 'The tracked tables on which a query''s result depends, networks included.';

CREATE FUNCTION cmq._network(name text) RETURNS cmq._tables
LANGUAGE plpgsql AS $$
DECLARE
    n cmq._tables := (SELECT x FROM cmq._tables x WHERE spec ->> 'network_name' = name);
BEGIN
    IF n.id IS NULL THEN
        PERFORM cmq._fail('undefined_object', format('network "%s" does not exist', name),
                          'Make it with cmq.create_network. The view cmq.networks lists those that do.');
    END IF;
    RETURN n;
END
$$;
COMMENT ON FUNCTION cmq._network IS 'The catalog row of a network''s edges table.';

CREATE FUNCTION cmq._usable_network(caller oid, name text, t cmq._tables) RETURNS integer
STRICT LANGUAGE plpgsql AS $$
DECLARE
    n cmq._tables := cmq._network(name);
BEGIN
    -- Holds off a concurrent cmq.drop_network, and no writer.
    PERFORM FROM cmq._tables WHERE id = n.id FOR KEY SHARE;
    n := cmq._network(name);
    PERFORM cmq._check_readable(caller, n.id, cmq._own_keys(n.spec));
    PERFORM cmq._require(n.id <> t.id, format('table "%s" holds the edges of network "%s"', cmq._name(t.relation), name),
                         'Name the table of the objects that move on it.');
    PERFORM cmq._require(n.spec -> 'srid' = t.spec -> 'srid',
                         format('network "%s" has SRID %s, but table "%s" has SRID %s',
                                name, n.spec -> 'srid', cmq._name(t.relation), t.spec -> 'srid'),
                         'Transform the edges into the objects'' SRID.');
    RETURN n.id;
END
$$;
COMMENT ON FUNCTION cmq._usable_network IS 'The id of a network, if the caller may read it and it fits a table of objects.';

CREATE FUNCTION cmq._respecify(table_id integer, new_spec jsonb) RETURNS void
LANGUAGE sql AS $$
    -- Columns that were captured meanwhile are kept.
    WITH changed AS (
        UPDATE cmq._tables SET spec = new_spec || jsonb_build_object('columns', spec -> 'columns')
        WHERE id = table_id AND spec - 'columns' <> new_spec - 'columns' RETURNING spec)
    SELECT cmq._order('table', table_id, jsonb_build_object('spec', spec)) FROM changed
$$;
COMMENT ON FUNCTION cmq._respecify IS 'Changes the settings of a tracked table. cmq._install must follow.';

CREATE FUNCTION cmq._edge_defaults(edges regclass, args jsonb) RETURNS jsonb
STABLE LANGUAGE sql AS $$
    -- The costs that are there count unless the call names one, as cost_s must not pair with reverse_cost.
    SELECT '{"source_column": "source", "target_column": "target"}' || coalesce((
        SELECT jsonb_object_agg(name || '_column', name) FROM cmq._attributes(edges)
        WHERE name IN ('cost', 'reverse_cost') AND NOT args ?| '{cost_column,reverse_cost_column}'), '{}') || coalesce((
        SELECT jsonb_build_object('id_column', name) FROM cmq._attributes(edges)
        WHERE name IN ('id', 'gid') AND NOT EXISTS (SELECT FROM cmq._tables WHERE relation = edges)
        ORDER BY name DESC LIMIT 1), '{}') || jsonb_strip_nulls(args)
$$;
COMMENT ON FUNCTION cmq._edge_defaults IS 'The arguments of cmq.create_network, completed with pgRouting''s column names.';

CREATE FUNCTION cmq._edges_table(caller oid, edges regclass, args jsonb) RETURNS cmq._tables
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := (SELECT x FROM cmq._tables x WHERE relation = edges);
    wanted jsonb := cmq._table_spec(caller, edges, coalesce(t.spec, '{}'), args);
BEGIN
    IF t.spec ? 'edges' THEN
        PERFORM cmq._fail('duplicate_object',
                          format('table "%s" already holds network "%s"', cmq._name(edges), t.spec ->> 'network_name'),
                          'A table holds one network. For other costs, make another of a copy.');
    END IF;
    PERFORM cmq._require(t.id IS NULL OR cmq._identity(wanted) = cmq._identity(t.spec),
                         format('table "%s" is tracked with another id, geometry or SRID', cmq._name(edges)),
                         'Leave those arguments out, or untrack it first.');
    PERFORM cmq._require(wanted ->> 'id_kind' = 'integer' AND cmq._role_column(wanted, 'geom') IS NOT NULL
                         AND NOT (wanted ->> 'history')::boolean,
                         format('table "%s" does not have an integer id and a line for each edge', cmq._name(edges)),
                         'Name them with id_column and geom_column.');
    IF t.id IS NULL THEN
        PERFORM cmq._add_table(edges, wanted, NULL, false);
    END IF;
    RETURN cmq._tracked(edges);
END
$$;
COMMENT ON FUNCTION cmq._edges_table IS 'Tracks a table of edges, or checks that it is tracked as one can be.';

CREATE FUNCTION cmq._create_network(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    network text := cmq._required(args, 'name');
    edges regclass := cmq._required(args, 'edges');
    t cmq._tables;
    role text;
BEGIN
    PERFORM cmq._lock(caller, edges);
    IF EXISTS (SELECT FROM cmq._tables WHERE spec ->> 'network_name' = network) THEN
        IF (args ->> 'if_not_exists')::boolean THEN
            RAISE NOTICE 'network "%" already exists, skipping', network;
            RETURN;
        END IF;
        PERFORM cmq._fail('duplicate_object', format('network "%s" already exists', network),
                          'Choose another name, or call cmq.drop_network first.');
    END IF;
    args := cmq._edge_defaults(edges, args);
    t := cmq._edges_table(caller, edges, args);
    FOREACH role IN ARRAY '{source,target,cost,reverse_cost}'::text[] LOOP
        t.spec := cmq._take_column(t.spec, args, role || '_column', role || '_key', t.id,
                                   CASE WHEN role LIKE '%cost' THEN 'number' ELSE 'node' END);
    END LOOP;
    t.spec := cmq._take(t.spec, args, 'directed', 'by_length')
              || jsonb_build_object('network_name', network, 'edges', CASE WHEN t.installed IS NULL THEN 'only' ELSE 'too' END);
    IF t.spec ? 'cost_key' AND NOT t.spec ? 'reverse_cost_key' AND t.spec ->> 'directed' IS DISTINCT FROM 'false' THEN
        RAISE NOTICE 'every edge of network "%" is one-way', network USING
            DETAIL = 'It has a cost and no reverse cost.', HINT = 'For two-way edges, give directed => false.';
    END IF;
    PERFORM cmq._check_readable(caller, t.id, cmq._own_keys(t.spec));
    PERFORM cmq._respecify(t.id, t.spec);
    PERFORM cmq._install(t.id, true);
END
$$;
COMMENT ON FUNCTION cmq._create_network IS 'Carries out cmq.create_network.';

CREATE FUNCTION cmq.create_network(
    name text, edges regclass, id_column name DEFAULT NULL, geom_column name DEFAULT NULL,
    source_column name DEFAULT NULL, target_column name DEFAULT NULL,
    cost_column name DEFAULT cmq.unchanged(NULL::name), reverse_cost_column name DEFAULT cmq.unchanged(NULL::name),
    directed boolean DEFAULT true, by_length boolean DEFAULT false, srid integer DEFAULT NULL,
    if_not_exists boolean DEFAULT false
) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.create_network IS 'Makes a road network of a table of edges in pgRouting''s layout, and follows its changes.';

CREATE FUNCTION cmq._unmatch(network_id integer) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._respecify(id, spec - '{network_id,network_implied,route_key}'::text[])
    FROM cmq._tables WHERE (spec ->> 'network_id')::integer = _unmatch.network_id ORDER BY id
$$;
COMMENT ON FUNCTION cmq._unmatch IS 'Takes a network that is going from the tables that are matched to it.';

CREATE FUNCTION cmq._without_idle_network(t cmq._tables) RETURNS jsonb
STABLE LANGUAGE sql AS $$
    SELECT CASE WHEN t.spec ? 'network_implied' AND NOT EXISTS (SELECT FROM cmq._queries WHERE objects = t.id AND spec ? 'along')
                THEN t.spec - '{network_id,network_implied}'::text[] ELSE t.spec END
$$;
COMMENT ON FUNCTION cmq._without_idle_network IS 'A table''s spec, less a network that it took only for queries that have gone.';

CREATE FUNCTION cmq._check_network_unused(n cmq._tables, wish text, hint text) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('dependent_objects_still_exist',
                     format('cannot %s while continuous query "%s" measures along it', wish, cmq._name(result)),
                     format('Call cmq.unwatch(%L) first%s.', result, hint))
    FROM cmq._queries WHERE (spec ->> 'network_id')::integer = n.id;
    SELECT cmq._fail('dependent_objects_still_exist',
                     format('cannot %s while table "%s" is matched to it', wish, cmq._name(relation)),
                     format('Call cmq.track(%L, network => NULL) first%s.', relation, hint))
    FROM cmq._tables WHERE (spec ->> 'network_id')::integer = n.id AND NOT spec ? 'network_implied' AND cmq._owner(relation) IS NOT NULL;
$$;
COMMENT ON FUNCTION cmq._check_network_unused IS 'Refuses to pull a network from under a query or a table.';

CREATE FUNCTION cmq._drop_network(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    network text := cmq._required(args, 'name');
    n cmq._tables;
BEGIN
    IF (args ->> 'if_exists')::boolean AND NOT EXISTS (SELECT FROM cmq._tables WHERE spec ->> 'network_name' = network) THEN
        RAISE NOTICE 'network "%" does not exist, skipping', network;
        RETURN;
    END IF;
    PERFORM cmq._lock(caller, (cmq._network(network)).relation);
    PERFORM FROM cmq._tables WHERE spec ->> 'network_name' = network FOR UPDATE;
    n := cmq._network(network);
    PERFORM cmq._check_network_unused(n, format('drop network "%s"', network), '');
    IF n.by_request OR EXISTS (SELECT FROM cmq._queries WHERE n.id IN (objects, anchors)) THEN
        PERFORM cmq._unmatch(n.id);
        PERFORM cmq._respecify(n.id, n.spec - '{edges,network_name,source_key,target_key,cost_key,reverse_cost_key,directed,by_length}'::text[]);
        PERFORM cmq._install(n.id);
    ELSE
        PERFORM cmq._remove_table(n.id);
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._drop_network IS 'Carries out cmq.drop_network.';

CREATE FUNCTION cmq.drop_network(name text, if_exists boolean DEFAULT false) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.drop_network IS 'Forgets a network that nothing uses. Its table of edges stays.';

CREATE VIEW cmq.networks WITH (security_barrier) AS
SELECT t.spec ->> 'network_name' AS name, t.relation AS edges, (t.spec ->> 'srid')::integer AS srid
FROM cmq._tables t WHERE t.spec ? 'edges' AND cmq._readable(t.id);
COMMENT ON VIEW cmq.networks IS 'The road networks whose edges you may read.';
GRANT SELECT ON cmq.networks TO PUBLIC;

CREATE FUNCTION cmq._predicts(table_id integer) RETURNS boolean
STABLE LANGUAGE sql AS $$
    SELECT coalesce((cmq._table_of(table_id)).spec ->> 'predict' = 'true', false)
$$;
COMMENT ON FUNCTION cmq._predicts IS 'Whether a table''s objects keep moving between fixes.';

CREATE FUNCTION cmq._take_traffic(caller oid, table_id integer, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(table_id);
    spec jsonb := cmq._take_amounts(cmq._take(cmq._without_idle_network(t), args, 'predict'), args,
                                    'deviation', 'gps_error', 'match_distance');
BEGIN
    PERFORM cmq._require(NOT spec ? name OR (spec ->> name)::float8 > 0, format('argument "%s" is zero', name),
                         'Give NULL for the default.')
    FROM unnest('{deviation,gps_error,match_distance}'::text[]) name;
    IF args ? 'network' THEN
        spec := spec - 'network_id' - 'network_implied';
        IF args ->> 'network' IS NULL THEN
            spec := spec - 'route_key';
        ELSE
            spec := spec || jsonb_build_object('network_id', cmq._usable_network(caller, args ->> 'network', t));
        END IF;
    END IF;
    spec := cmq._take_column(spec, args, 'speed_column', 'speed_key', table_id, 'number');
    spec := cmq._take_column(spec, args, 'heading_column', 'heading_key', table_id, 'number');
    spec := cmq._take_column(spec, args, 'route_column', 'route_key', table_id, 'integers');
    PERFORM cmq._require(spec ? 'network_id' OR NOT spec ? 'route_key', 'argument "route_column" needs a network',
                         'A route lists the ids of a network''s edges. Give network too.');
    IF spec ? 'route_key' THEN
        spec := spec - 'network_implied';
    END IF;
    PERFORM cmq._check_readable(caller, table_id, cmq._own_keys(spec));
    PERFORM cmq._respecify(table_id, spec);
END
$$;
COMMENT ON FUNCTION cmq._take_traffic IS 'Takes the arguments of cmq.track that concern matching and prediction.';

CREATE FUNCTION cmq._follow_traffic(table_id integer, before jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries;
BEGIN
    FOR q IN SELECT * FROM cmq._queries WHERE table_id IN (objects, anchors) ORDER BY id LOOP
        PERFORM cmq._check_roads(q);

        -- The engine serves a predicted query by another kind.
        CONTINUE WHEN cmq._predicts(table_id) = coalesce(before ->> 'predict' = 'true', false) OR q.events IS NULL;
        PERFORM cmq._start(q, 'refresh') FROM cmq._states WHERE id = q.id AND state IN ('starting', 'live');
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._follow_traffic IS 'Checks a table''s queries against its new settings, and restarts those that they change.';

CREATE FUNCTION cmq.matched(objects regclass) RETURNS TABLE (object_id text, edge_id bigint, fraction float8, forward boolean)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_matched';
COMMENT ON FUNCTION cmq.matched IS 'Where on its network each object''s last fix lies; NULLs for one that is far from any road.';

CREATE FUNCTION cmq.snap(edges regclass, points geometry[]) RETURNS TABLE (n integer, edge_id bigint, fraction float8)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_snap';
COMMENT ON FUNCTION cmq.snap IS 'The nearest spot on a network to each point, by its place in the array.';

CREATE FUNCTION cmq.positions(objects regclass, as_of timestamptz) RETURNS TABLE (id text, geom geometry, at timestamptz)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_positions';
COMMENT ON FUNCTION cmq.positions(regclass, timestamptz) IS 'Where each object is expected to be at a time.';

CREATE FUNCTION cmq.positions_with_columns(objects regclass, as_of timestamptz)
RETURNS TABLE (id text, geom geometry, at timestamptz, columns jsonb)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_positions';
COMMENT ON FUNCTION cmq.positions_with_columns(regclass, timestamptz) IS 'The same, with the other columns that queries read.';

CREATE FUNCTION cmq.predicted_until(objects regclass) RETURNS timestamptz
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_predicted_until';
COMMENT ON FUNCTION cmq.predicted_until IS 'The moment as of which the predicted results that you see were published.';

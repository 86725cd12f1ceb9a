CREATE FUNCTION cmq._is_lon_lat(q cmq._queries) RETURNS boolean
STABLE LANGUAGE sql AS $$
    SELECT spec ? 'axis' FROM cmq._tables WHERE id = q.objects
$$;
COMMENT ON FUNCTION cmq._is_lon_lat IS 'Whether a query measures in metres on a spheroid.';

CREATE FUNCTION cmq._query(args jsonb) RETURNS cmq._queries
LANGUAGE plpgsql AS $$
DECLARE
    name text := cmq._required(args, 'name');
    q cmq._queries := (SELECT x FROM cmq._queries x WHERE result = (args ->> 'name_relation')::oid AND events IS NOT NULL);
BEGIN
    IF q.id IS NULL THEN
        PERFORM cmq._fail('undefined_object', format('continuous query "%s" does not exist', name),
                          'The view cmq.queries lists those that do.');
    END IF;
    RETURN q;
END
$$;
COMMENT ON FUNCTION cmq._query IS 'The query that the argument "name" names.';

CREATE FUNCTION cmq._lock_own_query(caller oid, args jsonb) RETURNS cmq._queries
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._query(args);
BEGIN
    IF NOT pg_has_role(caller, cmq._owner(q.result), 'USAGE') THEN
        PERFORM cmq._fail('insufficient_privilege', format('must be owner of continuous query "%s"', cmq._name(q.result)),
                          'A query belongs to the owner of its result table.');
    END IF;
    PERFORM cmq._keep_writers_out(relation) FROM cmq._tables WHERE id IN (q.objects, q.anchors) ORDER BY relation;
    RETURN cmq._query(args);
END
$$;
COMMENT ON FUNCTION cmq._lock_own_query IS 'The caller''s own query, with the writers of its tables kept out.';

CREATE FUNCTION cmq._geometry(hex text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT cmq._as(quote_literal(hex), 'geometry')
$$;
COMMENT ON FUNCTION cmq._geometry IS 'The SQL of a geometry constant.';

CREATE FUNCTION cmq._take_literal(q cmq._queries, args jsonb, argument text) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(q.objects);
    srid text := t.spec ->> 'srid';
    given text;
    shape text;
BEGIN
    IF NOT args ? argument THEN
        RETURN q.spec;
    END IF;
    PERFORM cmq._require(q.anchors IS NULL, format('argument "%s" cannot be given with a table of anchors', argument),
                         'Give the literal or the table, not both.');
    shape := cmq._geometry(cmq._required(args, argument));
    given := cmq._evaluate(cmq._st('SRID', shape));
    PERFORM cmq._require(given = '0' OR srid <> '0',
                         format('argument "%s" has SRID %s, but table "%s" has none', argument, given, cmq._name(t.relation)),
                         'Give the table an SRID, or the argument none.');
    shape := cmq._st(CASE WHEN given IN ('0', srid) THEN 'SetSRID' ELSE 'Transform' END, cmq._st('Force2D', shape), srid);
    RETURN q.spec || jsonb_build_object('literal', cmq._evaluate(shape));
END
$$;
COMMENT ON FUNCTION cmq._take_literal IS 'Puts a literal anchor into a query''s spec, in the objects'' SRID.';

CREATE FUNCTION cmq._check_shape(hex text, argument text, lon_lat boolean, geodesic boolean) RETURNS void
STRICT LANGUAGE plpgsql AS $$
DECLARE
    problem text := cmq._evaluate(format('cmq.shape_problem(%s, %L, %L)', cmq._geometry(hex), lon_lat, geodesic));
BEGIN
    PERFORM cmq._require(problem IS NULL, format('argument "%s" is not a valid shape: %s', argument, problem),
                         'Check its coordinates. ST_MakeValid mends most polygons.');
END
$$;
COMMENT ON FUNCTION cmq._check_shape IS 'Refuses a literal that cannot be an anchor.';

CREATE FUNCTION cmq._take_center(q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
BEGIN
    q.spec := cmq._take_literal(q, args, 'center');
    PERFORM cmq._require(q.anchors IS NOT NULL OR q.spec ? 'literal', 'argument "center" or "centers" is missing',
                         'Give one geometry as center, or a table as centers.');
    PERFORM cmq._check_shape(q.spec ->> 'literal', 'center', cmq._is_lon_lat(q), true);
    RETURN q.spec;
END
$$;
COMMENT ON FUNCTION cmq._take_center IS 'Checks and takes the argument "center".';

CREATE FUNCTION cmq._take_filter(caller oid, spec jsonb, args jsonb, argument text, table_id integer) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    relation regclass := (cmq._table_of(table_id)).relation;
    parsed record;
BEGIN
    IF args ->> argument IS NULL THEN
        RETURN CASE WHEN args ? argument THEN spec - argument - (argument || '_columns') ELSE spec END;
    END IF;
    parsed := cmq._parse_filter(caller, args ->> 'search_path', relation, argument, args ->> argument);
    RETURN spec || jsonb_build_object(argument, parsed.sql, argument || '_columns', ARRAY(
        SELECT jsonb_build_object('name', a.name, 'type', a.type, 'collation', a.collation_name,
                                  'key', cmq._capture_column(table_id, a.name, 'value', argument))
        FROM cmq._attributes(relation) a WHERE a.name = ANY (parsed.columns)));
END
$$;
COMMENT ON FUNCTION cmq._take_filter IS 'Puts a filter into a query''s spec, and captures its columns.';

CREATE FUNCTION cmq._take_conditions(caller oid, q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spec jsonb := cmq._take_filter(caller, q.spec, args, 'filter', q.objects);
BEGIN
    IF q.anchors IS NULL THEN
        PERFORM cmq._require(args ->> name IS NULL, format('argument "%s" needs a table of anchors', name),
                             'With a literal, use filter.')
        FROM unnest('{anchor_filter,match_column}'::text[]) name;
        RETURN spec;
    END IF;
    spec := cmq._take_filter(caller, spec, args, 'anchor_filter', q.anchors);
    spec := cmq._take_column(spec, args, 'match_column', 'match_key', q.objects, 'match');
    spec := cmq._take_column(spec, args, 'match_column', 'anchor_match_key', q.anchors, 'match');
    PERFORM cmq._require(count(DISTINCT coalesce(cmq._id_kind(a.base_type), a.base_type::text)) <= 1,
                         format('column "%s" has different types in the two tables', args ->> 'match_column'),
                         'The argument "match_column" needs the same type in both.')
    FROM cmq._tables t, cmq._attributes(t.relation) a
    WHERE t.id IN (q.objects, q.anchors) AND a.name = args ->> 'match_column';
    RETURN spec;
END
$$;
COMMENT ON FUNCTION cmq._take_conditions IS 'Takes filter, anchor_filter and match_column.';

CREATE FUNCTION cmq._take_delivery(spec jsonb, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    until timestamptz := (args ->> 'until')::timestamptz;
BEGIN
    spec := cmq._take_spans(cmq._take(spec, args, 'notify', 'channel'), args, 'notify_every', 'keep_events');
    PERFORM cmq._require(coalesce(spec ->> 'notify', 'signal') IN ('signal', 'events', 'off'),
                         format('argument "notify" is "%s"', spec ->> 'notify'), 'Give ''signal'', ''events'' or ''off''.');
    PERFORM cmq._require(coalesce(octet_length(spec ->> 'channel'), 1) BETWEEN 1 AND 63,
                         'argument "channel" is empty or too long', 'A channel''s name has 1 to 63 bytes.');
    PERFORM cmq._require(until IS NULL OR until > '-infinity', 'argument "until" is -infinity', 'Give a time.');
    IF args ? 'until' THEN
        -- In seconds from PostgreSQL's own epoch, which is the engine's.
        spec := cmq._set(spec, 'until', to_jsonb(extract(epoch FROM nullif(until, 'infinity') - '2000-01-01 00:00+00')));
    END IF;
    RETURN spec;
END
$$;
COMMENT ON FUNCTION cmq._take_delivery IS 'Takes notify, channel, notify_every, keep_events and until.';

CREATE FUNCTION cmq._configure(caller oid, q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    k cmq._kinds := (SELECT x FROM cmq._kinds x WHERE kind = q.kind);
BEGIN
    PERFORM cmq._require(false, format('argument "%s" does not apply to a %s query', name, q.kind),
                         format('It is an argument of: %s.', string_agg('cmq.watch_' || other.kind, ', ' ORDER BY other.kind)))
    FROM cmq._kinds other, unnest(other.arguments) name
    WHERE args ->> name IS NOT NULL AND name <> ALL (k.arguments) GROUP BY name ORDER BY name;

    q.spec := cmq._take_delivery(cmq._take_conditions(caller, q, args), args);
    EXECUTE format('SELECT cmq._%s_configure($1, $2, $3)', k.family) INTO q.spec USING caller, q, args;
    PERFORM cmq._unite(q.objects, cmq._usable_network(caller, args ->> 'along', cmq._table_of(q.objects))) WHERE args ? 'along';
    RETURN cmq._take_roads(caller, q, args);
END
$$;
COMMENT ON FUNCTION cmq._configure IS 'A query''s spec, changed by the arguments that were given.';

CREATE FUNCTION cmq._start(q cmq._queries, cause text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    table_ids integer[] := ARRAY(SELECT id FROM cmq._tables WHERE id = ANY (cmq._sources(q)) ORDER BY id);
BEGIN
    IF q.revision IS NULL AND (SELECT count(*) FROM cmq._queries) >= current_setting('cmq.max_queries')::integer THEN
        PERFORM cmq._fail('configuration_limit_exceeded', 'too many continuous queries',
                          'Put many anchors in one table and watch that, or raise cmq.max_queries.');
    END IF;
    q.spec := cmq._place_query(q);
    q.forecast := cmq._keep_forecast(q);
    q.revision := coalesce(q.revision, 0) + 1;
    q.error := NULL;
    DELETE FROM cmq._queries WHERE id = q.id;
    INSERT INTO cmq._queries VALUES (q.*);
    -- An older snapshot, which cannot see this query, must not untrack its tables.
    UPDATE cmq._tables SET id = id WHERE id = ANY (table_ids);
    PERFORM cmq._check_guidable(q.objects);
    PERFORM cmq._unite(q.objects);
    PERFORM cmq._check_readable(cmq._owner(coalesce(q.result, (cmq._table_of(q.objects)).relation)), table_id,
                                CASE WHEN table_id IN (q.objects, q.anchors) THEN ARRAY(SELECT cmq._keys(q.spec))
                                     ELSE cmq._own_keys((cmq._table_of(table_id)).spec) END),
            cmq._install(table_id, prune => false)
    FROM unnest(table_ids) table_id;
    PERFORM cmq._order('query', q.id, jsonb_build_object('spec', q.spec, 'revision', q.revision, 'cause', cause));
    -- Only now, since the query as it was needs its columns until the worker gets here.
    PERFORM cmq._install(table_id) FROM unnest(table_ids) table_id;
END
$$;
COMMENT ON FUNCTION cmq._start IS 'Stores a new or changed query, and has the worker start it from its tables.';

CREATE FUNCTION cmq._sibling_name(name text, suffix text) RETURNS text
IMMUTABLE LANGUAGE sql AS $$
    SELECT left(name, n) || suffix FROM generate_series(length(name), 0, -1) n
    WHERE octet_length(left(name, n) || suffix) <= 63 LIMIT 1
$$;
COMMENT ON FUNCTION cmq._sibling_name IS 'A name with a suffix, shortened so that the suffix fits.';

CREATE FUNCTION cmq._id_type(table_id integer, bare boolean DEFAULT false) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT CASE WHEN bare THEN a.base_type::text
                ELSE a.type || coalesce(' COLLATE ' || nullif(a.collation_name, '"default"'), '') END
    FROM cmq._tables t, cmq._attributes(t.relation) a WHERE t.id = table_id AND a.name = cmq._role_column(t.spec, 'id')
$$;
COMMENT ON FUNCTION cmq._id_type IS 'The type of a table''s ids, for a column definition. A bare one has no domain or collation.';

CREATE FUNCTION cmq._create_table(caller oid, schema_name text, name text, body text) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    qualified text;
BEGIN
    IF schema_name IS NULL OR schema_name LIKE 'pg\_temp%' THEN
        PERFORM cmq._fail('invalid_schema_name', format('there is no lasting schema to create "%s" in', name),
                          'Qualify the name with a schema that is not temporary.');
    END IF;
    qualified := format('%I.%I', schema_name, name);
    IF to_regclass(qualified) IS NOT NULL THEN
        PERFORM cmq._fail('duplicate_table', format('relation "%s" already exists', name),
                          'Choose another name, or remove it: a query with cmq.unwatch, a table with DROP TABLE.');
    END IF;
    -- The worker writes the table itself, and not a shard of it.
    PERFORM set_config('citus.use_citus_managed_tables', 'off', true) WHERE cmq._citus_role() <> 'none';
    PERFORM cmq._run_as(caller, format('CREATE TABLE %s %s', qualified, body));
    RETURN qualified;
END
$$;
COMMENT ON FUNCTION cmq._create_table IS 'Creates a table that the caller owns.';

CREATE FUNCTION cmq._pair_columns(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT concat_ws(', ',
        'anchor_id ' || cmq._id_type(q.anchors, on_node) || ' NOT NULL',
        CASE rows WHEN 'ranks' THEN 'rank integer NOT NULL'
                  WHEN 'sectors' THEN 'from_azimuth float8 NOT NULL, to_azimuth float8 NOT NULL' END,
        'object_id ' || cmq._id_type(q.objects, on_node) || CASE WHEN rows <> 'sectors' THEN ' NOT NULL' ELSE '' END)
    FROM (SELECT q.spec ->> 'rows', q.owner IS NOT NULL) AS x (rows, on_node)
$$;
COMMENT ON FUNCTION cmq._pair_columns IS 'The definitions of the columns that a result and its events share.';

CREATE FUNCTION cmq._create_result(caller oid, schema_name text, name text, q cmq._queries) RETURNS regclass
LANGUAGE sql AS $$
    -- Rank is in no index, and pages keep room, so that a change of rank is a HOT update.
    SELECT cmq._create_table(caller, schema_name, name, format(
        '(%s%s, PRIMARY KEY (%s%s))%s', cmq._pair_columns(q),
        CASE q.spec ->> 'rows' WHEN 'stays' THEN ', since timestamptz NOT NULL' END,
        CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id, ' END,
        CASE q.spec ->> 'rows' WHEN 'sectors' THEN 'from_azimuth' ELSE 'object_id' END,
        CASE q.spec ->> 'rows' WHEN 'ranks' THEN ' WITH (fillfactor = 50)' END))
$$;
COMMENT ON FUNCTION cmq._create_result IS 'Creates a query''s result table, with its primary key.';

CREATE FUNCTION cmq._create_tables(caller oid, q cmq._queries, args jsonb) RETURNS cmq._queries
LANGUAGE plpgsql AS $$
BEGIN
    q.result := cmq._create_result(caller, args ->> 'name_schema', args ->> 'name_table', q);
    IF q.anchors IS NOT NULL OR q.spec ->> 'rows' = 'sectors' THEN
        PERFORM cmq._run_as(caller, format('CREATE INDEX ON %s (object_id)', q.result));
    END IF;
    q.events := cmq._create_table(caller, args ->> 'name_schema', cmq._sibling_name(args ->> 'name_table', '_events'), format(
        '(seq bigint PRIMARY KEY, at timestamptz NOT NULL, published_at timestamptz NOT NULL,
          kind text NOT NULL, cause text NOT NULL, %s, geom %s)', cmq._pair_columns(q), cmq._gis('geometry')));
    RETURN q;
END
$$;
COMMENT ON FUNCTION cmq._create_tables IS 'Creates a query''s result table and event table.';

CREATE FUNCTION cmq._track_both(caller oid, objects regclass, anchors regclass, literal text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    relations regclass[] := ARRAY(SELECT DISTINCT r FROM unnest(ARRAY[objects, anchors]) r WHERE r IS NOT NULL ORDER BY r);
    specs jsonb[];
    srid integer;
BEGIN
    PERFORM cmq._lock(caller, r) FROM unnest(relations) r;
    specs := ARRAY(SELECT coalesce((SELECT spec FROM cmq._tables WHERE relation = r), cmq._table_spec(caller, r, '{}', '{}'))
                   FROM unnest(relations) r);

    -- An empty table whose column declares no SRID takes that of the other side.
    srid := coalesce(specs[1] ->> 'srid', specs[2] ->> 'srid',
                     CASE WHEN literal IS NOT NULL THEN cmq._evaluate(cmq._st('SRID', cmq._geometry(literal))) END)::integer;
    PERFORM cmq._add_table(r, spec, srid, false) FROM unnest(relations, specs) AS x (r, spec)
    WHERE NOT EXISTS (SELECT FROM cmq._tables WHERE relation = r);
END
$$;
COMMENT ON FUNCTION cmq._track_both IS 'Locks a query''s tables, and tracks those that are not yet tracked.';

CREATE FUNCTION cmq._watch(caller oid, kind text, args jsonb) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    name text := cmq._required(args, 'name');
    objects regclass := cmq._required(args, 'objects');
    anchors regclass := coalesce(args ->> 'areas', args ->> 'centers');
    existing regclass := to_regclass(quote_ident(args ->> 'name_schema') || '.' || quote_ident(args ->> 'name_table'));
    o cmq._tables;
    a cmq._tables;
    q cmq._queries;
BEGIN
    IF (args ->> 'if_not_exists')::boolean AND existing IN (SELECT result FROM cmq._queries WHERE events IS NOT NULL) THEN
        RAISE NOTICE 'continuous query "%" already exists, skipping', name;
        RETURN existing;
    END IF;
    args := jsonb_strip_nulls(args);
    PERFORM cmq._require(NOT args ?& '{areas,centers}', 'argument "areas" cannot be given with "centers"',
                         'Give a table of areas, or one area that a table of centres carries.');
    PERFORM cmq._require(NOT args ? 'until' OR (args ->> 'until')::timestamptz > now(), 'argument "until" is in the past',
                         'Give the time at which the query should stop.');
    PERFORM cmq._track_both(caller, objects, anchors, coalesce(args ->> 'area', args ->> 'center'));

    SELECT * INTO o FROM cmq._tables WHERE relation = objects;
    SELECT * INTO a FROM cmq._tables WHERE relation = anchors;
    PERFORM cmq._require(a.id IS NULL OR a.spec -> 'srid' = '0' OR o.spec -> 'srid' <> '0',
                         format('table "%s" has an SRID, but table "%s" has none', cmq._name(anchors), cmq._name(objects)),
                         'Give both tables an SRID, or neither.');
    q.id := nextval('cmq._ids');
    q.kind := kind;
    q.objects := o.id;
    q.anchors := a.id;
    q.spec := jsonb_strip_nulls(jsonb_build_object('kind', kind, 'objects', o.id, 'anchors', a.id,
                                                   'transform', a.spec -> 'srid' NOT IN ('0', o.spec -> 'srid')));
    q.spec := cmq._configure(caller, q, args);
    q := cmq._create_tables(caller, q, args);
    PERFORM cmq._start(q, 'initial');
    RETURN q.result;
END
$$;
COMMENT ON FUNCTION cmq._watch IS 'Registers a query of any kind.';

CREATE FUNCTION cmq._alter_query(caller oid, args jsonb) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._lock_own_query(caller, args);
    before jsonb := q.spec;
BEGIN
    PERFORM cmq._require(false, format('argument "%s" cannot be changed in place', name),
                         'It decides the result''s columns. Call cmq.unwatch, and watch again.')
    FROM unnest('{objects,areas,centers,ordered}'::text[]) name WHERE args ? name;
    PERFORM cmq._lock(caller, relation) FROM cmq._tables WHERE id IN (q.objects, q.anchors);
    q.spec := cmq._configure(caller, q, args);
    PERFORM cmq._require(args ? 'until' OR NOT EXISTS (SELECT FROM cmq._states WHERE id = q.id AND state = 'expired'),
                         format('continuous query "%s" has expired', cmq._name(q.result)),
                         'To start it again, give a later until, or until => NULL.');
    PERFORM cmq._start(q, CASE WHEN args ?| '{area,center,distance,distance_column}' THEN 'anchor'
                               WHEN args ?| '{filter,anchor_filter,match_column}' THEN 'filter'
                               ELSE 'refresh' END)
    WHERE q.spec <> before;
    RETURN q.result;
END
$$;
COMMENT ON FUNCTION cmq._alter_query IS 'Carries out cmq.alter_query.';

CREATE FUNCTION cmq.alter_query(
    name text,
    area geometry DEFAULT cmq.unchanged(NULL::geometry),
    center geometry DEFAULT cmq.unchanged(NULL::geometry),
    geodesic boolean DEFAULT cmq.unchanged(NULL::boolean),
    distance float8 DEFAULT cmq.unchanged(NULL::float8),
    distance_column name DEFAULT cmq.unchanged(NULL::name),
    k integer DEFAULT cmq.unchanged(NULL::integer),
    max_distance float8 DEFAULT cmq.unchanged(NULL::float8),
    object_radius float8 DEFAULT cmq.unchanged(NULL::float8),
    margin float8 DEFAULT cmq.unchanged(NULL::float8),
    debounce interval DEFAULT cmq.unchanged(NULL::interval),
    dwell interval DEFAULT cmq.unchanged(NULL::interval),
    crossings boolean DEFAULT cmq.unchanged(NULL::boolean),
    filter text DEFAULT cmq.unchanged(NULL::text),
    anchor_filter text DEFAULT cmq.unchanged(NULL::text),
    match_column name DEFAULT cmq.unchanged(NULL::name),
    notify text DEFAULT cmq.unchanged(NULL::text),
    channel text DEFAULT cmq.unchanged(NULL::text),
    notify_every interval DEFAULT cmq.unchanged(NULL::interval),
    keep_events interval DEFAULT cmq.unchanged(NULL::interval),
    until timestamptz DEFAULT cmq.unchanged(NULL::timestamptz),
    objects regclass DEFAULT cmq.unchanged(NULL::regclass),
    areas regclass DEFAULT cmq.unchanged(NULL::regclass),
    centers regclass DEFAULT cmq.unchanged(NULL::regclass),
    ordered boolean DEFAULT cmq.unchanged(NULL::boolean),
    along text DEFAULT cmq.unchanged(NULL::text),
    forecast interval DEFAULT cmq.unchanged(NULL::interval)
) RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.alter_query IS 'Changes the named arguments of a query in place, and emits the difference. NULL clears one.';

CREATE FUNCTION cmq._end(q cmq._queries) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables;
BEGIN
    PERFORM cmq._pin(ARRAY[q.objects, q.anchors], 'SHARE ROW EXCLUSIVE');
    PERFORM cmq._order('drop', q.id);
    DELETE FROM cmq._queries WHERE id = q.id;
    FOR t IN SELECT * FROM cmq._tables WHERE id IN (q.objects, q.anchors) AND cmq._owner(relation) IS NOT NULL
             ORDER BY relation LOOP
        PERFORM cmq._keep_writers_out(t.relation);
        IF NOT t.by_request AND NOT t.spec ? 'edges' AND NOT EXISTS (SELECT FROM cmq._queries WHERE t.id IN (objects, anchors)) THEN
            PERFORM cmq._remove_table(t.id);
        ELSIF t.trouble IS NULL THEN
            PERFORM cmq._install(t.id);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._end IS 'Ends a query, and stops capturing what it alone needed. Its own tables stay.';

CREATE FUNCTION cmq._unwatch(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._lock_own_query(caller, args);
BEGIN
    PERFORM cmq._fail('dependent_objects_still_exist',
                      format('cannot drop the tables of "%s" while they are tracked', cmq._name(q.result)),
                      'Remove the queries on them and untrack them first, or give keep_tables => true.')
    FROM cmq._tables WHERE relation IN (q.result, q.events, q.forecast) AND (args ->> 'keep_tables')::boolean IS NOT TRUE;
    PERFORM cmq._end(q);
    IF (args ->> 'keep_tables')::boolean THEN
        -- Waits for a batch that is writing them, so that they stand still from here on.
        EXECUTE format('LOCK TABLE %s, %s IN SHARE MODE', q.result, q.events);
    ELSE
        PERFORM cmq._run_as(caller, 'DROP TABLE ' || concat_ws(', ', q.result, q.events, q.forecast));
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._unwatch IS 'Carries out cmq.unwatch.';

CREATE FUNCTION cmq.unwatch(name text, keep_tables boolean DEFAULT false) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.unwatch IS 'Ends a query, and drops its result and event tables unless told to keep them.';


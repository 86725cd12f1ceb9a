CREATE FUNCTION cmq._keep_writers_out(relation regclass) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM cmq._check_cluster(relation);
    EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', relation);
END
$$;
COMMENT ON FUNCTION cmq._keep_writers_out IS 'Locks a table until commit, so that an order has an exact place among its fixes.';

CREATE FUNCTION cmq._lock(caller oid, relation regclass) RETURNS void
STRICT LANGUAGE plpgsql AS $$
DECLARE
    c pg_class := (SELECT x FROM pg_class x WHERE oid = relation);
BEGIN
    IF c.relkind IS NULL OR c.relkind NOT IN ('r', 'p') OR c.relpersistence = 't'
       OR c.relnamespace IN ('cmq'::regnamespace, 'pg_catalog'::regnamespace) THEN
        PERFORM cmq._fail('wrong_object_type', format('"%s" is not a table that can be tracked', coalesce(c.relname, relation::text)),
                          'Name an ordinary or partitioned table that is not temporary. For a view, name its table and use filter.');
    END IF;
    IF NOT (has_table_privilege(caller, relation, 'TRIGGER') AND has_any_column_privilege(caller, relation, 'SELECT')) THEN
        PERFORM cmq._fail('insufficient_privilege', format('permission denied for table "%s"', c.relname),
                          'Watching a table takes the privileges SELECT and TRIGGER.');
    END IF;
    PERFORM cmq._keep_writers_out(relation);
    IF c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = relation) THEN
        PERFORM cmq._fail('feature_not_supported', format('table "%s" has inheritance children', c.relname),
                          'Use declarative partitioning, or watch each child.');
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._lock IS 'Checks that the caller may watch a table, and keeps its writers out until commit.';

CREATE FUNCTION cmq._tracked(relation regclass) RETURNS cmq._tables
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := (SELECT x FROM cmq._tables x WHERE x.relation = _tracked.relation);
BEGIN
    IF t.id IS NULL THEN
        PERFORM cmq._fail('object_not_in_prerequisite_state', format('table "%s" is not tracked', cmq._name(relation)),
                          'Call cmq.track or one of the cmq.watch functions on it first.');
    END IF;
    RETURN t;
END
$$;
COMMENT ON FUNCTION cmq._tracked IS 'The catalog row of a table that must be tracked.';

CREATE FUNCTION cmq._default_id(relation regclass) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    name text := (SELECT attname FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0]
                  WHERE indrelid = relation AND indisprimary AND indnkeyatts = 1);
BEGIN
    PERFORM cmq._require(name IS NOT NULL, format('table "%s" has no single-column primary key', cmq._name(relation)),
                         format('Name the column that identifies an object: cmq.track(%L, id_column => ''...'').', relation));
    RETURN name;
END
$$;
COMMENT ON FUNCTION cmq._default_id IS 'The single-column primary key.';

CREATE FUNCTION cmq._default_geom(relation regclass) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    names text[] := ARRAY(SELECT name FROM cmq._attributes(relation)
                          WHERE base_type IN (cmq._gis('geometry')::regtype, cmq._gis('geography')::regtype));
BEGIN
    PERFORM cmq._require(names <> '{}', format('table "%s" has no geometry or geography column', cmq._name(relation)),
                         format('Name its coordinates: cmq.track(%L, lon_column => ''...'', lat_column => ''...'').', relation));
    PERFORM cmq._require(cardinality(names) = 1,
                         format('table "%s" has several geometry or geography columns', cmq._name(relation)),
                         format('Name the one to use: cmq.track(%L, geom_column => ''...'').', relation));
    RETURN names[1];
END
$$;
COMMENT ON FUNCTION cmq._default_geom IS 'The only geometry or geography column.';

CREATE FUNCTION cmq._choose_columns(relation regclass, spec jsonb, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    names jsonb := (SELECT coalesce(jsonb_object_agg((c ->> 'role') || '_column', c -> 'name'), '{}')
                    FROM jsonb_array_elements(spec -> 'columns') c WHERE NOT c ? 'key');
    columns jsonb;
BEGIN
    IF args ->> 'geom_column' IS NOT NULL THEN
        names := names - 'lon_column' - 'lat_column';
    ELSIF coalesce(args ->> 'lon_column', args ->> 'lat_column') IS NOT NULL THEN
        names := names - 'geom_column';
    END IF;
    names := cmq._take(names, args, 'id_column', 'geom_column', 'lon_column', 'lat_column', 'time_column');
    PERFORM cmq._require((names ? 'lon_column') = (names ? 'lat_column') AND NOT names ?& '{geom_column,lon_column}',
                         'give either geom_column, or both lon_column and lat_column',
                         'A position is one geometry or geography, or two numbers.');
    PERFORM cmq._require(NOT (spec ->> 'history')::boolean OR names ?& '{id_column,time_column}',
                         'history needs id_column and time_column',
                         'Name the columns that say whose fix a row is, and when it was taken.');
    IF NOT names ? 'id_column' THEN
        names := names || jsonb_build_object('id_column', cmq._default_id(relation));
    END IF;
    IF NOT names ?| '{geom_column,lon_column}' THEN
        names := names || jsonb_build_object('geom_column', cmq._default_geom(relation));
    END IF;

    SELECT jsonb_agg(jsonb_build_object('role', role, 'name', names ->> (role || '_column')) ORDER BY n) INTO columns
    FROM unnest('{id,geom,lon,lat,time}'::text[]) WITH ORDINALITY AS x (role, n) WHERE names ? (role || '_column');
    PERFORM cmq._check_column(relation, c ->> 'name', c ->> 'role', (c ->> 'role') || '_column')
    FROM jsonb_array_elements(columns) c;
    RETURN spec || jsonb_build_object(
        'columns', columns || jsonb_path_query_array(spec, '$.columns[*] ? (exists(@.key))'),
        'timed', names ? 'time_column',
        'id_kind', (SELECT cmq._id_kind(base_type) FROM cmq._attributes(relation) WHERE name = names ->> 'id_column'),
        'geography', EXISTS (SELECT FROM cmq._attributes(relation)
                             WHERE name = names ->> 'geom_column' AND base_type = cmq._gis('geography')::regtype));
END
$$;
COMMENT ON FUNCTION cmq._choose_columns IS 'Puts the id, position and time columns into a table''s spec.';

CREATE FUNCTION cmq._known_srid(caller oid, relation regclass, spec jsonb) RETURNS integer
LANGUAGE plpgsql AS $$
DECLARE
    geom text := cmq._role_column(spec, 'geom');
    declared integer;
BEGIN
    IF geom IS NULL THEN
        RETURN 4326;
    END IF;
    SELECT cmq._evaluate(format('%s(%s)', cmq._gis('postgis_typmod_srid'), typmod))::integer INTO declared
    FROM cmq._attributes(relation) WHERE name = geom AND typmod >= 0;
    RETURN coalesce(nullif(declared, 0), (
        SELECT mode() WITHIN GROUP (ORDER BY srid)
        FROM cmq._rows_as(caller, format('SELECT %s FROM %s WHERE %I IS NOT NULL LIMIT 1000',
                                         cmq._st('SRID', cmq._as(quote_ident(geom), 'geometry')), relation, geom))
             AS x (srid integer)),
        CASE WHEN (spec ->> 'geography')::boolean THEN 4326 END);
END
$$;
COMMENT ON FUNCTION cmq._known_srid IS 'The SRID of a table''s column, or else of its rows; NULL if neither tells.';

CREATE FUNCTION cmq._set_srid(spec jsonb, srid integer) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spheroid float8[] := cmq._evaluate(format(
        $sql$SELECT regexp_match(srtext, 'SPHEROID\["[^"]*", *([0-9.]+), *([0-9.]+)')
             FROM %s WHERE srid = %s AND proj4text LIKE '%%+proj=longlat%%'$sql$, cmq._gis('spatial_ref_sys'), srid))::float8[];
BEGIN
    RETURN (spec - 'axis' - 'flattening') || jsonb_strip_nulls(jsonb_build_object(
        'srid', srid, 'axis', spheroid[1], 'flattening', 1 / nullif(spheroid[2], 0)));
END
$$;
COMMENT ON FUNCTION cmq._set_srid IS 'Puts an SRID into a table''s spec, with its spheroid if it is lon/lat.';

CREATE FUNCTION cmq._table_spec(caller oid, relation regclass, before jsonb, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spec jsonb := '{"history": "false", "clock": "server"}'::jsonb || cmq._take(before, args, 'history', 'clock');
    srid integer := (args ->> 'srid')::integer;
BEGIN
    spec := cmq._take_amounts(cmq._take_spans(spec, args, 'expire_after', 'max_clock_skew'), args, 'max_speed');
    spec := cmq._choose_columns(relation, '{"max_clock_skew": 600}' || spec, args);
    PERFORM cmq._require(spec ->> 'clock' IN ('server', 'data'), format('argument "clock" is "%s"', spec ->> 'clock'),
                         'Give ''server'' or ''data''.');
    PERFORM cmq._require(spec ->> 'clock' = 'server' OR (spec ->> 'timed')::boolean, 'clock ''data'' needs time_column',
                         'Name the column that holds the time of each fix.');
    PERFORM cmq._require(NOT spec ? name OR (spec ->> name)::float8 > 0, format('argument "%s" is zero', name),
                         'Give NULL to turn it off.')
    FROM unnest('{expire_after,max_speed}'::text[]) name;

    IF srid IS NULL AND cmq._role_column(spec, 'geom') IS NOT DISTINCT FROM cmq._role_column(before, 'geom') THEN
        srid := (before ->> 'srid')::integer;
    END IF;
    srid := coalesce(srid, cmq._known_srid(caller, relation, spec));
    RETURN CASE WHEN srid IS NULL THEN spec - 'srid' ELSE cmq._set_srid(spec, srid) END;
END
$$;
COMMENT ON FUNCTION cmq._table_spec IS 'A table''s spec, changed by the arguments of cmq.track. It lacks an SRID that nothing tells.';

CREATE FUNCTION cmq._add_table(relation regclass, spec jsonb, fallback_srid integer, by_request boolean) RETURNS integer
LANGUAGE plpgsql AS $$
DECLARE
    table_id integer := nextval('cmq._ids');
    sort text := cmq._citus_sort(relation);
BEGIN
    IF (SELECT relpersistence = 'u' FROM pg_class WHERE oid = relation) THEN
        RAISE WARNING 'table "%" is unlogged', cmq._name(relation) USING
            DETAIL = 'A crash empties it, and its queries are not told.',
            HINT = format('Call cmq.refresh(%L) after a crash.', relation);
    END IF;
    IF NOT spec ? 'srid' THEN
        IF fallback_srid IS NULL THEN
            RAISE NOTICE 'table "%" is taken to have SRID 0', cmq._name(relation) USING
                DETAIL = 'It is empty, and its column declares no SRID. Fixes in any other will be rejected.',
                HINT = 'Declare the column as, say, geometry(Point, 4326), or give cmq.track the argument srid.';
        END IF;
        spec := cmq._set_srid(spec, coalesce(fallback_srid, 0));
    END IF;
    INSERT INTO cmq._tables (id, relation, spec, by_request, worker)
    VALUES (table_id, relation, cmq._set(spec, 'citus', to_jsonb(sort)), by_request,
            CASE WHEN sort IS NULL THEN cmq._least_busy_worker() ELSE 0 END);
    RETURN table_id;
END
$$;
COMMENT ON FUNCTION cmq._add_table IS 'Adds a table to the catalog. cmq._install must follow.';

CREATE FUNCTION cmq._remove_table(table_id integer) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM cmq._drop_triggers(table_id, '{}');
    PERFORM cmq._unmatch(table_id);
    PERFORM cmq._order('drop', table_id);
    DELETE FROM cmq._tables WHERE id = table_id;
END
$$;
COMMENT ON FUNCTION cmq._remove_table IS 'Stops tracking a table that no query needs.';

CREATE FUNCTION cmq._check_unwatched(t cmq._tables, wish text) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('dependent_objects_still_exist',
                     format('cannot %s table "%s" while it is in use', wish, cmq._name(t.relation)),
                     CASE WHEN q.events IS NULL THEN format('Remove its %s first.', q.kind)
                          ELSE format('Call cmq.unwatch(%L) first.', q.result) END)
    FROM cmq._queries q WHERE t.id IN (q.objects, q.anchors);
    SELECT cmq._fail('dependent_objects_still_exist',
                     format('cannot %s table "%s" while it holds a network', wish, cmq._name(t.relation)),
                     format('Call cmq.drop_network(%L) first.', t.spec ->> 'network_name'))
    WHERE t.spec ? 'edges';
$$;
COMMENT ON FUNCTION cmq._check_unwatched IS 'Refuses a change that would pull a table from under a query.';

CREATE FUNCTION cmq._check_steward(caller oid, t cmq._tables) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('insufficient_privilege', format('must be owner of table "%s"', cmq._name(t.relation)),
                     'Other roles rely on how it is tracked.')
    WHERE NOT pg_has_role(caller, cmq._owner(t.relation), 'USAGE')
      AND EXISTS (SELECT FROM cmq._queries q WHERE t.id IN (q.objects, q.anchors)
                  AND NOT pg_has_role(caller, cmq._owner(coalesce(q.result, t.relation)), 'USAGE'))
$$;
COMMENT ON FUNCTION cmq._check_steward IS 'Refuses all but the owner of a table, or of every query on it.';

CREATE FUNCTION cmq._identity(spec jsonb) RETURNS jsonb
IMMUTABLE LANGUAGE sql AS $$
    SELECT jsonb_build_array(spec -> 'history', spec -> 'srid',
                             jsonb_path_query_array(spec, '$.columns[*] ? (!exists(@.key) && @.role != "time")'))
$$;
COMMENT ON FUNCTION cmq._identity IS 'The settings that decide what a table''s objects are.';

CREATE FUNCTION cmq._track(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    objects regclass := cmq._required(args, 'objects');
    t cmq._tables;
    wanted jsonb;
BEGIN
    PERFORM cmq._lock(caller, objects);
    SELECT * INTO t FROM cmq._tables WHERE relation = objects;
    wanted := cmq._table_spec(caller, objects, coalesce(t.spec, '{}'), args);
    IF t.id IS NOT NULL AND cmq._identity(wanted) <> cmq._identity(t.spec) THEN
        PERFORM cmq._check_unwatched(t, 'change the id, position, SRID or history of');
        PERFORM cmq._remove_table(t.id);
        t := NULL;
    END IF;
    IF t.id IS NULL THEN
        t.id := cmq._add_table(objects, wanted, NULL, true);
    ELSE
        PERFORM cmq._check_steward(caller, t);
        UPDATE cmq._tables SET spec = wanted, by_request = true WHERE id = t.id;
        PERFORM cmq._order('table', t.id, jsonb_build_object('spec', wanted));
    END IF;
    PERFORM cmq._unite(t.id, cmq._usable_network(caller, args ->> 'network', cmq._table_of(t.id)));
    PERFORM cmq._take_traffic(caller, t.id, args);
    PERFORM cmq._take_destination(caller, t.id, args);
    PERFORM cmq._check_guidable(t.id);

    -- Rows that the old settings kept out are read again, unless that would bring back expired
    -- objects: with no time column, a row does not say how long it has been silent.
    PERFORM cmq._install(t.id, wanted IS DISTINCT FROM t.spec AND NOT (wanted ->> 'history')::boolean
                               AND ((wanted ->> 'timed')::boolean OR NOT wanted ? 'expire_after'));
    PERFORM cmq._follow_traffic(t.id, t.spec);
END
$$;
COMMENT ON FUNCTION cmq._track IS 'Carries out cmq.track.';

CREATE FUNCTION cmq.track(
    objects regclass,
    id_column name DEFAULT cmq.unchanged(NULL::name),
    geom_column name DEFAULT cmq.unchanged(NULL::name),
    lon_column name DEFAULT cmq.unchanged(NULL::name),
    lat_column name DEFAULT cmq.unchanged(NULL::name),
    time_column name DEFAULT cmq.unchanged(NULL::name),
    history boolean DEFAULT cmq.unchanged(NULL::boolean),
    expire_after interval DEFAULT cmq.unchanged(NULL::interval),
    max_speed float8 DEFAULT cmq.unchanged(NULL::float8),
    max_clock_skew interval DEFAULT cmq.unchanged(NULL::interval),
    clock text DEFAULT cmq.unchanged(NULL::text),
    srid integer DEFAULT cmq.unchanged(NULL::integer),
    destination_column name DEFAULT cmq.unchanged(NULL::name),
    network text DEFAULT cmq.unchanged(NULL::text),
    speed_column name DEFAULT cmq.unchanged(NULL::name),
    heading_column name DEFAULT cmq.unchanged(NULL::name),
    route_column name DEFAULT cmq.unchanged(NULL::name),
    predict boolean DEFAULT cmq.unchanged(NULL::boolean),
    deviation float8 DEFAULT cmq.unchanged(NULL::float8),
    gps_error float8 DEFAULT cmq.unchanged(NULL::float8),
    match_distance float8 DEFAULT cmq.unchanged(NULL::float8)
) RETURNS void LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.track IS 'Says how to read a table of positions, or changes the settings that the call names.';

CREATE FUNCTION cmq._untrack(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    objects regclass := cmq._required(args, 'objects');
BEGIN
    PERFORM cmq._lock(caller, objects);
    PERFORM cmq._check_unwatched(cmq._tracked(objects), 'untrack');
    PERFORM cmq._remove_table((cmq._tracked(objects)).id);
END
$$;
COMMENT ON FUNCTION cmq._untrack IS 'Carries out cmq.untrack.';

CREATE FUNCTION cmq.untrack(objects regclass) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.untrack IS 'Stops tracking a table that no query uses.';

CREATE FUNCTION cmq._advance(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._tracked(cmq._required(args, 'objects')::regclass);
    until timestamptz := cmq._required(args, 'until')::timestamptz;
BEGIN
    IF NOT has_any_column_privilege(caller, t.relation, 'INSERT, UPDATE') THEN
        PERFORM cmq._fail('insufficient_privilege', format('permission denied for table "%s"', cmq._name(t.relation)),
                          'Moving its clock takes the privilege INSERT or UPDATE.');
    END IF;
    PERFORM cmq._require(t.spec ->> 'clock' = 'data', format('table "%s" runs on the server''s clock', cmq._name(t.relation)),
                         format('Call cmq.track(%L, clock => ''data'') first.', t.relation));
    PERFORM cmq._require(isfinite(until), 'argument "until" is infinite', 'Give a time.');
    -- The fixes may have gone over other connections, and so could be overtaken.
    PERFORM cmq._fail('feature_not_supported', 'cannot move the nodes'' clocks in a transaction that has written to them', 'COMMIT first.')
    WHERE cmq._is_mirrored(t) AND cmq._wrote_to_nodes();
    PERFORM cmq._pin(ARRAY[t.id], 'ROW EXCLUSIVE');
    PERFORM cmq._send_time(cmq._worker_of(t), t.id, until);
    PERFORM cmq._mirror('advance', t.id, jsonb_build_object('until', until)) WHERE cmq._is_mirrored(t);
END
$$;
COMMENT ON FUNCTION cmq._advance IS 'Carries out cmq.advance.';

CREATE FUNCTION cmq.advance(objects regclass, until timestamptz) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.advance IS 'Moves a data clock on, firing the timers that fall due.';


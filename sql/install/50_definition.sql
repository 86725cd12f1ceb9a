-- The pieces of a query's defining SELECT, in which a is an anchor and o an object.

CREATE FUNCTION cmq._depends_on_past(spec jsonb) RETURNS boolean
IMMUTABLE LANGUAGE sql AS $$
    SELECT (spec ->> 'history')::boolean OR spec ?| '{expire_after,max_speed}' OR spec @> '{"predict": "true"}'
$$;
COMMENT ON FUNCTION cmq._depends_on_past IS 'Whether a table''s rows alone do not say where its objects are.';

CREATE FUNCTION cmq._column_sql(t cmq._tables, column_name text) RETURNS text
STABLE STRICT LANGUAGE sql AS $$
    SELECT CASE WHEN NOT cmq._depends_on_past(t.spec) THEN format('t.%I', column_name)
                ELSE format('(t.columns ->> %L)::%s', column_name, format_type(a.base_type, a.typmod))
                     || coalesce(' COLLATE ' || nullif(a.collation_name, '"default"'), '') END
    FROM cmq._attributes(t.relation) a WHERE a.name = column_name
$$;
COMMENT ON FUNCTION cmq._column_sql IS 'The SQL of a captured column of row t.';

CREATE FUNCTION cmq._filter_sql(t cmq._tables, spec jsonb, argument text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT CASE WHEN bool_and(cmq._column_sql(t, now_named) = format('t.%I', c ->> 'name')) IS NOT FALSE
                THEN spec ->> argument
                ELSE format('(SELECT %s FROM (SELECT %s) f)', spec ->> argument,
                            string_agg(format('%s AS %I', cmq._column_sql(t, now_named), c ->> 'name'), ', ')) END
    FROM jsonb_array_elements(spec -> (argument || '_columns')) c, cmq._key_column(t.spec, c ->> 'key') now_named
$$;
COMMENT ON FUNCTION cmq._filter_sql IS 'The SQL of a filter on row t, whatever its columns are called by now.';

CREATE FUNCTION cmq._position_sql(t cmq._tables) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT CASE WHEN cmq._depends_on_past(t.spec) THEN 't.geom'
                WHEN geom IS NULL THEN cmq._st('Point', format('t.%I::float8', cmq._role_column(t.spec, 'lon')),
                                               format('t.%I::float8', cmq._role_column(t.spec, 'lat')), t.spec ->> 'srid')
                WHEN (t.spec ->> 'geography')::boolean THEN cmq._as(format('t.%I', geom), 'geometry')
                ELSE format('t.%I', geom) END
    FROM cmq._role_column(t.spec, 'geom') geom
$$;
COMMENT ON FUNCTION cmq._position_sql IS 'The SQL of the geometry of row t.';

CREATE FUNCTION cmq._usable_sql(t cmq._tables) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT concat_ws(E'\n        AND ',
        CASE t.spec ->> 'id_kind' WHEN 'text' THEN format('octet_length(t.%I) <= 1000', id) ELSE format('t.%I IS NOT NULL', id) END,
        format('%s = %s', cmq._st('SRID', g), t.spec ->> 'srid'),
        format('%s >= -%s AND %s <= %2$s', cmq._st('XMin', g), x, cmq._st('XMax', g)),
        format('%s >= -%s AND %s <= %2$s', cmq._st('YMin', g), y, cmq._st('YMax', g)),
        format('(%s = 1 OR %s !~ ''NaN|CIRCULAR|CURVE|SURFACE|TIN\M'')', cmq._st('NPoints', g), cmq._st('AsText', cmq._st('Force2D', g))),
        CASE WHEN at IS NOT NULL THEN format('(isfinite(t.%I) AND t.%1$I <= (now() + ''%s s'')%s) IS NOT FALSE', at,
            t.spec ->> 'max_clock_skew',
            (SELECT ' AT TIME ZONE ''UTC''' FROM cmq._attributes(t.relation) WHERE name = at AND base_type = 'timestamp'::regtype)) END)
    FROM cmq._position_sql(t) g, cmq._role_column(t.spec, 'id') id, cmq._role_column(t.spec, 'time') at,
         LATERAL (SELECT '360', '90' WHERE t.spec ? 'axis' UNION ALL SELECT '1e15', '1e15' WHERE NOT t.spec ? 'axis') AS bounds (x, y)
    WHERE NOT cmq._depends_on_past(t.spec)
$$;
COMMENT ON FUNCTION cmq._usable_sql IS 'The SQL of the conditions under which row t is a position.';

CREATE FUNCTION cmq._gathered(model anyelement) RETURNS SETOF anyelement
STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY EXECUTE (
        SELECT format('SELECT %s FROM %s', string_agg(CASE WHEN has_column_privilege(attrelid, attnum, 'SELECT') THEN quote_ident(attname)
                                                           ELSE 'NULL::' || format_type(atttypid, atttypmod) END, ', ' ORDER BY attnum), attrelid::regclass)
        FROM pg_catalog.pg_attribute JOIN pg_catalog.pg_type y ON typrelid = attrelid
        WHERE y.oid = pg_typeof(model) AND attnum > 0 AND NOT attisdropped GROUP BY attrelid);
END
$$;
COMMENT ON FUNCTION cmq._gathered IS 'What the caller may read of a table, behind a function, since Citus cannot plan the joins of a definition.';

CREATE FUNCTION cmq._rows_sql(t cmq._tables, geom text, columns text, condition text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format(E'(SELECT %s AS id, %s AS geom%s\n      FROM %s t%s)',
        CASE WHEN past THEN format('t.id::%s', a.base_type) ELSE format('t.%I', a.name) END, geom, ', ' || nullif(columns, ''),
        CASE WHEN past THEN format('cmq.%s(%L)', CASE WHEN concat(columns, condition) LIKE '%t.columns%'
                                                      THEN 'positions_with_columns' ELSE 'positions' END, t.relation)
             WHEN t.spec ? 'citus' THEN format('cmq._gathered(NULL::%s)', t.relation)
             WHEN (SELECT relkind = 'r' FROM pg_class WHERE oid = t.relation) THEN 'ONLY ' || t.relation
             ELSE t.relation::text END,
        E'\n      WHERE ' || nullif(concat_ws(E'\n        AND ', cmq._usable_sql(t), nullif(condition, '')), ''))
    FROM cmq._depends_on_past(t.spec) past, cmq._attributes(t.relation) a WHERE a.name = cmq._role_column(t.spec, 'id')
$$;
COMMENT ON FUNCTION cmq._rows_sql IS 'A subquery of the ids and positions of a table''s usable rows.';

CREATE FUNCTION cmq._objects_sql(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT cmq._rows_sql(t, cmq._position_sql(t),
                         cmq._column_sql(t, cmq._key_column(t.spec, q.spec ->> 'match_key')) || ' AS tenant',
                         cmq._filter_sql(t, q.spec, 'filter'))
    FROM cmq._tables t WHERE t.id = q.objects
$$;
COMMENT ON FUNCTION cmq._objects_sql IS 'A subquery of a query''s objects: id, geom as geometry, and tenant.';

CREATE FUNCTION cmq._anchors_sql(q cmq._queries, great_circles boolean, points_only boolean DEFAULT false) RETURNS text
STABLE LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(q.anchors);
    srid text := (cmq._table_of(q.objects)).spec ->> 'srid';
    geom text;
    distance text;
    valid text;
BEGIN
    IF q.anchors IS NULL THEN
        RETURN format('(SELECT %s AS geom)', cmq._geometry(q.spec ->> 'literal'));
    END IF;
    geom := cmq._position_sql(t);
    IF t.spec ->> 'srid' <> srid THEN
        geom := cmq._st(CASE t.spec ->> 'srid' WHEN '0' THEN 'SetSRID' ELSE 'Transform' END, geom, srid);
    END IF;
    valid := CASE WHEN points_only THEN format('%s = 1', cmq._st('NPoints', geom))
                  WHEN great_circles THEN format('cmq.shape_problem(%s, true, true) IS NULL', geom)
                  ELSE cmq._st('IsValid', geom, '0') END;
    distance := cmq._column_sql(t, cmq._key_column(t.spec, q.spec ->> 'distance_key')) || '::float8';
    RETURN cmq._rows_sql(t, geom,
        concat_ws(', ', cmq._column_sql(t, cmq._key_column(t.spec, q.spec ->> 'anchor_match_key')) || ' AS tenant',
                  distance || ' AS distance'),
        concat_ws(E'\n        AND ', valid, cmq._filter_sql(t, q.spec, 'anchor_filter'),
                  distance || ' >= 0 AND ' || distance || ' < ''Infinity'''));
END
$$;
COMMENT ON FUNCTION cmq._anchors_sql IS 'A subquery of a query''s valid anchors: id, geom as geometry in the objects'' SRID, tenant and distance.';

CREATE FUNCTION cmq._pairing_sql(q cmq._queries) RETURNS text
IMMUTABLE LANGUAGE sql AS $$
    SELECT nullif(concat_ws(' AND ', CASE WHEN q.spec ? 'match_key' THEN 'a.tenant = o.tenant' END,
                            CASE WHEN q.anchors = q.objects THEN 'a.id <> o.id' END), '')
$$;
COMMENT ON FUNCTION cmq._pairing_sql IS 'The SQL of what a and o need, besides their places, to pair; NULL if nothing.';

CREATE FUNCTION cmq._measure_sql(q cmq._queries, name text, VARIADIC more text[] DEFAULT '{}') RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT cmq._st(name, VARIADIC CASE WHEN cmq._is_lon_lat(q)
        THEN ARRAY[cmq._as('a.geom', 'geography'), cmq._as('o.geom', 'geography')] ELSE '{a.geom,o.geom}' END || more)
$$;
COMMENT ON FUNCTION cmq._measure_sql IS 'The SQL of a PostGIS function of a and o, on geography for lon/lat.';

CREATE FUNCTION cmq._family_sql(q cmq._queries, what text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    sql text;
BEGIN
    EXECUTE format('SELECT cmq._%s_%s($1)', (SELECT CASE WHEN q.spec ? 'along' THEN 'along' ELSE family END
                                             FROM cmq._kinds WHERE kind = q.spec ->> 'kind'), what)
    INTO sql USING q;
    RETURN CASE what WHEN 'verification' THEN cmq._as_published(q, sql) ELSE sql END;
END
$$;
COMMENT ON FUNCTION cmq._family_sql IS 'A query''s definition or verification, from the functions of its kind.';

CREATE FUNCTION cmq._visible_query(caller oid, args jsonb) RETURNS cmq._queries
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._query(args);
BEGIN
    IF NOT has_table_privilege(caller, q.result, 'SELECT') THEN
        PERFORM cmq._fail('insufficient_privilege', format('permission denied for continuous query "%s"', cmq._name(q.result)),
                          'This takes SELECT on its result table.');
    END IF;
    RETURN q;
END
$$;
COMMENT ON FUNCTION cmq._visible_query IS 'A query whose result the caller may read.';

CREATE FUNCTION cmq._readable_query(caller oid, args jsonb) RETURNS cmq._queries
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._visible_query(caller, args);
BEGIN
    PERFORM cmq._check_readable(caller, id, ARRAY(SELECT cmq._keys(q.spec))) FROM cmq._tables WHERE id IN (q.objects, q.anchors);
    RETURN q;
END
$$;
COMMENT ON FUNCTION cmq._readable_query IS 'A query whose result and tables the caller may read.';

CREATE FUNCTION cmq._definition(caller oid, args jsonb) RETURNS text
LANGUAGE sql AS $$
    SELECT cmq._family_sql(cmq._visible_query(caller, args), 'definition')
$$;
COMMENT ON FUNCTION cmq._definition IS 'Carries out cmq.definition.';

CREATE FUNCTION cmq.definition(name text) RETURNS text
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.definition IS 'The PostGIS SELECT that defines a query''s result.';

CREATE FUNCTION cmq._reader(caller oid, q cmq._queries) RETURNS oid
STABLE LANGUAGE sql AS $$
    SELECT CASE WHEN pg_has_role(caller, cmq._owner(q.result), 'USAGE') THEN cmq._owner(q.result) ELSE caller END
$$;
COMMENT ON FUNCTION cmq._reader IS 'Who reads a query''s tables for a caller: its owner, whose filters they are, unless that would lend the caller its rights.';

CREATE FUNCTION cmq._verify(caller oid, args jsonb) RETURNS TABLE (problem text, anchor_id text, object_id text)
LANGUAGE sql AS $$
    SELECT v.* FROM cmq._readable_query(caller, args) q,
        cmq._rows_as(cmq._reader(caller, q), cmq._family_sql(q, 'verification')) AS v (problem text, anchor_id text, object_id text)
    ORDER BY 2, 3, 1
$$;
COMMENT ON FUNCTION cmq._verify IS 'Carries out cmq.verify.';

CREATE FUNCTION cmq.verify(name text) RETURNS TABLE (problem text, anchor_id text, object_id text)
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.verify IS 'The rows in which a query''s result and its definition differ.';


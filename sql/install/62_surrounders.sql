INSERT INTO cmq._kinds VALUES ('surrounders', 'surrounders', '{center,max_distance,object_radius}');

CREATE FUNCTION cmq._check_objects_have_width(caller oid, t cmq._tables) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    geom text := cmq._role_column(t.spec, 'geom');
    hint text := 'Give object_radius, which makes each point a disc of that radius.';
    declared text := (SELECT cmq._evaluate(format('%s(%s)', cmq._gis('postgis_typmod_type'), a.typmod))
                      FROM cmq._attributes(t.relation) a WHERE a.name = geom);
BEGIN
    PERFORM cmq._require(geom IS NOT NULL AND declared !~ '^(Multi)?Point',
                         format('table "%s" holds points, which have no width and hide nothing', cmq._name(t.relation)), hint);
    PERFORM cmq._check_readable(caller, t.id, '{}');
    IF (SELECT dimension = 0 FROM cmq._rows_as(caller, format('SELECT max(%s) FROM (SELECT %I AS geom FROM %s LIMIT 1000) t',
            cmq._st('Dimension', cmq._as('geom', 'geometry')), geom, t.relation)) AS x (dimension integer)) THEN
        RAISE WARNING 'table "%" seems to hold only points, which have no width and hide nothing', cmq._name(t.relation)
        USING HINT = hint;
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._check_objects_have_width IS 'Refuses a table that can hold only points, and warns of one whose first rows do.';

CREATE FUNCTION cmq._surrounders_configure(caller oid, q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spec jsonb := cmq._take_amounts(cmq._take_center(q, args), args, 'max_distance', 'object_radius');
BEGIN
    PERFORM cmq._require(((spec ->> 'object_radius')::float8 > 1e15) IS NOT TRUE, 'argument "object_radius" is beyond 1e15',
                         'No coordinate may be so large. Give a smaller radius.');
    IF NOT spec ? 'object_radius' AND (q.result IS NULL OR args ? 'object_radius') THEN
        PERFORM cmq._check_objects_have_width(caller, cmq._table_of(q.objects));
    END IF;
    IF spec ? 'literal' AND cmq._is_lon_lat(q) THEN
        PERFORM cmq._require(cmq._evaluate(format('%s - %s <= 180', cmq._st('XMax', center), cmq._st('XMin', center)))::boolean,
                             'argument "center" spans more than 180 degrees of longitude',
                             'Its centroid would be on the other side of the globe. Give a point.')
        FROM cmq._geometry(spec ->> 'literal') center;
    END IF;
    RETURN spec || '{"rows": "sectors"}';
END
$$;
COMMENT ON FUNCTION cmq._surrounders_configure IS 'Takes the arguments of a surrounders query.';

CREATE FUNCTION cmq._watch_surrounders(caller oid, args jsonb) RETURNS regclass
LANGUAGE sql AS $$ SELECT cmq._watch(caller, 'surrounders', args) $$;
COMMENT ON FUNCTION cmq._watch_surrounders IS 'Carries out cmq.watch_surrounders.';

-- The last four arguments are there to be refused by name.
CREATE FUNCTION cmq.watch_surrounders(
    name text, objects regclass, center geometry DEFAULT NULL, centers regclass DEFAULT NULL,
    max_distance float8 DEFAULT NULL, object_radius float8 DEFAULT NULL,
    filter text DEFAULT NULL, anchor_filter text DEFAULT NULL, match_column name DEFAULT NULL,
    notify text DEFAULT 'signal', channel text DEFAULT NULL, notify_every interval DEFAULT NULL,
    keep_events interval DEFAULT '7 days', until timestamptz DEFAULT NULL, if_not_exists boolean DEFAULT false,
    margin float8 DEFAULT NULL, debounce interval DEFAULT NULL, dwell interval DEFAULT NULL,
    crossings boolean DEFAULT NULL
) RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.watch_surrounders IS 'Keeps a table of the first object met in every direction from each centre.';

INSERT INTO cmq._kinds VALUES
    ('within', 'range', '{area,areas,geodesic,margin,debounce,dwell,crossings}'),
    ('near', 'range', '{center,distance,distance_column,margin,debounce,dwell,crossings}');

CREATE FUNCTION cmq._within_configure(q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    on_geography boolean := cmq._is_lon_lat(q) AND EXISTS (
        SELECT FROM cmq._tables WHERE id IN (q.objects, q.anchors) AND (spec ->> 'geography')::boolean);
    geodesic boolean := (CASE WHEN args ? 'geodesic' THEN args ELSE q.spec END ->> 'geodesic')::boolean;
BEGIN
    IF args ? 'centers' OR q.spec ? 'window' THEN
        PERFORM cmq._require(args ->> 'geodesic' IS NULL, 'argument "geodesic" cannot be given with "centers"',
                             'A carried area is drawn in distance units around its centre.');
        IF args ?| '{centers,area}' THEN
            q.spec := q.spec || jsonb_build_object('window', cmq._evaluate(
                cmq._st('SetSRID', cmq._st('Force2D', cmq._geometry(cmq._required(args, 'area'))), '0')));
        END IF;
        PERFORM cmq._check_shape(q.spec ->> 'window', 'area', false, false);
        PERFORM cmq._require(cmq._evaluate(cmq._st('NPoints', cmq._geometry(q.spec ->> 'window'))) <> '1',
                             'argument "area" is a single point', 'Give a polygon, or use cmq.watch_near.');
        RETURN q.spec;
    END IF;

    q.spec := cmq._take_literal(q, args, 'area');
    PERFORM cmq._require(q.anchors IS NOT NULL OR q.spec ? 'literal', 'argument "area" or "areas" is missing',
                         'Give one geometry as area, or a table as areas.');
    PERFORM cmq._require(geodesic IS NOT TRUE OR cmq._is_lon_lat(q), 'argument "geodesic" needs lon/lat data',
                         'The objects'' SRID is planar.');
    PERFORM cmq._require(geodesic IS NOT FALSE OR NOT on_geography, 'argument "geodesic" cannot be false for geography',
                         'Use geometry columns for straight edges.');
    geodesic := coalesce(geodesic, on_geography);
    PERFORM cmq._check_shape(q.spec ->> 'literal', 'area', cmq._is_lon_lat(q), geodesic);
    RETURN q.spec || jsonb_build_object('geodesic', geodesic);
END
$$;
COMMENT ON FUNCTION cmq._within_configure IS 'Takes the arguments of a within query.';

CREATE FUNCTION cmq._near_configure(q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spec jsonb := cmq._take_center(q, args);
BEGIN
    PERFORM cmq._require(q.anchors IS NOT NULL OR args ->> 'distance_column' IS NULL,
                         'argument "distance_column" needs a table of centres', 'With a literal, use distance.');
    IF args ->> 'distance' IS NOT NULL THEN
        spec := spec - 'distance_key';
    ELSIF args ->> 'distance_column' IS NOT NULL THEN
        spec := spec - 'distance';
    END IF;
    spec := cmq._take_column(cmq._take_amounts(spec, args, 'distance'), args, 'distance_column', 'distance_key', q.anchors, 'number');
    PERFORM cmq._require((spec ? 'distance') <> (spec ? 'distance_key'), 'give either "distance" or "distance_column"',
                         'One distance serves all centres; a column gives each its own.');
    RETURN spec;
END
$$;
COMMENT ON FUNCTION cmq._near_configure IS 'Takes the arguments of a near query.';

CREATE FUNCTION cmq._range_configure(caller oid, q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
BEGIN
    q.spec := cmq._take_amounts(cmq._take(q.spec, args, 'crossings'), args, 'margin');
    q.spec := cmq._take_spans(q.spec, args, 'debounce', 'dwell') || '{"rows": "stays"}';
    PERFORM cmq._require(q.spec -> 'dwell' IS DISTINCT FROM '0', 'argument "dwell" is zero', 'Give NULL to turn it off.');
    RETURN CASE q.kind WHEN 'within' THEN cmq._within_configure(q, args) ELSE cmq._near_configure(q, args) END;
END
$$;
COMMENT ON FUNCTION cmq._range_configure IS 'Takes the arguments of a within or near query.';

CREATE FUNCTION cmq._range_terms(q cmq._queries, OUT anchors text, OUT holds text, OUT outside text, OUT inside text)
STABLE LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(q.objects);
    lon_lat boolean := cmq._is_lon_lat(q);
    geodesic boolean := lon_lat AND (q.kind = 'near' OR q.spec -> 'geodesic' IS NOT DISTINCT FROM 'true');
    distance text := coalesce(quote_literal(q.spec ->> 'distance') || '::float8', 'a.distance');
    center text := cmq._st('Centroid', 'a.geom');
    spheroid text := format('+a=%s +f=%s', t.spec ->> 'axis', coalesce(t.spec ->> 'flattening', '0'));
    area text := 'a.geom';
    object text := 'o.geom';
    close boolean := lon_lat OR cmq._predicts(q.objects) OR cmq._predicts(q.anchors);  -- a crossing is timed to a microsecond
BEGIN
    anchors := cmq._anchors_sql(q, geodesic, q.spec ? 'window');
    IF q.kind = 'near' THEN
        holds := cmq._measure_sql(q, 'DWithin', distance);
        outside := format('%s - %s', cmq._measure_sql(q, 'Distance'), distance);
        inside := CASE WHEN close THEN format('%s - %s', distance, cmq._measure_sql(q, 'Distance')) END;
        RETURN;
    END IF;

    IF q.spec ? 'window' AND lon_lat THEN
        area := cmq._geometry(q.spec ->> 'window');
        object := format('CASE WHEN %s = 1 THEN (SELECT %s FROM %s d, coalesce(%s, 0) z) ELSE %s END',
            cmq._st('NPoints', 'o.geom'), cmq._st('MakePoint', 'd * sin(z)', 'd * cos(z)'), cmq._measure_sql(q, 'Distance'),
            cmq._st('Azimuth', cmq._as(center, 'geography'), cmq._as(cmq._st('Centroid', 'o.geom'), 'geography')),
            cmq._st('Transform', 'o.geom', quote_literal('+proj=longlat ' || spheroid),
                    format('format(''+proj=aeqd %s +lon_0=%%s +lat_0=%%s'', %s, %s)', spheroid, cmq._st('X', center), cmq._st('Y', center))));
    ELSIF q.spec ? 'window' THEN
        area := cmq._st('Translate', cmq._st('SetSRID', cmq._geometry(q.spec ->> 'window'), t.spec ->> 'srid'),
                        cmq._st('X', center), cmq._st('Y', center));
    END IF;

    IF geodesic THEN
        holds := cmq._measure_sql(q, 'Intersects');
        outside := cmq._measure_sql(q, 'Distance');
        inside := cmq._st('Distance', cmq._as(format('CASE %s WHEN 2 THEN %s ELSE a.geom END', cmq._st('Dimension', 'a.geom'),
                                                     cmq._st('Boundary', cmq._st('CollectionExtract', 'a.geom', '3'))), 'geography'),
                          cmq._as('o.geom', 'geography'));
    ELSIF lon_lat AND NOT q.spec ? 'window' THEN
        -- Short great circles stand in for the straight edges.
        holds := cmq._st('Intersects', area, object);
        outside := cmq._st('Distance', cmq._as(cmq._st('Segmentize', area, '0.001'), 'geography'),
                           cmq._as(cmq._st('Segmentize', object, '0.001'), 'geography'));
        inside := CASE WHEN cmq._predicts(q.objects) THEN cmq._st('Distance', cmq._st('Boundary', area), object) || ' * 1e5' END;
    ELSE
        holds := cmq._st('Intersects', area, object);
        outside := cmq._st('Distance', area, object);
        inside := CASE WHEN close THEN cmq._st('Distance', cmq._st('Boundary', area), object) END;
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._range_terms IS 'The SQL of a range''s anchors and test, of how far outside an object is, and, where a close call may fall either way, how far inside.';

CREATE FUNCTION cmq._range_definition(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format(E'SELECT %so.id AS object_id\nFROM %s a\nJOIN %s o\n  ON %s',
                  CASE WHEN q.anchors IS NOT NULL THEN 'a.id AS anchor_id, ' END, anchors, cmq._objects_sql(q),
                  concat_ws(' AND ', cmq._pairing_sql(q), holds))
    FROM cmq._range_terms(q)
$$;
COMMENT ON FUNCTION cmq._range_definition IS 'The defining SELECT of a within or near query.';

CREATE FUNCTION cmq._range_verification(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format($sql$
        WITH different AS MATERIALIZED (
            SELECT CASE WHEN r.object_id IS NULL THEN 'missing' ELSE 'extra' END AS problem, %1$s object_id
            FROM (%2$s) d FULL JOIN %3$s r USING (%1$s object_id)
            WHERE r.object_id IS NULL OR d.object_id IS NULL)
        SELECT problem, %4$s, object_id::text FROM different x
        WHERE NOT EXISTS (SELECT FROM %5$s a, %6$s o WHERE %7$s
                          AND CASE problem WHEN 'extra' THEN %8$s ELSE %9$s END OFFSET 0)
          AND (coalesce(%4$s, ''), object_id::text) NOT IN (SELECT * FROM cmq._waiting_pairs(%10$s, %11$L, %12$L))$sql$,
        CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id,' END, cmq._range_definition(q), q.result,
        CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id::text' ELSE 'NULL::text' END, anchors, cmq._objects_sql(q),
        concat_ws(' AND ', 'o.id = x.object_id', CASE WHEN q.anchors IS NOT NULL THEN 'a.id = x.anchor_id' END, cmq._pairing_sql(q)),
        CASE WHEN margin > 0 OR inside IS NOT NULL
             THEN format('%s <= %s', outside, margin + CASE WHEN cmq._is_lon_lat(q) OR predicted THEN 0.001 ELSE margin * 1e-9 END) ELSE 'false' END,
        coalesce(inside || ' < 0.001', 'false'),
        CASE WHEN q.spec ? 'debounce' THEN q.id ELSE 0 END,
        coalesce((cmq._table_of(q.anchors)).spec ->> 'id_kind', 'text'), (cmq._table_of(q.objects)).spec ->> 'id_kind')
    FROM cmq._range_terms(q), coalesce((q.spec ->> 'margin')::float8, 0) margin,
         LATERAL (SELECT cmq._predicts(q.objects) OR cmq._predicts(q.anchors)) AS x (predicted)
$$;
COMMENT ON FUNCTION cmq._range_verification IS 'A SELECT of the differences that no margin, debounce or close call excuses.';

CREATE FUNCTION cmq._watch_within(caller oid, args jsonb) RETURNS regclass
LANGUAGE sql AS $$ SELECT cmq._watch(caller, 'within', args) $$;
COMMENT ON FUNCTION cmq._watch_within IS 'Carries out cmq.watch_within.';

CREATE FUNCTION cmq.watch_within(
    name text, objects regclass, area geometry DEFAULT NULL, areas regclass DEFAULT NULL,
    centers regclass DEFAULT NULL, geodesic boolean DEFAULT NULL,
    filter text DEFAULT NULL, anchor_filter text DEFAULT NULL, match_column name DEFAULT NULL,
    notify text DEFAULT 'signal', channel text DEFAULT NULL, notify_every interval DEFAULT NULL,
    keep_events interval DEFAULT '7 days', until timestamptz DEFAULT NULL, if_not_exists boolean DEFAULT false,
    margin float8 DEFAULT NULL, debounce interval DEFAULT NULL, dwell interval DEFAULT NULL,
    crossings boolean DEFAULT NULL, along text DEFAULT NULL, forecast interval DEFAULT NULL
) RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.watch_within IS 'Keeps a table of the objects that are in each area.';

CREATE FUNCTION cmq._watch_near(caller oid, args jsonb) RETURNS regclass
LANGUAGE sql AS $$ SELECT cmq._watch(caller, 'near', args) $$;
COMMENT ON FUNCTION cmq._watch_near IS 'Carries out cmq.watch_near.';

CREATE FUNCTION cmq.watch_near(
    name text, objects regclass, distance float8 DEFAULT NULL, center geometry DEFAULT NULL,
    centers regclass DEFAULT NULL, distance_column name DEFAULT NULL,
    filter text DEFAULT NULL, anchor_filter text DEFAULT NULL, match_column name DEFAULT NULL,
    notify text DEFAULT 'signal', channel text DEFAULT NULL, notify_every interval DEFAULT NULL,
    keep_events interval DEFAULT '7 days', until timestamptz DEFAULT NULL, if_not_exists boolean DEFAULT false,
    margin float8 DEFAULT NULL, debounce interval DEFAULT NULL, dwell interval DEFAULT NULL,
    crossings boolean DEFAULT NULL, along text DEFAULT NULL, forecast interval DEFAULT NULL
) RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.watch_near IS 'Keeps a table of the objects within a distance of each centre.';


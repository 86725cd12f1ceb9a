-- Rays that PostGIS casts, to define, check and draw a surrounders result. They share no code with
-- the engine. Each query here works on one centre's map at a time: the coordinates themselves in
-- the plane, and an azimuthal equidistant projection for lon/lat.

CREATE FUNCTION cmq._fill(template text, parts jsonb) RETURNS text
STABLE LANGUAGE sql AS $$
    -- One pass, so that nothing in a user's filter or names is taken for a placeholder.
    SELECT string_agg(CASE WHEN piece[1] LIKE '{%' THEN parts ->> btrim(piece[1], '{}')
                           WHEN piece[1] LIKE 'ST\_%' THEN cmq._gis(piece[1])
                           WHEN piece[1] LIKE '::geo%' THEN '::' || cmq._gis(substr(piece[1], 3))
                           ELSE piece[1] END, '' ORDER BY n)
    FROM regexp_matches(template, '\{\w+\}|::geo\w+|\w+|[^\w{:]+|:', 'g') WITH ORDINALITY AS x (piece, n)
$$;
COMMENT ON FUNCTION cmq._fill IS 'Fills in each {name} of an SQL template, and qualifies PostGIS''s names.';

CREATE FUNCTION cmq._ray_terms(q cmq._queries) RETURNS jsonb
STABLE LANGUAGE plpgsql AS $$
DECLARE
    t jsonb := (cmq._table_of(q.objects)).spec;
    round boolean := cmq._is_lon_lat(q);
    ellipsoid text := format('+a=%s +f=%s', t ->> 'axis', coalesce(t ->> 'flattening', '0'));
    terms jsonb := jsonb_build_object(
        'result', q.result::text, 'srid', t ->> 'srid', 'round', round,
        'objects', cmq._objects_sql(q), 'anchors', cmq._anchors_sql(q, round),
        'pairing', coalesce(cmq._pairing_sql(q), 'true'), 'tie', cmq._tie_sql(q, 'o.id'),
        'anchor_id', CASE WHEN q.anchors IS NULL THEN 'NULL' ELSE 'a.id' END,
        'own', CASE WHEN q.anchors IS NULL THEN 'true' ELSE 'r.anchor_id = a.id' END,
        'radius', format('%L::float8', coalesce(q.spec ->> 'object_radius', '0')),
        'range', format('%L::float8', least((q.spec ->> 'max_distance')::float8, 'Infinity',
                                            1e7 * ((t ->> 'axis')::float8 / 6378137))),
        'globe', quote_literal('+proj=longlat ' || ellipsoid),
        'map', cmq._fill('format({projection}, ST_X(a.geom), ST_Y(a.geom))', jsonb_build_object(
            'projection', quote_literal('+proj=aeqd +lon_0=%s +lat_0=%s ' || ellipsoid))));
BEGIN
    RETURN terms || jsonb_build_object(
        'centers', cmq._fill(
            '(SELECT {id}{tenant}ST_Centroid(a.geom) AS geom FROM {anchors} a{narrow})', terms || jsonb_build_object(
                'id', CASE WHEN q.anchors IS NOT NULL THEN 'a.id, ' END,
                'tenant', CASE WHEN q.spec ? 'match_key' THEN 'a.tenant, ' END,
                'narrow', CASE WHEN round THEN cmq._fill(' WHERE ST_XMax(a.geom) - ST_XMin(a.geom) <= 180', '{}') END)),
        'in_range', CASE WHEN round OR q.spec ? 'max_distance'
                         THEN cmq._measure_sql(q, 'DWithin', cmq._fill('({range} + {radius}) * 1.01', terms)) ELSE 'true' END);
END
$$;
COMMENT ON FUNCTION cmq._ray_terms IS 'The pieces of SQL that the ray templates take from a query.';

CREATE FUNCTION cmq._scene_sql(terms jsonb, condition text) RETURNS text
STABLE LANGUAGE sql AS $$
    -- The shapes are projected as one collection, since each call of ST_Transform sets PROJ up anew.
    -- The planner expects few shapes, and only a FULL JOIN keeps it from a nested loop.
    SELECT cmq._fill($sql$origin AS MATERIALIZED (SELECT x, y, ST_Point(x, y) AS point FROM (SELECT {origin}) c (x, y)),
    sectors AS MATERIALIZED (SELECT from_azimuth, to_azimuth, object_id FROM {result} r WHERE {own}),
    shapes AS MATERIALIZED (
        SELECT row_number() OVER (ORDER BY {tie}) AS place, o.id, ST_Force2D(o.geom) AS geom
        FROM objects o WHERE {pairing} AND {condition}),
    parts AS MATERIALIZED (
        SELECT place, id, outline, ST_Dimension(d.geom) = 0 AS disc,
               ST_Distance(point, outline) AS near, ST_MaxDistance(point, outline) AS far,
               CASE ST_Dimension(d.geom) WHEN 0 THEN ST_Distance(point, d.geom) <= {radius}
                    ELSE ST_Intersects(d.geom, point) END AS touches,
               (ST_XMin(outline) + ST_XMax(outline)) / 2 - x AS east,
               (ST_YMin(outline) + ST_YMax(outline)) / 2 - y AS north,
               (ST_XMax(outline) - ST_XMin(outline) + ST_YMax(outline) - ST_YMin(outline)) / 2 + {radius} AS size
        FROM origin, (
            SELECT place, id, mapped.geom FROM ST_Dump((SELECT ST_SetSRID({scene}, 0) FROM shapes)) mapped
            FULL JOIN shapes ON place = mapped.path[1] OFFSET 0) d,
        LATERAL (SELECT CASE ST_Dimension(d.geom) WHEN 2 THEN ST_Boundary(d.geom) ELSE d.geom END OFFSET 0) b (outline)
        WHERE NOT ST_IsEmpty(d.geom)
          AND CASE ST_Dimension(d.geom) WHEN 0 THEN {radius} > 0 WHEN 1 THEN ST_Length(d.geom) > 0 ELSE true END)$sql$,
        terms || jsonb_build_object('condition', condition,
            'origin', cmq._fill(CASE WHEN round THEN '0::float8, 0::float8' ELSE 'ST_X(a.geom), ST_Y(a.geom)' END, terms),
            'scene', cmq._fill(CASE WHEN round
                THEN 'ST_Transform(ST_Collect(ST_ForceCollection(ST_Segmentize(geom::geography, 1000::float8)::geometry) ORDER BY place), {globe}, {map})'
                ELSE 'ST_Collect(ST_ForceCollection(geom) ORDER BY place)' END, terms)))
    FROM CAST(terms ->> 'round' AS boolean) round
$$;
COMMENT ON FUNCTION cmq._scene_sql IS 'The WITH items of centre a: its origin, its sectors, and the parts of its objects on its map.';

CREATE FUNCTION cmq._hit_sql(radius text) RETURNS text
STABLE LANGUAGE sql AS $$
    -- The ray is made long, so that rounding its end hardly turns it.
    SELECT cmq._fill($sql$CASE
            WHEN p.touches THEN 0
            WHEN abs(p.east * cos(azimuth) - p.north * sin(azimuth)) > p.size THEN NULL
            WHEN NOT p.disc THEN ST_Distance(point, ST_Intersection(p.outline, ST_MakeLine(point,
                ST_Point(x + (2 * p.far + abs(x) + abs(y)) * sin(azimuth), y + (2 * p.far + abs(x) + abs(y)) * cos(azimuth)))))
            WHEN abs(p.east * cos(azimuth) - p.north * sin(azimuth)) < {radius} AND p.east * sin(azimuth) + p.north * cos(azimuth) > 0
            THEN p.east * sin(azimuth) + p.north * cos(azimuth) - sqrt(({radius}) ^ 2 - (p.east * cos(azimuth) - p.north * sin(azimuth)) ^ 2)
            END$sql$, jsonb_build_object('radius', radius))
$$;
COMMENT ON FUNCTION cmq._hit_sql IS 'The SQL of how far the ray at "azimuth" goes before it meets part p; NULL if it does not.';

CREATE FUNCTION cmq._surrounders_definition(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    -- The ray avoids the middle of its sector, where on a grid an edge often points straight at the centre.
    SELECT cmq._fill($sql$WITH objects AS MATERIALIZED {objects}
SELECT {key}s.* FROM {centers} a, LATERAL (
    WITH {scene}
    SELECT from_azimuth, to_azimuth, (
        SELECT p.id FROM parts p, LATERAL (SELECT {hit} OFFSET 0) h (hit)
        WHERE hit <= {range} ORDER BY hit::real, p.place LIMIT 1) AS object_id
    FROM origin, sectors, LATERAL (SELECT from_azimuth + (to_azimuth - from_azimuth) * 0.381966) ray (azimuth)) s$sql$,
        terms || jsonb_build_object('key', CASE WHEN q.anchors IS NOT NULL THEN 'a.id AS anchor_id, ' END,
                                    'scene', cmq._scene_sql(terms, terms ->> 'in_range'), 'hit', cmq._hit_sql(terms ->> 'radius')))
    FROM cmq._ray_terms(q) terms
$$;
COMMENT ON FUNCTION cmq._surrounders_definition IS 'A SELECT of each sector of the result, with the object that a ray in it meets first.';

CREATE FUNCTION cmq._probes_sql(terms jsonb) RETURNS text
STABLE LANGUAGE sql AS $$
    -- A fan would pass a small object by, so a ray is also aimed at each part that is near enough to show.
    SELECT cmq._fill($sql$shown AS MATERIALIZED (SELECT * FROM parts WHERE id IN (SELECT object_id FROM sectors)),
    depths AS MATERIALIZED (
        SELECT s.*, least((SELECT max(far) FROM shown WHERE id = s.object_id), {range}) AS depth FROM sectors s),
    aims AS MATERIALIZED (
        SELECT CASE WHEN touches THEN 0 ELSE near - {radius} END AS near, 1.7e-6 + ST_Azimuth(point, CASE WHEN disc THEN outline
                    ELSE ST_LineInterpolatePoint(ST_GeometryN(ST_Multi(outline), 1), 0.381966::float8) END) AS azimuth
        FROM origin, parts),
    rays AS MATERIALIZED (
        SELECT s.object_id, azimuth FROM depths s, LATERAL (
            SELECT from_azimuth + (to_azimuth - from_azimuth) * (i - 0.618034) / n
            FROM CAST(least(3 + (to_azimuth - from_azimuth) * 10, 70) AS integer) n, generate_series(1, n) i
            UNION ALL
            SELECT azimuth FROM aims WHERE near <= s.depth) ray (azimuth)
        WHERE azimuth > from_azimuth + {margin} AND azimuth < to_azimuth - {margin}),
    probes AS MATERIALIZED (
        SELECT rays.*, sin(azimuth) AS sine, cos(azimuth) AS cosine, met.*, coalesce(met.hit, {range}) AS depth,
               {close_call} + 1e-12 * (abs(x) + abs(y)) + 1e-8 * coalesce(met.hit, nullif({range}, 'Infinity'), 0) AS slack
        FROM origin CROSS JOIN rays LEFT JOIN LATERAL (
            SELECT p.place, p.outline, p.touches,
                   CASE WHEN p.near < {close_call} + CASE WHEN p.disc THEN {radius} ELSE 0 END THEN 0 ELSE {hit} END AS hit
            FROM shown p WHERE p.id = rays.object_id ORDER BY 4 LIMIT 1) met ON true)$sql$,
        terms || jsonb_build_object('hit', cmq._hit_sql(terms ->> 'radius'),
                                    'margin', CASE terms ->> 'round' WHEN 'true' THEN '1e-6' ELSE '1e-7' END))
$$;
COMMENT ON FUNCTION cmq._probes_sql IS 'The WITH items that cast rays in each sector, and find where each meets the sector''s object.';

CREATE FUNCTION cmq._surrounders_verification(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    -- Another object is missing if it is met clearly first, or at once and has the lower id.
    -- The engine draws a disc with chords, so a rival disc counts with the radius that they enclose.
    SELECT cmq._fill($sql$WITH objects AS MATERIALIZED {objects}, centers AS MATERIALIZED {centers}
SELECT v.problem, {anchor_id}::text, v.id FROM centers a, LATERAL (
    WITH {scene}, {probes}
    SELECT 'tiling', NULL FROM (
        SELECT *, lag(to_azimuth, 1, 0::float8) OVER w AS last_azimuth,
               row_number() OVER w > 1 AND object_id IS NOT DISTINCT FROM lag(object_id) OVER w AS repeats
        FROM sectors WINDOW w AS (ORDER BY from_azimuth)) s
    HAVING (bool_and(from_azimuth = last_azimuth AND from_azimuth < to_azimuth AND NOT repeats)
            AND max(to_azimuth) = 2 * pi()) IS NOT TRUE
    UNION
    SELECT 'extra', object_id::text FROM probes WHERE object_id IS NOT NULL AND (hit <= {range} + slack) IS NOT TRUE
    UNION
    SELECT 'missing', rival.id::text FROM origin, probes r, LATERAL (
        SELECT p.*, {rival_hit} AS hit FROM parts p
        WHERE p.touches OR (p.near - {radius} <= r.depth + r.slack AND abs(p.east * r.cosine - p.north * r.sine) <= p.size
                            AND p.east * r.sine + p.north * r.cosine >= -p.size AND p.id IS DISTINCT FROM r.object_id)
        OFFSET 0) rival, LATERAL (SELECT ST_Point(x + rival.hit * sine, y + rival.hit * cosine)) h (spot)
    WHERE rival.id IS DISTINCT FROM r.object_id AND rival.hit IS NOT NULL AND rival.near >= {close_call} AND CASE
        WHEN rival.hit < r.depth - r.slack AND (r.hit IS NULL OR ST_Distance(spot, r.outline) > r.slack) THEN true
        WHEN (rival.place < r.place) IS NOT TRUE THEN false
        WHEN rival.touches OR r.touches THEN rival.touches
        WHEN rival.disc THEN ST_Equals(rival.outline, r.outline)
        WHEN abs(rival.hit - r.depth) <= r.slack
        THEN ST_DWithin(spot, ST_CollectionExtract(ST_Intersection(rival.outline, r.outline), 2), r.slack) END
) v (problem, id){strays}$sql$,
        terms || jsonb_build_object(
            'scene', cmq._scene_sql(terms, terms ->> 'in_range'), 'probes', cmq._probes_sql(terms),
            'rival_hit', cmq._hit_sql((terms ->> 'radius') || ' * 0.995'),
            'strays', CASE WHEN q.anchors IS NOT NULL THEN cmq._fill($sql$
UNION ALL
SELECT DISTINCT 'extra', anchor_id::text, object_id::text FROM {result} r WHERE NOT EXISTS (SELECT FROM centers a WHERE {own})$sql$,
                terms) END))
    FROM LATERAL (SELECT cmq._ray_terms(q) || jsonb_build_object(
        'close_call', CASE WHEN cmq._is_lon_lat(q) THEN '0.001' ELSE '0' END) OFFSET 0) x (terms)
$$;
COMMENT ON FUNCTION cmq._surrounders_verification IS 'A SELECT of the centres whose sectors do not tile the circle, and the objects that rays show to be missing or extra.';

CREATE FUNCTION cmq._sectors_sql(q cmq._queries, open_distance float8) RETURNS text
STABLE LANGUAGE sql AS $$
    -- An outline can jump at a corner, so a ray is cast just to each side of every one.
    SELECT cmq._fill($sql$WITH objects AS MATERIALIZED {objects}
SELECT {anchor_id}::text, s.* FROM {centers} a, LATERAL (
    WITH {scene},
    corners AS MATERIALIZED (
        SELECT id, ST_Azimuth(point, corner.geom) AS azimuth
        FROM origin, (SELECT id, ST_UnaryUnion(ST_Collect(outline)) AS noded FROM parts WHERE NOT disc GROUP BY id) n,
             ST_DumpPoints(noded) corner),
    rim AS MATERIALIZED (
        SELECT s.*, bearing, (SELECT min({hit}) FROM parts p WHERE p.id = s.object_id) AS hit
        FROM origin, sectors s, LATERAL (SELECT least(1e-7, (to_azimuth - from_azimuth) / 4)) h (hair), LATERAL (
            SELECT from_azimuth + (to_azimuth - from_azimuth) * i / n
            FROM CAST(CASE WHEN s.object_id IS NULL THEN 1 + (to_azimuth - from_azimuth) * 30
                           WHEN {radius} > 0 THEN 16 ELSE 1 END AS integer) n, generate_series(0, n) i
            UNION
            SELECT c.azimuth + side * hair FROM corners c, unnest(ARRAY[-1, 1]) side
            WHERE c.id = s.object_id AND c.azimuth > from_azimuth + 2 * hair AND c.azimuth < to_azimuth - 2 * hair) b (bearing),
            LATERAL (SELECT least(greatest(bearing, from_azimuth + hair), to_azimuth - hair)) ray (azimuth)),
    outlines AS (
        SELECT from_azimuth, to_azimuth, object_id, max(depth) AS depth,
               array_agg(ST_Point(x + depth * sin(bearing), y + depth * cos(bearing)) ORDER BY bearing) FILTER (WHERE depth > 0) AS points
        FROM origin, rim, LATERAL (SELECT CASE WHEN object_id IS NOT NULL THEN hit
            ELSE coalesce({open_distance}, (SELECT 1.25 * max(hit) FROM rim), 100) END) d (depth)
        GROUP BY 1, 2, 3)
    SELECT object_id::text, ST_SetSRID(CASE WHEN ST_IsValid(drawn, 0) THEN drawn
                                            ELSE ST_CollectionExtract(ST_MakeValid(drawn), 3) END, {srid})
    FROM origin, outlines, LATERAL (SELECT CASE
            WHEN (cardinality(points) >= 2) IS NOT TRUE THEN 'POLYGON EMPTY'::geometry
            ELSE ST_Simplify(ST_MakePolygon(ST_MakeLine(CASE WHEN to_azimuth - from_azimuth = 2 * pi() AND cardinality(points) > 3
                THEN array_cat(trim_array(points, 1), points[1:1])
                ELSE array_cat(array_prepend(point, points), ARRAY[point]) END)), 1e-6 * depth, true) END OFFSET 0) m (mapped),
        LATERAL (SELECT {unmapped} OFFSET 0) u (unmapped),
        LATERAL (SELECT CASE WHEN {round} AND ST_XMax(unmapped) - ST_XMin(unmapped) > 180 AND abs(ST_X(a.geom)) > 90
                             THEN ST_ShiftLongitude(unmapped) ELSE unmapped END OFFSET 0) w (drawn)
    ORDER BY from_azimuth) s$sql$,
        terms || jsonb_build_object(
            'scene', cmq._scene_sql(terms, 'o.id IN (SELECT object_id FROM sectors)'), 'hit', cmq._hit_sql(terms ->> 'radius'),
            'open_distance', format('%L::float8', coalesce(open_distance::text, q.spec ->> 'max_distance')),
            'unmapped', cmq._fill(CASE WHEN cmq._is_lon_lat(q)
                THEN 'ST_Transform(ST_Segmentize(mapped, 10000::float8), {map}, {globe})' ELSE 'mapped' END, terms)))
    FROM cmq._ray_terms(q) terms
$$;
COMMENT ON FUNCTION cmq._sectors_sql IS 'A SELECT of each sector as the polygon between its centre and what it meets.';

CREATE FUNCTION cmq._sectors(caller oid, args jsonb) RETURNS TABLE (anchor_id text, object_id text, geom geometry)
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._readable_query(caller, args);
    open_distance float8 := (cmq._take_amounts('{}', args, 'open_distance') ->> 'open_distance')::float8;
BEGIN
    PERFORM cmq._require(q.spec ->> 'rows' = 'sectors', format('continuous query "%s" has no sectors', cmq._name(q.result)),
                         'Name a query that cmq.watch_surrounders made.');
    RETURN QUERY EXECUTE format('SELECT * FROM cmq._rows_as($1, $2) AS s (anchor_id text, object_id text, geom %s)', cmq._gis('geometry'))
    USING cmq._reader(caller, q), cmq._sectors_sql(q, open_distance);
END
$$;
COMMENT ON FUNCTION cmq._sectors IS 'Carries out cmq.sectors.';

CREATE FUNCTION cmq.sectors(name text, open_distance float8 DEFAULT NULL)
RETURNS TABLE (anchor_id text, object_id text, geom geometry)
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.sectors IS 'A surrounders result as polygons, for drawing. Open sectors are drawn as far as open_distance.';

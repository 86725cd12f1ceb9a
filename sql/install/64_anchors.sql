CREATE FUNCTION cmq._carried_sql(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT cmq._fill(CASE WHEN cmq._is_lon_lat(q)
        THEN 'ST_SetSRID(ST_Transform({area}, format({map}, ST_X(ST_Centroid(a.geom)), ST_Y(ST_Centroid(a.geom))), {globe}), {srid})'
        ELSE 'ST_Translate(ST_SetSRID({area}, {srid}), ST_X(ST_Centroid(a.geom)), ST_Y(ST_Centroid(a.geom)))' END,
        jsonb_build_object('area', cmq._geometry(q.spec ->> 'window'), 'srid', t.spec ->> 'srid',
                           'map', quote_literal('+proj=aeqd +lon_0=%s +lat_0=%s ' || ellipsoid),
                           'globe', quote_literal('+proj=longlat ' || ellipsoid)))
    FROM cmq._table_of(q.objects) t, format('+a=%s +f=%s', t.spec ->> 'axis', coalesce(t.spec ->> 'flattening', '0')) ellipsoid
$$;
COMMENT ON FUNCTION cmq._carried_sql IS 'The SQL of a carried area, with its vertices placed around centre a.';

CREATE FUNCTION cmq._anchors(caller oid, args jsonb)
RETURNS TABLE (anchor_id text, geom geometry, distance float8, geodesic boolean)
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._readable_query(caller, args);
    carried boolean := q.spec ? 'window';
    great_circles boolean := cmq._is_lon_lat(q) AND (q.kind <> 'within' OR carried OR q.spec @> '{"geodesic": true}');
BEGIN
    RETURN QUERY EXECUTE format('SELECT * FROM cmq._rows_as($1, $2) AS a (id text, geom %s, distance float8, geodesic boolean)',
                                cmq._gis('geometry'))
    USING cmq._reader(caller, q), format('SELECT %s::text, %s, %s::float8, %L::boolean FROM %s a',
        CASE WHEN q.anchors IS NULL THEN 'NULL' ELSE 'a.id' END,
        CASE WHEN carried THEN cmq._carried_sql(q) ELSE 'a.geom' END,
        CASE WHEN q.spec ? 'along' THEN 'NULL' WHEN q.spec ? 'distance_key' THEN 'a.distance'
             ELSE quote_nullable(q.spec ->> 'distance') END,
        great_circles, cmq._anchors_sql(q, great_circles, carried OR q.spec ? 'along'));
END
$$;
COMMENT ON FUNCTION cmq._anchors IS 'Carries out cmq.anchors.';

CREATE FUNCTION cmq.anchors(name text) RETURNS TABLE (anchor_id text, geom geometry, distance float8, geodesic boolean)
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.anchors IS 'The valid anchors of a query, in the SRID of its objects, for drawing.';

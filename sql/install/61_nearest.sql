INSERT INTO cmq._kinds VALUES ('nearest', 'nearest', '{center,k,max_distance,ordered}');

CREATE FUNCTION cmq._nearest_configure(caller oid, q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spec jsonb := cmq._take_amounts(cmq._take(cmq._take_center(q, args), args, 'k', 'ordered'), args, 'max_distance');
BEGIN
    PERFORM cmq._require((spec ->> 'k')::integer BETWEEN 1 AND 100000, format('argument "k" is %s', coalesce(spec ->> 'k', 'NULL')),
                         'Give a number from 1 to 100000.');
    RETURN spec || jsonb_build_object('rows', CASE spec ->> 'ordered' WHEN 'false' THEN 'members' ELSE 'ranks' END);
END
$$;
COMMENT ON FUNCTION cmq._nearest_configure IS 'Takes the arguments of a nearest query.';

CREATE FUNCTION cmq._tie_sql(q cmq._queries, sql text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT sql || CASE spec ->> 'id_kind' WHEN 'text' THEN ' COLLATE "C"' ELSE '' END FROM cmq._tables WHERE id = q.objects
$$;
COMMENT ON FUNCTION cmq._tie_sql IS 'The SQL of an object id as ties are broken by it.';

CREATE FUNCTION cmq._ranking_sql(q cmq._queries, columns text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format(E'SELECT %s%s\nFROM %s a,\nLATERAL (SELECT row_number() OVER (ORDER BY distance, %s)::integer AS rank, n.*\n'
                  '  FROM (SELECT o.id AS object_id, o.geom, %s AS distance\n  FROM %s o%s\n  ORDER BY 3, %s LIMIT %s) n) n',
        CASE WHEN q.anchors IS NOT NULL THEN 'a.id AS anchor_id, ' END, columns, cmq._anchors_sql(q, cmq._is_lon_lat(q)),
        cmq._tie_sql(q, 'object_id'), distance, cmq._objects_sql(q),
        E'\n  WHERE ' || nullif(concat_ws(' AND ', cmq._pairing_sql(q), distance || ' <= ' || quote_literal(q.spec ->> 'max_distance')), ''),
        cmq._tie_sql(q, 'o.id'), q.spec ->> 'k')
    FROM cmq._measure_sql(q, 'Distance') distance
$$;
COMMENT ON FUNCTION cmq._ranking_sql IS 'A SELECT of these columns of each anchor''s k nearest objects, n.';

CREATE FUNCTION cmq._nearest_definition(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT cmq._ranking_sql(q, CASE q.spec ->> 'rows' WHEN 'ranks' THEN 'n.rank, n.object_id' ELSE 'n.object_id' END)
$$;
COMMENT ON FUNCTION cmq._nearest_definition IS 'The defining SELECT of a nearest query.';

CREATE FUNCTION cmq._nearest_verification(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    -- On the spheroid, objects in different places whose distances are within 1 mm may take each other's rank.
    SELECT format($sql$
        WITH wanted AS MATERIALIZED (%2$s),
        held AS MATERIALIZED (
            SELECT %1$s object_id, m.geom, m.distance, %3$s AS rank FROM %4$s r
            LEFT JOIN LATERAL (SELECT o.geom, %5$s AS distance FROM %6$s a, %7$s o WHERE %8$s) m ON true),
        different AS (
            SELECT %1$s w.object_id AS missing, h.object_id AS extra FROM wanted w FULL JOIN held h USING (%1$s rank)
            WHERE w.object_id IS DISTINCT FROM h.object_id AND (%9$L
                AND abs(coalesce(w.distance, %10$L) - CASE WHEN h.object_id IS NULL THEN %10$L ELSE h.distance END) < 0.001
                AND w.geom::text IS DISTINCT FROM h.geom::text) IS NOT TRUE),
        problems AS (
            SELECT DISTINCT %11$s AS anchor, problem, id::text
            FROM different, LATERAL (VALUES ('missing', missing), ('extra', extra)) AS x (problem, id) WHERE id IS NOT NULL)
        SELECT CASE count(*) WHEN 1 THEN min(problem) ELSE 'rank' END, anchor, id FROM problems GROUP BY anchor, id
        HAVING count(*) = 1 OR %12$L$sql$,
        anchor, cmq._ranking_sql(q, 'n.*'),
        CASE WHEN ordered THEN 'r.rank' ELSE format('row_number() OVER (%s ORDER BY m.distance, %s)::integer',
            CASE WHEN q.anchors IS NOT NULL THEN 'PARTITION BY anchor_id' END, cmq._tie_sql(q, 'object_id')) END,
        q.result, cmq._measure_sql(q, 'Distance'), cmq._anchors_sql(q, cmq._is_lon_lat(q)), cmq._objects_sql(q),
        concat_ws(' AND ', 'o.id = r.object_id', CASE WHEN q.anchors IS NOT NULL THEN 'a.id = r.anchor_id' END, cmq._pairing_sql(q)),
        cmq._is_lon_lat(q), q.spec ->> 'max_distance',
        CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id::text' ELSE 'NULL::text' END, ordered)
    FROM LATERAL (SELECT CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id,' END, q.spec ->> 'rows' = 'ranks') AS x (anchor, ordered)
$$;
COMMENT ON FUNCTION cmq._nearest_verification IS 'A SELECT of the objects that are missing, extra or at the wrong rank.';

CREATE FUNCTION cmq._watch_nearest(caller oid, args jsonb) RETURNS regclass
LANGUAGE sql AS $$ SELECT cmq._watch(caller, 'nearest', args) $$;
COMMENT ON FUNCTION cmq._watch_nearest IS 'Carries out cmq.watch_nearest.';

-- The arguments of within and near are there to be refused by name.
CREATE FUNCTION cmq.watch_nearest(
    name text, objects regclass, k integer DEFAULT NULL, center geometry DEFAULT NULL,
    centers regclass DEFAULT NULL, max_distance float8 DEFAULT NULL, ordered boolean DEFAULT true,
    filter text DEFAULT NULL, anchor_filter text DEFAULT NULL, match_column name DEFAULT NULL,
    notify text DEFAULT 'signal', channel text DEFAULT NULL, notify_every interval DEFAULT NULL,
    keep_events interval DEFAULT '7 days', until timestamptz DEFAULT NULL, if_not_exists boolean DEFAULT false,
    margin float8 DEFAULT NULL, debounce interval DEFAULT NULL, dwell interval DEFAULT NULL,
    crossings boolean DEFAULT NULL, along text DEFAULT NULL, forecast interval DEFAULT NULL
) RETURNS regclass LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.watch_nearest IS 'Keeps a table of the k objects nearest to each centre.';


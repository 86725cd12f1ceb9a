-- Queries on roads: the arguments along and forecast, and what prediction asks of the others.

UPDATE cmq._kinds SET arguments = arguments || '{along}' WHERE kind IN ('near', 'nearest');
UPDATE cmq._kinds SET arguments = arguments || '{forecast}' WHERE kind IN ('within', 'near');

CREATE FUNCTION cmq._check_roads(q cmq._queries) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    o cmq._tables := cmq._table_of(q.objects);
    a cmq._tables := cmq._table_of(q.anchors);
    predicted text := cmq._name(CASE WHEN cmq._predicts(o.id) THEN o.relation WHEN cmq._predicts(a.id) THEN a.relation END);
    feature text := CASE WHEN q.spec ? 'along' THEN 'along' WHEN q.spec ->> 'crossings' = 'true' THEN 'crossings'
                         WHEN q.kind NOT IN ('within', 'near') AND q.spec ? 'rows' THEN format('a %s query', q.kind) END;
BEGIN
    IF predicted IS NOT NULL AND feature IS NOT NULL THEN
        PERFORM cmq._fail('feature_not_supported', format('%s cannot be used with predict on table "%s"', feature, predicted),
                          'Prediction serves within and near by straight distance, and reports each pass as an enter and an exit.');
    END IF;
    PERFORM cmq._require(predicted IS NOT NULL OR NOT q.spec ? 'forecast', 'a forecast needs objects or centres that are predicted',
                         format('Call cmq.track(%L, predict => true), or give the query forecast => NULL.', o.relation));
    PERFORM cmq._require(NOT cmq._predicts(a.id) OR (a.spec -> 'clock' = o.spec -> 'clock' AND a.spec -> 'srid' = o.spec -> 'srid'),
                         format('predicted table "%s" has another clock or SRID than table "%s"', cmq._name(a.relation), cmq._name(o.relation)),
                         'Predicted centres move on the clock, and in the SRID, of the objects.');
    IF q.spec ? 'along' THEN
        PERFORM cmq._require(o.spec -> 'network_id' = q.spec -> 'network_id',
                             format('table "%s" must be matched to network "%s" for a query along it', cmq._name(o.relation), q.spec ->> 'along'),
                         'A table''s objects are matched to one network at a time.');
        PERFORM cmq._require(q.spec ->> 'crossings' IS DISTINCT FROM 'true', 'argument "crossings" cannot be given with "along"',
                             'A crossing is found on the straight path between two fixes.');
        PERFORM cmq._require(cmq._evaluate(cmq._st('NPoints', cmq._geometry(q.spec ->> 'literal'))) = '1',
                             'argument "center" must be a point for a query along a network', 'Give a point, such as its ST_Centroid.')
        WHERE q.anchors IS NULL;
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._check_roads IS 'Refuses a query that does not go with the matching or prediction of its tables.';

CREATE FUNCTION cmq._take_roads(caller oid, q cmq._queries, args jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    o cmq._tables := cmq._table_of(q.objects);
BEGIN
    q.spec := cmq._take(cmq._take_spans(q.spec, args, 'forecast'), args, 'along');
    PERFORM cmq._require(coalesce((q.spec ->> 'forecast')::float8, 1) BETWEEN 0.001 AND 86400,
                         'argument "forecast" is zero, or more than a day', 'Give an interval such as ''10 minutes'', or NULL to turn it off.');
    q.spec := q.spec - 'network_id';
    IF q.spec ? 'along' THEN
        q.spec := q.spec || jsonb_build_object('network_id', cmq._usable_network(caller, q.spec ->> 'along', o));

        -- Matching changes no other query, so a table that has no network of its own takes this one.
        IF NOT o.spec ? 'network_id' OR (o.spec ? 'network_implied' AND NOT EXISTS (
                SELECT FROM cmq._queries WHERE objects = o.id AND id <> q.id AND spec ? 'along')) THEN
            PERFORM cmq._respecify(o.id, o.spec || jsonb_build_object('network_id', q.spec -> 'network_id', 'network_implied', true));
        END IF;
    END IF;
    PERFORM cmq._check_roads(q);
    RETURN q.spec;
END
$$;
COMMENT ON FUNCTION cmq._take_roads IS 'Takes along and forecast.';

CREATE FUNCTION cmq._keep_forecast(q cmq._queries) RETURNS regclass
LANGUAGE plpgsql AS $$
DECLARE
    owner oid := cmq._owner(q.result);
    forecast regclass;
BEGIN
    IF (q.spec ? 'forecast') = (q.forecast IS NOT NULL) THEN
        RETURN q.forecast;
    ELSIF q.forecast IS NOT NULL THEN
        UPDATE cmq._queries SET forecast = NULL WHERE id = q.id;
        PERFORM cmq._run_as(owner, format('DROP TABLE %s', q.forecast));
        RETURN NULL;
    END IF;
    SELECT cmq._create_table(owner, n.nspname, cmq._sibling_name(c.relname, '_forecast'), format(
        '(%sobject_id %s NOT NULL, during tstzrange NOT NULL, PRIMARY KEY (%sobject_id, during))',
        'anchor_id ' || cmq._id_type(q.anchors) || ' NOT NULL, ', cmq._id_type(q.objects),
        CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id, ' END))
    INTO forecast FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = q.result;
    IF q.anchors IS NOT NULL THEN
        PERFORM cmq._run_as(owner, format('CREATE INDEX ON %s (object_id)', forecast));
    END IF;
    RETURN forecast;
END
$$;
COMMENT ON FUNCTION cmq._keep_forecast IS 'Creates or drops a query''s forecast table, as its spec asks, and returns it.';

CREATE FUNCTION cmq._as_published(q cmq._queries, sql text) RETURNS text
STABLE LANGUAGE plpgsql AS $$
DECLARE
    call text;
BEGIN
    FOR call IN SELECT format('cmq.%s(%L', name, relation)
                FROM cmq._tables, unnest('{positions,positions_with_columns}'::text[]) name
                WHERE id IN (q.objects, q.anchors) AND cmq._predicts(id) LOOP
        sql := replace(sql, call || ')', format('%s, cmq.predicted_until(%L))', call, (cmq._table_of(q.objects)).relation));
    END LOOP;
    RETURN sql;
END
$$;
COMMENT ON FUNCTION cmq._as_published IS 'Makes a verification read predicted positions as of the result, since time goes on while it runs.';

CREATE FUNCTION cmq.path_costs(sources bigint[], targets bigint[], costs float8[], goals bigint[], goal_costs float8[], starts bigint[])
RETURNS float8[]
IMMUTABLE STRICT PARALLEL SAFE COST 10000 LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_path_costs';
COMMENT ON FUNCTION cmq.path_costs IS 'Searches a directed graph from scratch: the least cost from each start to any goal, plus that goal''s own.';

CREATE FUNCTION cmq._edges_sql(n cmq._tables) RETURNS text
STABLE LANGUAGE plpgsql AS $$
DECLARE
    line text := cmq._as(format('t.%I', cmq._role_column(n.spec, 'geom')), 'geometry');
    length text := cmq._st('Length', CASE WHEN n.spec ? 'axis' THEN cmq._as(line, 'geography') ELSE line END);
    columns text[] := ARRAY(SELECT 't.' || quote_ident(cmq._key_column(n.spec, n.spec ->> (role || '_key')))
                            FROM unnest('{source,target,cost,reverse_cost}'::text[]) WITH ORDINALITY AS x (role, i) ORDER BY i);
    costs text[] := ARRAY(
        SELECT CASE WHEN c IS NOT NULL THEN format('CASE WHEN %s < 0 OR %1$s = ''Infinity''::float8 THEN ''Infinity'' ELSE %s::float8 END',
                                                   c, CASE n.spec ->> 'by_length' WHEN 'true' THEN length ELSE c END)
                    WHEN columns[3] IS NOT NULL THEN '''Infinity''::float8' ELSE length END
        FROM unnest(columns[3:4]) WITH ORDINALITY AS x (c, i) ORDER BY i);
BEGIN
    IF n.spec ->> 'directed' = 'false' THEN
        costs := array_fill(format('least(%s, %s)', costs[1], costs[2]), '{2}');
    END IF;
    n.spec := n.spec - '{expire_after,max_speed,predict}'::text[];
    RETURN format(E'SELECT t.%I::bigint AS id, %s::bigint AS source, %s::bigint AS target,\n      %s AS cost,\n      %s AS reverse_cost\n'
                  '      FROM %s t\n      WHERE %s',
        cmq._role_column(n.spec, 'id'), columns[1], columns[2], costs[1], costs[2], n.relation,
        concat_ws(E'\n        AND ', cmq._usable_sql(n), format('%s = 1 AND %s = 1', cmq._st('Dimension', line), cmq._st('NumGeometries', line)),
                  (SELECT string_agg(c || '::float8 <> ''NaN''', ' AND ') FROM unnest(columns) c)));
END
$$;
COMMENT ON FUNCTION cmq._edges_sql IS 'A SELECT of a network''s sound edges: id, source, target, cost and reverse_cost, infinite where closed.';

CREATE FUNCTION cmq._centers_sql(q cmq._queries, n cmq._tables) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format($sql$listed AS MATERIALIZED (SELECT a.*, row_number() OVER () AS n FROM %s a),
centers AS MATERIALIZED (
  SELECT a.*, p.fraction, e.id AS edge_id, e.source, e.target, e.cost, e.reverse_cost
  FROM listed a JOIN cmq.snap(%L, ARRAY(SELECT geom FROM listed ORDER BY n)) s USING (n)%s,
    LATERAL (SELECT %s) p (edge_id, fraction) JOIN edges e ON e.id = p.edge_id)$sql$,
        cmq._anchors_sql(q, false, true), n.relation,
        CASE WHEN matched THEN format(E'\n    LEFT JOIN cmq.matched(%L) m ON m.object_id = a.id::text', a.relation) END,
        CASE WHEN matched THEN 'coalesce(m.edge_id, s.edge_id), coalesce(m.fraction, s.fraction)' ELSE 's.edge_id, s.fraction' END)
    FROM cmq._table_of(q.anchors) a, LATERAL (SELECT cmq._network_id(q.anchors) = n.id) AS x (matched)
$$;
COMMENT ON FUNCTION cmq._centers_sql IS 'Common table expressions that end in "centers": the anchors, each with its edge.';

CREATE FUNCTION cmq._part_sql(cost text, share text) RETURNS text
IMMUTABLE LANGUAGE sql AS $$
    SELECT format('CASE WHEN %2$s > 0 THEN %1$s * (%2$s) ELSE 0 END', cost, share)
$$;
COMMENT ON FUNCTION cmq._part_sql IS 'The SQL of the cost of part of an edge.';

CREATE FUNCTION cmq._distances_sql(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    -- Full joins keep the planner from nested loops, to which its estimates here would lead it.
    SELECT format($sql$WITH edges AS MATERIALIZED (%s),
graph AS MATERIALIZED (
  SELECT array_agg(source) || array_agg(target) AS sources, array_agg(target) || array_agg(source) AS targets,
         array_agg(cost) || array_agg(reverse_cost) AS costs FROM edges),
%s,
joined AS MATERIALIZED (
  SELECT o.*, m.edge_id, m.fraction, e.source, e.target, e.cost, e.reverse_cost
  FROM %s o
  FULL JOIN cmq.matched(%L) m ON m.object_id = o.id::text FULL JOIN edges e ON e.id = m.edge_id),
placed AS MATERIALIZED (
  SELECT *, row_number() OVER ()::integer AS n FROM joined WHERE id IS NOT NULL AND source IS NOT NULL),
distances AS (
  SELECT %s AS anchor_id, %s::float8 AS reach, d.*, row_number() OVER (PARTITION BY a.n ORDER BY d.distance, %s)::integer AS rank
  FROM centers a, graph g, LATERAL (
    SELECT cmq.path_costs(g.sources, g.targets, g.costs, ARRAY[a.source, a.target], ARRAY[%s, %s],
                          ARRAY(SELECT unnest(ARRAY[source, target]) FROM placed)) AS costs OFFSET 0) p, LATERAL (
    SELECT o.id AS object_id, ARRAY[o.edge_id, o.fraction] AS spot, least(p.costs[2 * o.n - 1] + %s, p.costs[2 * o.n] + %s,
      CASE WHEN o.edge_id = a.edge_id THEN %s + %s END) AS distance
    FROM placed o%s OFFSET 0) d
  WHERE d.distance < 'Infinity')
$sql$,
        cmq._edges_sql(n), cmq._centers_sql(q, n), cmq._objects_sql(q), (cmq._table_of(q.objects)).relation,
        CASE WHEN q.anchors IS NULL THEN '''''::text' ELSE 'a.id' END,
        CASE WHEN q.spec ? 'distance_key' THEN 'a.distance'
             ELSE quote_literal(coalesce(q.spec ->> 'distance', q.spec ->> 'max_distance', 'Infinity')) END,
        cmq._tie_sql(q, 'd.object_id'),
        cmq._part_sql('a.cost', 'a.fraction'), cmq._part_sql('a.reverse_cost', '1 - a.fraction'),
        cmq._part_sql('o.reverse_cost', 'o.fraction'), cmq._part_sql('o.cost', '1 - o.fraction'),
        cmq._part_sql('o.cost', 'a.fraction - o.fraction'), cmq._part_sql('o.reverse_cost', 'o.fraction - a.fraction'),
        E'\n    WHERE ' || cmq._pairing_sql(q))
    FROM cmq._table_of((q.spec ->> 'network_id')::integer) n
$$;
COMMENT ON FUNCTION cmq._distances_sql IS 'A WITH clause that ends in "distances": each anchor with each object that can reach it.';

CREATE FUNCTION cmq._along_definition(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format('%sSELECT %s FROM distances WHERE distance <= reach%s', cmq._distances_sql(q),
                  concat_ws(', ', CASE WHEN q.anchors IS NOT NULL THEN 'anchor_id' END,
                            CASE q.spec ->> 'rows' WHEN 'ranks' THEN 'rank' END, 'object_id'),
                  ' AND rank <= ' || (q.spec ->> 'k'))
$$;
COMMENT ON FUNCTION cmq._along_definition IS 'The defining SELECT of a near or nearest query along a network.';

CREATE FUNCTION cmq._along_verification(q cmq._queries) RETURNS text
STABLE LANGUAGE sql AS $$
    -- A pair is excused by a close call: at the limit, or with an object elsewhere whose rank it holds or has lost.
    SELECT format($sql$%1$s,
        known AS MATERIALIZED (SELECT * FROM distances WHERE distance <= reach + %2$s + %3$s),
        held AS (SELECT %4$s AS anchor_id, object_id, %5$s AS rank FROM %6$s),
        different AS (
            SELECT anchor_id, object_id, d.distance, d.reach, d.spot,
                   CASE WHEN h.rank IS NULL THEN 'missing' WHEN wanted THEN 'rank' ELSE 'extra' END AS problem,
                   CASE WHEN h.rank > 0 THEN h.rank WHEN h.rank = 0 THEN %7$s ELSE %7$s + 1 END AS rival
            FROM (SELECT *, distance <= reach AND rank <= %7$s AS wanted FROM known) d FULL JOIN held h USING (anchor_id, object_id)
            WHERE coalesce(wanted, false) <> (h.rank IS NOT NULL) OR (h.rank > 0 AND h.rank <> d.rank))
        SELECT problem, nullif(anchor_id::text, %8$L), object_id::text FROM different x
        WHERE (CASE problem WHEN 'missing' THEN distance > reach - %3$s WHEN 'extra' THEN distance > reach END) IS NOT TRUE
          AND NOT EXISTS (SELECT FROM known r WHERE r.anchor_id = x.anchor_id AND r.rank = x.rival AND r.spot <> x.spot
                          AND abs(r.distance - x.distance) <= %3$s AND (%9$L OR r.distance <> x.distance))
          AND (anchor_id::text, object_id::text) NOT IN (SELECT * FROM cmq._waiting_pairs(%10$s, %11$L, %12$L))$sql$,
        rtrim(cmq._distances_sql(q), E'\n'), coalesce(q.spec ->> 'margin', '0'),
        format('(distance * 1e-12 + %s)', CASE WHEN measured THEN 0.001 ELSE 0 END),
        CASE WHEN q.anchors IS NULL THEN '''''::text' ELSE 'anchor_id' END,
        CASE q.spec ->> 'rows' WHEN 'ranks' THEN 'rank' ELSE '0' END, q.result, coalesce(q.spec ->> 'k', '2000000000'),
        CASE WHEN q.anchors IS NULL THEN '' END, measured, CASE WHEN q.spec ? 'debounce' THEN q.id ELSE 0 END,
        coalesce((cmq._table_of(q.anchors)).spec ->> 'id_kind', 'text'), (cmq._table_of(q.objects)).spec ->> 'id_kind')
    FROM cmq._table_of((q.spec ->> 'network_id')::integer) n,
         LATERAL (SELECT n.spec ? 'axis' AND (NOT n.spec ? 'cost_key' OR n.spec ->> 'by_length' = 'true') IS TRUE) AS x (measured)
$$;
COMMENT ON FUNCTION cmq._along_verification IS 'A SELECT of the differences from a search from scratch that no margin, debounce or close call excuses.';

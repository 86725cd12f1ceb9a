CREATE VIEW cmq._states AS
SELECT q.id,
       CASE WHEN q.error IS NOT NULL THEN 'failed'
            WHEN p.revision IS DISTINCT FROM q.revision THEN 'starting'
            WHEN p.state = 'live' AND q.spec ? 'cluster'  -- the nodes stop it
                 AND (q.spec ->> 'until')::numeric <= extract(epoch FROM clock_timestamp() - '2000-01-01 00:00+00') THEN 'expired'
            ELSE p.state END AS state,
       coalesce(q.error, CASE WHEN p.revision = q.revision THEN p.error END) AS error
FROM cmq._queries q LEFT JOIN cmq._progress p USING (id);
COMMENT ON VIEW cmq._states IS 'The state of each query, as the catalog and the worker together have it.';

CREATE VIEW cmq.queries WITH (security_barrier) AS
SELECT q.result::text AS name, q.kind, t.relation AS objects, s.state, s.error,
       coalesce(p.first_seq, 1) AS first_seq, coalesce(p.last_seq, 0) AS last_seq,
       coalesce(CASE WHEN q.spec ? 'cluster' THEN (
           SELECT CASE WHEN (SELECT spec ->> 'citus' FROM cmq._tables WHERE id = q.anchors) = 'distributed'
                       THEN sum(answer::bigint)::bigint ELSE max(answer::bigint) END
           FROM cmq._survey('anchors', q.id)) END, p.anchors, 0) AS anchors,
       coalesce(p.pairs, 0) AS pairs, q.events,
       EXISTS (SELECT FROM cmq._backlog b WHERE b.id = q.id) AS waiting,
       coalesce((cmq._guide_counters(t.id)).pending_probes, 0) AS pending_probes,
       CASE WHEN q.spec ->> 'notify' IS DISTINCT FROM 'off'
            THEN coalesce(q.spec ->> 'channel', (SELECT relname::text FROM pg_class WHERE oid = q.result)) END AS channel,
       q.forecast, (t.spec ->> 'srid')::integer AS srid, t.spec ->> 'clock' AS clock
FROM cmq._queries q
JOIN cmq._tables t ON t.id = q.objects
JOIN cmq._states s ON s.id = q.id
LEFT JOIN cmq._progress p ON p.id = q.id
-- cmq._readable is there to start the worker.
WHERE q.events IS NOT NULL AND has_table_privilege(q.result, 'SELECT') AND cmq._readable(t.id) IS NOT NULL;
COMMENT ON VIEW cmq.queries IS 'The queries whose results you may read.';

CREATE VIEW cmq.stats WITH (security_barrier) AS
SELECT t.relation AS objects, c.object_count, c.fixes, c.safe_region_hits, c.late, c.rejected,
       greatest(clock_timestamp() - least((SELECT min(at) FROM cmq._queue WHERE greatest(worker, 0) = t.worker),
                                          (SELECT min(at) FROM cmq._outbox)), '0') AS lag, c.memory_bytes,
       (cmq._guide_counters(t.id)).speeding
FROM cmq._tables t, cmq._counters(t.id) c
WHERE cmq._readable(t.id) AND (t.spec ->> 'citus' IS DISTINCT FROM 'distributed' OR cmq._citus_role() = 'node')
UNION ALL
SELECT objects, sum(object_count)::bigint, sum(fixes)::bigint, sum(safe_region_hits)::bigint, sum(late)::bigint, sum(rejected)::bigint,
       CASE WHEN count(error) = 0 THEN max(lag) END, sum(memory_bytes)::bigint, 0
FROM cmq.node_stats GROUP BY objects;
COMMENT ON VIEW cmq.stats IS 'Counters of each tracked table that you may read.';

CREATE VIEW cmq.rejected WITH (security_barrier) AS
SELECT t.relation AS source, r.id, r.reason, r.at
FROM cmq._tables t, LATERAL (
    SELECT n, id, reason, at FROM cmq._rejected WHERE table_id = t.id
    UNION ALL
    SELECT row_number() OVER (ORDER BY x.at), x.* FROM cmq._survey('rejected', t.id), jsonb_to_record(answer) AS x (id text, reason text, at timestamptz)
    WHERE t.spec ? 'citus' AND answer IS NOT NULL) r
WHERE has_table_privilege(t.relation, 'SELECT') AND cmq._readable(t.id)
ORDER BY t.id, r.n;
COMMENT ON VIEW cmq.rejected IS 'The latest 1,000 rejected fixes and anchors of each tracked table that you may read.';

GRANT SELECT ON cmq.queries, cmq.stats, cmq.rejected TO PUBLIC;

CREATE FUNCTION cmq.positions(objects regclass) RETURNS TABLE (id text, geom geometry, at timestamptz)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_positions';
COMMENT ON FUNCTION cmq.positions(regclass) IS 'Where each object is taken to be.';

CREATE FUNCTION cmq.positions_with_columns(objects regclass) RETURNS TABLE (id text, geom geometry, at timestamptz, columns jsonb)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_positions';
COMMENT ON FUNCTION cmq.positions_with_columns(regclass) IS 'cmq.positions, with the other columns that queries read of each object''s latest fix, as text.';

CREATE FUNCTION cmq.safe_region(objects regclass, id text, OUT center geometry, OUT radius float8)
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_safe_region';
COMMENT ON FUNCTION cmq.safe_region IS 'A circle in which a point object can move without changing any result.';

CREATE FUNCTION cmq._sync(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries;
    deadline timestamptz := clock_timestamp() + cmq._required(args, 'timeout')::interval;
    stuck integer;
BEGIN
    IF args ->> 'name' IS NOT NULL THEN
        q := cmq._query(args);
    END IF;
    PERFORM cmq._check_can_wait();
    IF q.spec ? 'cluster' OR (q.id IS NULL AND EXISTS (SELECT FROM cmq._tables WHERE spec ->> 'citus' = 'distributed')) THEN
        PERFORM cmq._await_nodes(coalesce(q.id, 0), deadline);
    END IF;
    stuck := cmq._await_workers(q, deadline);
    IF stuck > 0 THEN
        PERFORM cmq._fail('lock_not_available',
            format('cmq.sync timed out: the tables of "%s" are locked', (SELECT cmq._name(result) FROM cmq._queries WHERE id = stuck)),
            'Its changes are kept, and are published once the lock is released. See pg_locks.');
    ELSIF stuck < 0 THEN
        PERFORM cmq._fail('object_not_in_prerequisite_state', 'cmq.sync timed out', CASE WHEN cmq._is_being_restored()
            THEN 'A tracked table lacks its triggers. Let the restore finish, or call cmq.refresh on the table.'
            ELSE 'The worker is behind, or is not running. See cmq.stats, the server log and max_worker_processes.' END);
    END IF;
    PERFORM cmq._fail('object_not_in_prerequisite_state',
                      concat(format('continuous query "%s" has failed', cmq._name(q.result)),
                             CASE WHEN has_table_privilege(caller, q.result, 'SELECT') THEN ': ' || error END),
                      format('Mend the cause, and call cmq.resume(%L).', q.result))
    FROM cmq._states WHERE id = q.id AND state = 'failed';
END
$$;
COMMENT ON FUNCTION cmq._sync IS 'Carries out cmq.sync.';

CREATE FUNCTION cmq.sync(name text DEFAULT NULL, timeout interval DEFAULT '1 minute') RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.sync IS 'Waits until all that was committed before the call is in the result of one query, or of all.';

CREATE FUNCTION cmq._restart(q cmq._queries) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM cmq._start(q, 'refresh');
EXCEPTION WHEN insufficient_privilege THEN
    RAISE WARNING 'continuous query "%" stays failed', cmq._name(q.result) USING
        DETAIL = 'Its owner may no longer read its tables.';
END
$$;
COMMENT ON FUNCTION cmq._restart IS 'Starts a failed query, if its owner may still read its tables.';

CREATE FUNCTION cmq._refresh(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    objects regclass := cmq._required(args, 'objects');
    t cmq._tables;
BEGIN
    PERFORM cmq._lock(caller, objects);
    t := cmq._tracked(objects);
    IF t.spec ->> 'citus' = 'distributed' THEN
        PERFORM cmq._ask_nodes('SELECT cmq._adopt_lost_shards()');
    END IF;
    PERFORM cmq._unite(t.id, highest => cmq._least_busy_worker()) WHERE t.worker >= current_setting('cmq.workers')::integer;
    PERFORM cmq._install(t.id, true);

    -- Those that failed for this table's triggers start again; the others check their result tables.
    -- Those on a cluster start again too, since a node that has lost its state may be failing them.
    PERFORM CASE WHEN q.error IS NULL AND NOT q.spec ? 'cluster' THEN cmq._order('list', q.id) ELSE cmq._restart(q) END
    FROM cmq._queries q
    WHERE t.id = ANY (cmq._sources(q))
      AND NOT EXISTS (SELECT FROM cmq._tables WHERE id = ANY (cmq._sources(q)) AND trouble IS NOT NULL)
    ORDER BY q.id;
END
$$;
COMMENT ON FUNCTION cmq._refresh IS 'Carries out cmq.refresh.';

CREATE FUNCTION cmq.refresh(objects regclass) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.refresh IS 'Rereads a table that changed behind the triggers'' back, and emits the difference.';

CREATE FUNCTION cmq._resume(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    q cmq._queries := cmq._lock_own_query(caller, args);
BEGIN
    PERFORM cmq._require(state <> 'expired', format('continuous query "%s" has expired', cmq._name(q.result)),
                         'To start it again, give cmq.alter_query a later until, or until => NULL.')
    FROM cmq._states WHERE id = q.id;
    PERFORM cmq._lock(caller, relation) FROM cmq._tables WHERE id IN (q.objects, q.anchors);
    PERFORM cmq._start(q, 'refresh');
END
$$;
COMMENT ON FUNCTION cmq._resume IS 'Carries out cmq.resume.';

CREATE FUNCTION cmq.resume(name text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_gateway';
COMMENT ON FUNCTION cmq.resume IS 'Restarts a failed query from the tables as they are, and emits the difference.';


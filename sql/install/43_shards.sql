-- On Citus: follows the shards that it makes and moves.

CREATE FUNCTION cmq._wake() RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._send(0::smallint, '{"order": "wake"}')  -- handover.c knows it by this very text
$$;
COMMENT ON FUNCTION cmq._wake IS 'Has the first worker look at the catalog again, once this transaction commits.';

CREATE FUNCTION cmq._shards_here(t cmq._tables) RETURNS regclass[]
STABLE LANGUAGE sql AS $$
    -- A copy of a reference table is followed from before Citus counts it.
    SELECT coalesce(array_agg(DISTINCT copy), '{}')
    FROM cmq._citus_shards() s, cmq._citus_shard_here(s.relation, s.shard_id) copy
    WHERE s.relation = t.relation AND (s.group_id = cmq._citus_group() OR s.shard IS NULL) AND copy IS NOT NULL
$$;
COMMENT ON FUNCTION cmq._shards_here IS 'The relations in which this server keeps the rows of a table of Citus''s.';

CREATE FUNCTION cmq._misplaced() RETURNS TABLE (table_id integer, shard integer, colocation integer, leaving boolean)
STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT t.id, s.shard, s.colocation, s.group_id <> here
    FROM cmq._citus_group() here, cmq._tables t
    JOIN cmq._citus_shards() s ON s.relation = t.relation AND s.shard IS NOT NULL
    LEFT JOIN cmq._holdings h ON h.table_id = t.id AND h.shard = s.shard
    WHERE (s.group_id = here) = (h.shard IS NULL);
END
$$;
COMMENT ON FUNCTION cmq._misplaced IS 'The shards that have moved to or from this node, and whose state has yet to follow.';

CREATE FUNCTION cmq._leavers() RETURNS jsonb
STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT jsonb_build_object('leavers', jsonb_agg(jsonb_build_object('table', table_id, 'shard', shard, 'colocation', colocation)
                                                           ORDER BY colocation, shard))
            FROM cmq._misplaced() WHERE leaving HAVING count(*) > 0);
END
$$;
COMMENT ON FUNCTION cmq._leavers IS 'For the worker: the shards whose state it must send on.';

CREATE FUNCTION cmq._await_shards(table_ids integer[], only_shard integer DEFAULT NULL) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + '1 minute';
BEGIN
    WHILE EXISTS (SELECT FROM cmq._misplaced() WHERE table_id = ANY (table_ids) AND shard = coalesce(only_shard, shard)) LOOP
        PERFORM cmq._fail('object_not_in_prerequisite_state', 'continuous_mq has yet to follow the last move of a shard',
                          'Try again once cmq.sync() returns.')
        WHERE clock_timestamp() > deadline;
        PERFORM cmq._await(0::smallint, 0, clock_timestamp() + '100 ms'), pg_sleep(0.02);
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._await_shards IS 'Waits until this node holds the state of just those shards of the tables that are here.';

CREATE FUNCTION cmq._check_anchors_here(table_id integer) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('object_not_in_prerequisite_state', format('a node has no copy of reference table "%s"', cmq._name(a.relation)),
                     'Call replicate_reference_tables() first.')
    FROM cmq._queries q JOIN cmq._tables a ON a.id = q.anchors
    WHERE q.objects = table_id AND a.spec ->> 'citus' = 'reference' AND cmq._shards_here(a) = '{}'
$$;
COMMENT ON FUNCTION cmq._check_anchors_here IS 'Refuses objects on a node that Citus has yet to give their anchors.';

CREATE FUNCTION cmq._copy_arrives(table_id integer, copy regclass, shard_id bigint) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    s record;
    t cmq._tables;
BEGIN
    SELECT * INTO s FROM cmq._citus_shards() x WHERE x.shard_id = _copy_arrives.shard_id ORDER BY x.group_id <> cmq._citus_group();
    IF NOT FOUND THEN
        PERFORM cmq._fail('feature_not_supported', 'cannot distribute a tracked table, or split its shards',
                          'Call cmq.unwatch on its queries and cmq.untrack on the table, and watch it again afterwards.');
    ELSIF s.group_id = cmq._citus_group() OR cmq._citus_table_of(copy) <> s.relation THEN
        RETURN;
    ELSIF cmq._citus_role() = 'node' THEN
        PERFORM cmq._enlist();
    END IF;

    SELECT * INTO t FROM cmq._tables WHERE id = table_id AND relation = s.relation;
    IF t.spec ->> 'citus' = 'reference' THEN
        PERFORM cmq._load_from(table_id, false, ARRAY[copy]);
    ELSIF t.spec ->> 'citus' = 'distributed' THEN
        PERFORM cmq._fail('feature_not_supported', format('cannot move a shard of tracked table "%s" to the coordinator', cmq._name(t.relation)),
                          'Turn its shouldhaveshards off with citus_set_node_property.')
        WHERE cmq._citus_role() <> 'node';
        PERFORM cmq._check_anchors_here(table_id);
        PERFORM cmq._fail('feature_not_supported', format('cannot move a shard, since the tables of %s are no longer colocated', q.spec ->> 'name'),
                          'Colocate them again with update_distributed_table_colocation, or call cmq.unwatch.')
        FROM cmq._queries q JOIN cmq._tables a ON a.id = q.anchors
        WHERE table_id IN (q.objects, q.anchors) AND a.spec ->> 'citus' = 'distributed' AND NOT cmq._shares_shards(q);

        -- With one move of a shard in hand at a time, its state has only one place to go.
        PERFORM cmq._ask(s.group_id, '2 minutes', 'SELECT cmq._await_shards($1, $2)', ARRAY[table_id]::text, s.shard::text);
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._copy_arrives IS 'Prepares for a shard that Citus is copying to this server, or refuses it.';

CREATE FUNCTION cmq._trigger_copied(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    g record;
BEGIN
    FOR g IN SELECT tgrelid::regclass AS relation, part[1]::integer AS table_id, part[2]::bigint AS shard_id
             FROM pg_event_trigger_ddl_commands() JOIN pg_trigger ON pg_trigger.oid = objid,
                  regexp_match(tgname, '^cmq_(\d{1,9})_insert(?:_(\d{1,18}))?$') part
             WHERE tgfoid = 'cmq._capture'::regproc AND part IS NOT NULL
               AND current_setting('application_name') ~ '^citus_(internal|rebalancer)' LOOP
        IF g.shard_id IS NOT NULL THEN
            PERFORM cmq._copy_arrives(g.table_id, g.relation, g.shard_id);
        ELSIF cmq._citus_role() = 'node' THEN
            -- Syncing a node's metadata makes its empty tables anew.
            UPDATE cmq._tables SET relation = g.relation WHERE id = g.table_id AND cmq._owner(relation) IS NULL;
            PERFORM cmq._wake() WHERE FOUND;
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._trigger_copied IS 'Follows a trigger of ours that Citus creates, which is the only sign of a table on its way here.';

CREATE FUNCTION cmq._shard_triggers() RETURNS TABLE (shard regclass, table_id text, event text, name name, enabled boolean)
STABLE LANGUAGE sql AS $$
    SELECT tgrelid, part[1], part[2], tgname, tgenabled = 'A'
    FROM pg_trigger, regexp_match(tgname, '^cmq_(\d+)_(insert|truncate)_(?:\d+|shard)$') part
    WHERE tgfoid = 'cmq._capture'::regproc AND part IS NOT NULL
      AND tgrelid IN (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND mode IN ('ShareRowExclusiveLock', 'AccessExclusiveLock'))
$$;
COMMENT ON FUNCTION cmq._shard_triggers IS 'Our INSERT and TRUNCATE triggers on the shards that this transaction has altered.';

CREATE FUNCTION cmq._shard_altered(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    g record;
    name text;
BEGIN
    FOR g IN SELECT shard, table_id FROM cmq._shard_triggers() WHERE event = 'insert' AND enabled
             EXCEPT
             SELECT shard, table_id FROM cmq._shard_triggers() WHERE event = 'truncate' AND enabled LOOP
        name := format('cmq_%s_truncate_shard', g.table_id);
        EXECUTE format('CREATE OR REPLACE TRIGGER %I BEFORE TRUNCATE ON %s EXECUTE FUNCTION cmq._capture(%s)', name, g.shard, g.table_id);
        EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', g.shard, name);
    END LOOP;
    FOR g IN SELECT shard, x.name FROM cmq._shard_triggers() x
             WHERE (shard, table_id) NOT IN (SELECT shard, table_id FROM cmq._shard_triggers() WHERE event = 'insert') LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', g.name, g.shard);
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._shard_altered IS 'Keeps a TRUNCATE trigger, which Citus does not pass on, on just those shards that have our others.';

-- Follows, or refuses, what users do to tracked tables and to the tables of queries.

CREATE FUNCTION cmq._is_being_restored() RETURNS boolean
STABLE LANGUAGE sql AS $$
    -- A restore makes triggers after it has loaded all data. A trigger that is dropped sets trouble.
    SELECT EXISTS (SELECT FROM cmq._tables t, cmq._triggers(t) w
                   WHERE t.trouble IS NULL AND w.relation = t.relation AND cmq._owner(t.relation) IS NOT NULL
                     AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = w.relation AND tgname = w.name))
        -- A parallel one waits only for the data of the trigger's own table.
        OR EXISTS (SELECT FROM pg_stat_activity a JOIN pg_roles r ON r.oid = a.usesysid
                   WHERE a.datname = current_database() AND a.application_name = 'pg_restore' AND r.rolsuper)
$$;
COMMENT ON FUNCTION cmq._is_being_restored IS 'Whether the worker must wait, because its tables may be half loaded.';

CREATE FUNCTION cmq._note_trouble(t cmq._tables, what text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    message text := format('a trigger on table "%s" was %s', cmq._name(t.relation), what);
    query_id integer;
BEGIN
    UPDATE cmq._tables SET trouble = message WHERE id = t.id;
    FOR query_id IN UPDATE cmq._queries q SET error = message
                    WHERE t.id = ANY (cmq._sources(q)) AND id IN (SELECT id FROM cmq._states WHERE state <> 'expired')
                    RETURNING id LOOP
        PERFORM cmq._order('fail', query_id, jsonb_build_object('error', message));
    END LOOP;
    RAISE WARNING 'the continuous queries on table "%" have stopped', cmq._name(t.relation) USING
        DETAIL = format('One of their triggers was %s.', what),
        HINT = format('Call cmq.refresh(%L) to start them again.', t.relation);
END
$$;
COMMENT ON FUNCTION cmq._note_trouble IS 'Fails the queries on a table whose writes are no longer all seen.';

CREATE FUNCTION cmq._dropped(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    gone oid[] := ARRAY(SELECT objid FROM pg_event_trigger_dropped_objects() WHERE object_type = 'table');
    triggers text[] := ARRAY(SELECT address_names[3] FROM pg_event_trigger_dropped_objects() WHERE object_type = 'trigger');
    q cmq._queries;
    t cmq._tables;
    left_over regclass;
BEGIN
    PERFORM cmq._fail('feature_not_supported', 'cannot change how a tracked table is distributed',
                      'Call cmq.unwatch on its queries and cmq.untrack on the table, and watch it again afterwards.')
    FROM cmq._tables WHERE args ? 'converting' AND relation = ANY (gone);
    FOR q IN SELECT * FROM cmq._queries WHERE ARRAY[result, events, forecast]::oid[] && gone ORDER BY id DESC LOOP
        IF q.result <> ALL (gone) THEN
            PERFORM cmq._fail('dependent_objects_still_exist',
                              format('cannot drop the %s table of continuous query "%s"',
                                     CASE WHEN q.events = ANY (gone) THEN 'event' ELSE 'forecast' END, cmq._name(q.result)),
                              format('Call cmq.unwatch(%L), or %s.', q.result,
                                     CASE WHEN q.events = ANY (gone) THEN 'lower its keep_events' ELSE 'turn its forecast off' END));
        END IF;
        PERFORM cmq._end(q);
    END LOOP;

    -- A query goes with its tables as a view would: by CASCADE. Its own may be tracked in turn.
    LOOP
        SELECT * INTO t FROM cmq._tables WHERE relation = ANY (gone) LIMIT 1;
        EXIT WHEN NOT FOUND;
        PERFORM cmq._check_network_unused(t, format('drop the edges of network "%s"', t.spec ->> 'network_name'), ', or use DROP ... CASCADE')
        WHERE args ? 'restrict';
        FOR q IN SELECT * FROM cmq._queries WHERE t.id IN (objects, anchors, (spec ->> 'network_id')::integer) ORDER BY id DESC LOOP
            IF args ? 'restrict' AND q.events IS NOT NULL THEN
                PERFORM cmq._fail('dependent_objects_still_exist',
                                  format('cannot drop a table that continuous query "%s" watches', cmq._name(q.result)),
                                  format('Call cmq.unwatch(%L) first, or use DROP ... CASCADE to drop the query and its tables too.', q.result));
            END IF;
            PERFORM cmq._end(q);
            FOR left_over IN SELECT oid FROM pg_class WHERE oid IN (q.result, q.events, q.forecast) LOOP
                RAISE NOTICE 'drop cascades to table %', left_over;
                EXECUTE format('DROP TABLE %s CASCADE', left_over);
                gone := gone || left_over::oid;
            END LOOP;
        END LOOP;
        PERFORM cmq._remove_table(t.id);
    END LOOP;

    PERFORM cmq._note_trouble(x, 'dropped') FROM cmq._tables x
    WHERE x.trouble IS NULL AND EXISTS (
        SELECT FROM cmq._triggers(x) w
        WHERE w.name = ANY (triggers) AND cmq._owner(w.relation) IS NOT NULL
          AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = w.relation AND tgname = w.name));
END
$$;
COMMENT ON FUNCTION cmq._dropped IS 'Follows a DROP.';

CREATE FUNCTION cmq._follow_rename(t cmq._tables, old_name text, new_name text) RETURNS void
STRICT LANGUAGE plpgsql AS $$
DECLARE
    columns jsonb := (SELECT jsonb_agg(CASE c ->> 'name' WHEN old_name THEN c || jsonb_build_object('name', new_name) ELSE c END ORDER BY n)
                      FROM jsonb_array_elements(t.spec -> 'columns') WITH ORDINALITY AS x (c, n));
BEGIN
    PERFORM cmq._fail('feature_not_supported', format('cannot rename trigger "%s"', old_name),
                      'continuous_mq knows it by its name.' || CASE cmq._citus_role() WHEN 'none' THEN '' ELSE
                      ' Citus renames it to take a table over, as for a foreign key to a reference table: unwatch and untrack first.' END)
    FROM cmq._triggers(t) w JOIN pg_trigger g ON g.tgrelid = w.relation AND g.tgname = new_name AND g.tgfoid = 'cmq._capture'::regproc
    WHERE w.name = old_name;
    IF columns <> t.spec -> 'columns'
       AND (SELECT array_agg(name) FROM cmq._attributes(t.relation) WHERE name IN (old_name, new_name)) = ARRAY[new_name] THEN
        UPDATE cmq._tables SET spec = spec || jsonb_build_object('columns', columns), installed = columns
        WHERE id = t.id RETURNING * INTO t;
        PERFORM cmq._order('table', t.id, jsonb_build_object('spec', t.spec, 'locked', true));
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._follow_rename IS 'Follows the renaming of a captured column.';

CREATE FUNCTION cmq._follow_owner(q cmq._queries, companion regclass, altered oid[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    sort text := CASE companion WHEN q.events THEN 'event' ELSE 'forecast' END;
BEGIN
    -- The companion's owner could otherwise run code as the owner of the query.
    IF q.result <> ALL (altered) THEN
        PERFORM cmq._fail('feature_not_supported', format('cannot change the owner of %s table "%s"', sort, cmq._name(companion)),
                          format('Change the owner of %s, and its %s table follows.', q.result, sort));
    END IF;
    EXECUTE format('ALTER TABLE %s OWNER TO %s', companion, cmq._owner(q.result)::regrole);
    PERFORM cmq._mirror('owner', q.id) WHERE q.spec ? 'cluster';
END
$$;
COMMENT ON FUNCTION cmq._follow_owner IS 'Gives an event or forecast table to the new owner of its result table.';

CREATE FUNCTION cmq._retyping(caller oid, args jsonb) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('feature_not_supported',
                     format('cannot alter the type of column "%s" while table "%s" is tracked', c ->> 'name', cmq._name(relation)),
                     'Call cmq.unwatch on its queries and cmq.untrack on the table, and watch it again afterwards.')
    FROM cmq._tables, jsonb_array_elements(spec -> 'columns') c
    WHERE relation = (args ->> 'relation')::oid AND c ->> 'name' = args ->> 'column'
$$;
COMMENT ON FUNCTION cmq._retyping IS 'Refuses a new type for a captured column, whose values are in the queue and the results.';

CREATE FUNCTION cmq._altered(caller oid, args jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables;
    partitions regclass[];
    altered oid[] := ARRAY(SELECT objid FROM pg_event_trigger_ddl_commands() WHERE command_tag = 'ALTER TABLE');
BEGIN
    PERFORM cmq._follow_owner(q, companion, altered) FROM cmq._queries q, unnest(ARRAY[q.events, q.forecast]) companion
    WHERE (q.result = ANY (altered) OR companion = ANY (altered)) AND cmq._owner(companion) <> cmq._owner(q.result);
    FOR t IN SELECT * FROM cmq._tables ORDER BY id LOOP
        PERFORM cmq._follow_rename(t, args ->> 'old_name', args ->> 'new_name');
        CONTINUE WHEN t.trouble IS NOT NULL;
        IF EXISTS (SELECT FROM cmq._triggers(t) w JOIN pg_trigger g ON g.tgrelid = w.relation AND g.tgname = w.name
                   WHERE g.tgenabled IN ('D', 'R') OR g.tgfoid <> 'cmq._capture'::regproc) THEN
            PERFORM cmq._note_trouble(t, 'disabled');
            CONTINUE;
        END IF;

        -- A plain ENABLE TRIGGER would hide the writes of a logical subscriber.
        PERFORM cmq._run_as(cmq._owner(w.relation), format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', w.relation, w.name))
        FROM cmq._triggers(t) w JOIN pg_trigger g ON g.tgrelid = w.relation AND g.tgname = w.name
        WHERE g.tgenabled = 'O' AND w.relation = ANY (altered);

        partitions := cmq._partitions(t.relation);
        CONTINUE WHEN partitions @> t.partitions AND partitions <@ t.partitions;
        PERFORM cmq._follow_partitions(t.id);

        -- Rows have come or gone with no trigger firing. Dropping old fixes is housekeeping.
        IF EXISTS (SELECT FROM unnest(partitions) p WHERE p <> ALL (t.partitions) AND pg_relation_size(p) > 0)
           OR NOT (partitions @> t.partitions OR (t.spec ->> 'history')::boolean) THEN
            PERFORM cmq._load(t.id, false);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._altered IS 'Follows renamed columns, disabled triggers, and partitions that come and go.';

CREATE FUNCTION cmq._follow_ddl() RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_follow_ddl';
COMMENT ON FUNCTION cmq._follow_ddl IS 'Calls cmq._dropped, cmq._altered or cmq._retyping, if any table is tracked.';

CREATE EVENT TRIGGER cmq_dropped ON sql_drop EXECUTE FUNCTION cmq._follow_ddl();
CREATE EVENT TRIGGER cmq_altered ON ddl_command_end
WHEN TAG IN ('ALTER TABLE', 'ALTER TRIGGER', 'CREATE TABLE', 'CREATE FOREIGN TABLE', 'CREATE SCHEMA', 'CREATE TRIGGER',
             'DROP TABLE', 'DROP SCHEMA', 'DROP OWNED',
             -- These too can rename a table's column.
             'ALTER TYPE', 'ALTER VIEW', 'ALTER MATERIALIZED VIEW', 'ALTER FOREIGN TABLE')
EXECUTE FUNCTION cmq._follow_ddl();
CREATE EVENT TRIGGER cmq_retyping ON ddl_command_start WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION cmq._follow_ddl();
COMMENT ON EVENT TRIGGER cmq_retyping IS 'Refuses to change the type of a watched column.';
ALTER EVENT TRIGGER cmq_retyping ENABLE ALWAYS;
ALTER EVENT TRIGGER cmq_dropped ENABLE ALWAYS;
ALTER EVENT TRIGGER cmq_altered ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER cmq_dropped IS 'Ends the continuous queries whose tables are dropped.';
COMMENT ON EVENT TRIGGER cmq_altered IS 'Keeps continuous queries in step with ALTER TABLE.';


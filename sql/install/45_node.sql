-- On Citus: what a node does on its coordinator's orders.

CREATE FUNCTION cmq._listing(result regclass, spec jsonb) RETURNS bytea
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_listing';
COMMENT ON FUNCTION cmq._listing IS 'This node''s copy of a result, as changes.';

CREATE FUNCTION cmq._lock_shards(table_ids integer[]) RETURNS void
SET lock_timeout = '1min' LANGUAGE plpgsql AS $$
DECLARE
    copy regclass;
BEGIN
    -- The coordinator keeps writers out, so this waits only for the last of them to commit here.
    FOR copy IN SELECT unnest(cmq._shards_here(t)) FROM cmq._tables t WHERE id = ANY (table_ids) LOOP
        EXECUTE format('LOCK TABLE %s IN SHARE ROW EXCLUSIVE MODE', copy);
    END LOOP;
    PERFORM cmq._await_shards(table_ids);
END
$$;
COMMENT ON FUNCTION cmq._lock_shards IS 'Makes sure that no fix of the tables, and no state, is on its way to this node.';

CREATE FUNCTION cmq._obey_table(table_id integer, relation regclass, spec jsonb) RETURNS void
LANGUAGE sql AS $$
    INSERT INTO cmq._holdings
    SELECT table_id, s.shard FROM cmq._citus_shards() s
    WHERE s.relation = _obey_table.relation AND s.group_id = cmq._citus_group() AND s.shard IS NOT NULL
      AND NOT EXISTS (SELECT FROM cmq._tables WHERE id = table_id);
    INSERT INTO cmq._tables (id, relation, spec, by_request, installed, worker) VALUES (table_id, relation, spec, true, spec -> 'columns', 0)
    ON CONFLICT (id) DO UPDATE SET spec = excluded.spec, installed = excluded.installed;
$$;
COMMENT ON FUNCTION cmq._obey_table IS 'Puts a table of the coordinator''s into this node''s catalog.';

CREATE FUNCTION cmq._obey_query(command jsonb) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    spec jsonb := command -> 'spec' || jsonb_build_object('cluster', 'node', 'name', command -> 'name');
    q cmq._queries := (SELECT x FROM cmq._queries x WHERE id = (command ->> 'id')::integer);
BEGIN
    IF command #>> '{spec,cluster}' = 'merged' THEN
        spec := spec || '{"candidates": "true", "rows": "members"}';
    END IF;
    q := jsonb_populate_record(q, jsonb_build_object(
        'id', command -> 'id', 'objects', spec -> 'objects', 'anchors', spec -> 'anchors', 'kind', spec -> 'kind',
        'spec', spec, 'revision', command -> 'revision', 'owner', command -> 'owner'));

    -- With its own copy of the result, a node can tell what is new after a restart.
    IF q.result IS NULL THEN
        q.result := cmq._create_result(cmq._owner('cmq._queries'), 'cmq', '_result_' || q.id, q);
    END IF;
    DELETE FROM cmq._queries WHERE id = q.id;
    INSERT INTO cmq._queries VALUES (q.*);
    PERFORM cmq._check_anchors_here(q.objects) WHERE cmq._shards_here(cmq._table_of(q.objects)) <> '{}';
    RETURN command || jsonb_build_object('spec', spec);
END
$$;
COMMENT ON FUNCTION cmq._obey_query IS 'Puts a query of the coordinator''s into this node''s catalog, and returns the order for the worker.';

CREATE FUNCTION cmq._freeze(q cmq._queries) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    trouble text;
BEGIN
    EXECUTE format('LOCK TABLE %s IN SHARE MODE', q.result);
    trouble := cmq._flush(-1, '1 minute');  -- the id of no query, since this one is now locked out
    PERFORM cmq._fail('object_not_in_prerequisite_state', format('a node cannot list its part of "%s": %s', q.spec ->> 'name', trouble),
                      'Try again once cmq.sync() returns.')
    WHERE trouble IS NOT NULL;
END
$$;
COMMENT ON FUNCTION cmq._freeze IS 'Holds this node''s copy of a result still until commit, with each change to it sent.';

CREATE FUNCTION cmq._carry_out(command jsonb) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    what text := command ->> 'order';
    subject integer := (command ->> 'id')::integer;
    q cmq._queries := (SELECT x FROM cmq._queries x WHERE id = subject);
BEGIN
    IF what = 'table' THEN
        PERFORM cmq._obey_table(subject, (command ->> 'relation')::regclass, command -> 'spec');
    ELSIF what = 'query' THEN
        command := cmq._obey_query(command);
    ELSIF what = 'drop' THEN
        DELETE FROM cmq._queries WHERE id = subject;
        DELETE FROM cmq._tables WHERE id = subject;
        PERFORM cmq._run_as(cmq._owner(q.result), 'DROP TABLE ' || q.result);
    END IF;
    -- A user's own DDL holds its locks through another connection, which this one would wait for.
    IF what IN ('table', 'query', 'load', 'freeze') AND NOT command ? 'locked' THEN
        PERFORM cmq._lock_shards(ARRAY(SELECT unnest(ARRAY[objects, anchors]) FROM cmq._queries WHERE id = subject) || subject);
    END IF;
    CASE what
    WHEN 'load' THEN
        PERFORM cmq._load_from(subject, (command ->> 'values_only')::boolean, cmq._shards_here(cmq._table_of(subject)));
    WHEN 'advance' THEN
        PERFORM cmq._send_time(0::smallint, subject, (command ->> 'until')::timestamptz);
    WHEN 'freeze' THEN
        PERFORM cmq._freeze(q);
    WHEN 'owner' THEN
        UPDATE cmq._queries SET owner = (command ->> 'owner')::regrole WHERE id = subject;
        PERFORM cmq._wake();
    ELSE
        PERFORM cmq._send(0::smallint, command::text);
    END CASE;
END
$$;
COMMENT ON FUNCTION cmq._carry_out IS 'Carries out an order of the coordinator''s.';

CREATE FUNCTION cmq._enlist() RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    here integer := cmq._citus_group();
    command jsonb;
BEGIN
    IF EXISTS (SELECT FROM cmq._membership WHERE group_id = here) THEN
        RETURN;
    END IF;
    LOCK TABLE cmq._membership IN EXCLUSIVE MODE;
    IF EXISTS (SELECT FROM cmq._membership WHERE group_id = here) THEN
        RETURN;
    END IF;
    PERFORM cmq._fail('object_not_in_prerequisite_state', format('a node tracks a table of its own, "%s"', cmq._name(relation)),
                      'Remove its queries and untrack it, with the server outside the cluster.')
    FROM cmq._tables t WHERE NOT cmq._is_mirrored(t);

    -- A node that was removed and added again has missed orders.
    PERFORM cmq._carry_out(jsonb_build_object('order', 'drop', 'id', id))
    FROM (SELECT id FROM cmq._queries UNION ALL SELECT id FROM cmq._tables ORDER BY id DESC) x;
    DELETE FROM cmq._membership;
    INSERT INTO cmq._membership VALUES (here);
    IF (SELECT known::boolean FROM cmq._ask(0, '1 minute', 'SELECT to_regproc(''cmq._mirror_orders'') IS NOT NULL') known) THEN
        FOR command IN SELECT given::jsonb FROM cmq._ask(0, '1 minute', 'SELECT cmq._mirror_orders()') given LOOP
            -- The caller's transaction may have dropped a table.
            CONTINUE WHEN command ? 'relation' AND to_regclass(command ->> 'relation') IS NULL;
            CONTINUE WHEN command ->> 'order' = 'query' AND EXISTS (
                SELECT FROM jsonb_each_text(command -> 'spec') WHERE key IN ('objects', 'anchors') AND value NOT IN (SELECT id::text FROM cmq._tables));
            PERFORM cmq._carry_out(command);
        END LOOP;
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._enlist IS 'On a node that is new to the cluster, starts the tables and queries that the coordinator has committed.';

CREATE FUNCTION cmq._obey(command jsonb) RETURNS void
SET search_path = pg_catalog, pg_temp LANGUAGE sql AS $$
    SELECT cmq._enlist();
    SELECT cmq._carry_out(command);
$$;
COMMENT ON FUNCTION cmq._obey IS 'What cmq._mirror calls on each node.';

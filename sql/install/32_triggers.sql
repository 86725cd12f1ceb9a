CREATE FUNCTION cmq._partitions(relation regclass) RETURNS regclass[]
STABLE LANGUAGE sql AS $$
    -- pg_partition_tree would lock them.
    WITH RECURSIVE tree AS (
        SELECT relation::oid AS member
        UNION ALL
        SELECT i.inhrelid FROM tree JOIN pg_inherits i ON i.inhparent = tree.member)
    SELECT coalesce(array_agg(c.oid::regclass ORDER BY c.oid), '{}')
    FROM tree JOIN pg_class c ON c.oid = tree.member
    WHERE c.relispartition AND c.relkind <> 'p' AND c.oid <> relation
$$;
COMMENT ON FUNCTION cmq._partitions IS 'The partitions that hold a table''s rows.';

CREATE FUNCTION cmq._triggers(t cmq._tables) RETURNS TABLE (relation regclass, event text, name text)
STABLE LANGUAGE sql AS $$
    SELECT relation, event, format('cmq_%s_%s', t.id, event)
    FROM unnest(t.relation || t.partitions) relation, unnest('{insert,update,delete,truncate}'::text[]) event
    WHERE event IN ('insert', 'truncate') OR NOT (t.spec ->> 'history')::boolean
$$;
COMMENT ON FUNCTION cmq._triggers IS 'The triggers that a tracked table and its partitions should have.';

CREATE FUNCTION cmq._create_trigger(t cmq._tables, relation regclass, event text, name text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    old_id text := format('OLD.%I', cmq._role_column(t.spec, 'id'));
    new_row text := (SELECT string_agg(format('NEW.%I', c ->> 'name'), ', ' ORDER BY n)
                     FROM jsonb_array_elements(t.spec -> 'columns') WITH ORDINALITY AS x (c, n));
    condition text := CASE event
        WHEN 'insert' THEN format('cmq._inserted(%s, NEW.tableoid, %s)', t.id, new_row)
        WHEN 'update' THEN format('cmq._updated(%s, NEW.tableoid, %s, %s)', t.id, old_id, new_row)
        WHEN 'delete' THEN format('cmq._deleted(%s, OLD.tableoid, %s)', t.id, old_id) END;
BEGIN
    EXECUTE format('CREATE OR REPLACE TRIGGER %I %s EXECUTE FUNCTION cmq._capture(%s)', name,
                   CASE event WHEN 'truncate' THEN format('BEFORE TRUNCATE ON %s', relation)
                              ELSE format('AFTER %s ON %s FOR EACH ROW WHEN (%s)', event, relation, condition) END,
                   t.id);
    -- A logical subscriber fires no others.
    EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', relation, name);
END
$$;
COMMENT ON FUNCTION cmq._create_trigger IS 'Makes or replaces one trigger of a tracked table.';

CREATE FUNCTION cmq._drop_triggers(table_id integer, kept regclass[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    g record;
BEGIN
    FOR g IN SELECT tgname, tgrelid::regclass FROM pg_trigger
             WHERE tgname ~ format('^cmq_%s_[a-z]+$', table_id) AND tgparentid = 0 AND tgrelid <> ALL (kept)
               AND tgfoid = 'cmq._capture'::regproc LOOP
        EXECUTE format('DROP TRIGGER %I ON %s', g.tgname, g.tgrelid);
    END LOOP;
END
$$;
COMMENT ON FUNCTION cmq._drop_triggers IS 'Drops a tracked table''s triggers from all but these relations.';

CREATE FUNCTION cmq._follow_partitions(table_id integer) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(table_id);
    known regclass[] := t.partitions;
BEGIN
    UPDATE cmq._tables SET partitions = cmq._partitions(relation) WHERE id = table_id RETURNING * INTO t;
    PERFORM cmq._fail('feature_not_supported',
                      format('partition "%s" of table "%s" is a foreign table', relname, cmq._name(t.relation)),
                      'A tracked table needs ordinary partitions, whose every write its triggers see.')
    FROM pg_class WHERE oid = ANY (t.partitions) AND relkind = 'f';
    PERFORM cmq._drop_triggers(t.id, t.relation || t.partitions);

    -- PostgreSQL copies row triggers to partitions by itself.
    PERFORM cmq._create_trigger(t, relation, event, name) FROM cmq._triggers(t)
    WHERE event = 'truncate' AND relation <> t.relation AND relation <> ALL (coalesce(known, '{}'));
END
$$;
COMMENT ON FUNCTION cmq._follow_partitions IS 'Gives new partitions their TRUNCATE trigger, and takes it from detached ones.';

CREATE FUNCTION cmq._install(table_id integer, reload boolean DEFAULT false, prune boolean DEFAULT true) RETURNS void
STRICT LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(table_id);
    used text[] := ARRAY(SELECT cmq._keys(q.spec) FROM cmq._queries q
                         WHERE table_id IN (q.objects, q.anchors)
                           AND jsonb_path_exists(t.spec, '$.columns[*].key')) || cmq._own_keys(t.spec);
    columns jsonb := (SELECT jsonb_agg(c ORDER BY n)
                      FROM jsonb_array_elements(t.spec -> 'columns') WITH ORDINALITY AS x (c, n)
                      WHERE NOT (prune AND c ? 'key') OR c ->> 'key' = ANY (used));
    mend boolean := t.installed IS NULL OR t.trouble IS NOT NULL;
BEGIN
    -- A network keeps its edges compactly. They become objects too only once something needs that.
    IF t.spec ->> 'edges' = 'only' AND (t.by_request OR EXISTS (SELECT FROM cmq._queries WHERE t.id IN (objects, anchors))) THEN
        t.spec := t.spec || '{"edges": "too"}';
        reload := true;
    END IF;
    IF columns = t.installed AND columns = t.spec -> 'columns' AND NOT mend AND NOT reload THEN
        RETURN;
    END IF;
    PERFORM cmq._require(jsonb_array_length(columns) <= 90,
                         format('the queries on table "%s" read more than 90 columns', cmq._name(t.relation)),
                         'Combine some in a generated column.');
    PERFORM cmq._check_column(t.relation, c ->> 'name', c ->> 'role', (c ->> 'role') || '_column')
    FROM jsonb_array_elements(columns) c;

    t.spec := t.spec || jsonb_build_object('columns', columns);
    UPDATE cmq._tables SET spec = t.spec, installed = columns, trouble = NULL, partitions = NULL WHERE id = table_id;
    PERFORM cmq._create_trigger(t, relation, event, name) FROM cmq._triggers(t) WHERE relation = t.relation;
    PERFORM cmq._follow_partitions(table_id);
    PERFORM cmq._order('table', table_id, jsonb_build_object('spec', t.spec));
    IF mend OR reload THEN
        PERFORM cmq._load(table_id, false);
    ELSIF NOT t.installed @> columns THEN
        PERFORM cmq._load(table_id, true);
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._install IS 'Makes a table''s triggers, and the worker''s copy of it, fit its spec and queries.';


-- A table's spec lists its captured columns as {role, name, key}. The id, the position and the time
-- come first and have no key. A query's spec names the others by key, so they can be renamed.

CREATE FUNCTION cmq._role_column(spec jsonb, role text) RETURNS text
IMMUTABLE LANGUAGE sql AS $$
    SELECT c ->> 'name' FROM jsonb_array_elements(spec -> 'columns') c WHERE c ->> 'role' = role
$$;
COMMENT ON FUNCTION cmq._role_column IS 'The name of the id, geom, lon, lat or time column.';

CREATE FUNCTION cmq._key_column(spec jsonb, key text) RETURNS text
IMMUTABLE LANGUAGE sql AS $$
    SELECT c ->> 'name' FROM jsonb_array_elements(spec -> 'columns') c WHERE c ->> 'key' = key
$$;
COMMENT ON FUNCTION cmq._key_column IS 'The present name of a captured column.';

CREATE FUNCTION cmq._keys(spec jsonb) RETURNS SETOF text
IMMUTABLE LANGUAGE sql AS $$
    SELECT value FROM jsonb_each_text(spec) WHERE key LIKE '%\_key'
    UNION
    SELECT jsonb_path_query(spec, '$.*[*].key') #>> '{}'
$$;
COMMENT ON FUNCTION cmq._keys IS 'The keys of the captured columns that a query reads.';

CREATE FUNCTION cmq._check_column(relation regclass, column_name text, role text, argument text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    a record;
    fits boolean;
    wanted text;
BEGIN
    SELECT * INTO a FROM cmq._attributes(relation) WHERE name = column_name;
    IF NOT FOUND THEN
        PERFORM cmq._fail('undefined_column',
                          format('column "%s" of table "%s" does not exist', column_name, cmq._name(relation)),
                          format('Check the argument "%s". Column names are case-sensitive here.', argument));
    END IF;
    CASE role
    WHEN 'id' THEN
        fits := cmq._id_kind(a.base_type) IS NOT NULL AND a.deterministic;
        wanted := 'smallint, integer, bigint, uuid, or text or varchar with a deterministic collation';
    WHEN 'geom', 'wkb' THEN
        fits := a.base_type IN (cmq._gis('geometry')::regtype, cmq._gis('geography')::regtype);
        wanted := 'geometry or geography';
    WHEN 'lon', 'lat', 'number' THEN
        fits := a.base_type = ANY ('{int2,int4,int8,float4,float8,numeric}'::regtype[]);
        wanted := 'an integer, floating-point or numeric type';
    WHEN 'time' THEN
        fits := a.base_type = ANY ('{timestamptz,timestamp}'::regtype[]);
        wanted := 'timestamptz, or timestamp in UTC';
    WHEN 'node' THEN
        fits := cmq._id_kind(a.base_type) IS NOT DISTINCT FROM 'integer';
        wanted := 'smallint, integer or bigint';
    WHEN 'integers' THEN
        fits := a.base_type = ANY ('{int2,int4,int8,int2[],int4[],int8[]}'::regtype[]);
        wanted := 'an integer type, or an array of one';
    WHEN 'match' THEN
        fits := a.deterministic AND (cmq._id_kind(a.base_type) IS NOT NULL
            OR a.base_type = ANY ('{bool,date,timestamp,timestamptz,bytea}'::regtype[])
            OR (SELECT typtype = 'e' FROM pg_type WHERE oid = a.base_type));
        wanted := 'an integer type, text, varchar, uuid, an enum, boolean, date, timestamp or bytea';
    ELSE
        fits := true;
    END CASE;
    IF NOT fits THEN
        PERFORM cmq._fail('datatype_mismatch',
                          format('column "%s" of table "%s" has type %s', column_name, cmq._name(relation), a.type),
                          format('The argument "%s" needs %s.', argument, wanted));
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._check_column IS 'Refuses a column that is missing, or of no use in its role.';

CREATE FUNCTION cmq._capture_column(table_id integer, column_name text, role text, argument text) RETURNS jsonb
STRICT LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(table_id);
    key jsonb;
BEGIN
    PERFORM cmq._check_column(t.relation, column_name, role, argument);
    SELECT c -> 'key' INTO key FROM jsonb_array_elements(t.spec -> 'columns') c
    WHERE c ->> 'name' = column_name AND c ->> 'role' = role;
    IF NOT FOUND THEN
        key := to_jsonb(nextval('cmq._ids'));
        UPDATE cmq._tables
        SET spec = jsonb_insert(spec, '{columns,-1}',
                                jsonb_build_object('role', role, 'name', column_name, 'key', key), true)
        WHERE id = table_id;
    END IF;
    RETURN key;
END
$$;
COMMENT ON FUNCTION cmq._capture_column IS 'The key under which a column is captured, once cmq._install has run.';

CREATE FUNCTION cmq._take_column(spec jsonb, args jsonb, argument text, member text, table_id integer, role text)
RETURNS jsonb LANGUAGE sql AS $$
    SELECT CASE WHEN args ? argument
                THEN cmq._set(spec, member, cmq._capture_column(table_id, args ->> argument, role, argument))
                ELSE spec END
$$;
COMMENT ON FUNCTION cmq._take_column IS 'Captures the column that an argument names, and puts its key into a spec.';

CREATE FUNCTION cmq._check_readable(reader oid, table_id integer, keys text[]) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    t cmq._tables := cmq._table_of(table_id);
    denied text;
BEGIN
    SELECT c ->> 'name' INTO denied FROM jsonb_array_elements(t.spec -> 'columns') c
    WHERE (NOT c ? 'key' OR c ->> 'key' = ANY (keys)
           OR (t.spec ->> 'predict' = 'true' AND c ->> 'key' IN (t.spec ->> 'speed_key', t.spec ->> 'heading_key', t.spec ->> 'route_key')))
      AND NOT has_column_privilege(reader, t.relation, c ->> 'name', 'SELECT');
    IF FOUND THEN
        PERFORM cmq._fail('insufficient_privilege',
                          format('permission denied for column "%s" of table "%s"', denied, cmq._name(t.relation)),
                          'A query needs SELECT on each column that it reads.');
    END IF;
    IF EXISTS (SELECT FROM pg_class c, pg_roles r
               WHERE c.oid = t.relation AND r.oid = reader AND c.relrowsecurity AND NOT r.rolsuper AND NOT r.rolbypassrls
                 AND (c.relforcerowsecurity OR NOT pg_has_role(reader, c.relowner, 'USAGE'))) THEN
        PERFORM cmq._fail('insufficient_privilege',
                          format('table "%s" has row-level security', cmq._name(t.relation)),
                          'A query sees every row. Let a role that bypasses the policies own it, and put policies on its result.');
    END IF;
END
$$;
COMMENT ON FUNCTION cmq._check_readable IS 'Refuses a role that may not read a table''s positions and these columns in every row.';


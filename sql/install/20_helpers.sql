CREATE FUNCTION cmq._fail(code text, message text, hint text) RETURNS void
LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION USING ERRCODE = code, MESSAGE = message, HINT = hint;
END
$$;
COMMENT ON FUNCTION cmq._fail IS 'Raises an error with a hint.';

CREATE FUNCTION cmq._require(holds boolean, message text, hint text) RETURNS void
LANGUAGE sql AS $$
    SELECT cmq._fail('invalid_parameter_value', message, hint) WHERE holds IS NOT TRUE
$$;
COMMENT ON FUNCTION cmq._require IS 'Refuses an argument unless the condition holds.';

CREATE FUNCTION cmq._required(args jsonb, name text) RETURNS text
LANGUAGE sql AS $$
    SELECT cmq._require(args ->> name IS NOT NULL, format('argument "%s" is missing or NULL', name),
                        format('Give it, as in %s => ....', name));
    SELECT args ->> name;
$$;
COMMENT ON FUNCTION cmq._required IS 'An argument that must be given.';

CREATE FUNCTION cmq._set(spec jsonb, name text, value jsonb) RETURNS jsonb
IMMUTABLE LANGUAGE sql AS $$
    SELECT CASE WHEN value IS NULL OR value = 'null' THEN spec - name
                ELSE spec || jsonb_build_object(name, value) END
$$;
COMMENT ON FUNCTION cmq._set IS 'Sets a member of a spec, or with NULL removes it.';

CREATE FUNCTION cmq._take(spec jsonb, args jsonb, VARIADIC names text[]) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY names LOOP
        IF args ? name THEN
            spec := cmq._set(spec, name, args -> name);
        END IF;
    END LOOP;
    RETURN spec;
END
$$;
COMMENT ON FUNCTION cmq._take IS 'Copies those of the arguments that were given into a spec.';

CREATE FUNCTION cmq._take_amounts(spec jsonb, args jsonb, VARIADIC names text[]) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    name text;
    amount float8;
BEGIN
    FOREACH name IN ARRAY names LOOP
        amount := (args ->> name)::float8;
        PERFORM cmq._require(amount IS NULL OR (amount >= 0 AND amount < 'Infinity'),
                             format('argument "%s" is %s', name, amount),
                             'Give a finite number that is not negative.');
    END LOOP;
    RETURN cmq._take(spec, args, VARIADIC names);
END
$$;
COMMENT ON FUNCTION cmq._take_amounts IS 'Checks and copies distances and speeds.';

CREATE FUNCTION cmq._take_spans(spec jsonb, args jsonb, VARIADIC names text[]) RETURNS jsonb
LANGUAGE plpgsql AS $$
DECLARE
    name text;
    seconds numeric;
BEGIN
    FOREACH name IN ARRAY names LOOP
        CONTINUE WHEN NOT args ? name;
        seconds := extract(epoch FROM (args ->> name)::interval);
        PERFORM cmq._require(seconds IS NULL OR seconds >= 0, format('argument "%s" is negative', name),
                             'Give an interval such as ''30 seconds''.');
        spec := cmq._set(spec, name, to_jsonb(trim_scale(seconds)));
    END LOOP;
    RETURN spec;
END
$$;
COMMENT ON FUNCTION cmq._take_spans IS 'Checks intervals, and copies them as seconds.';

CREATE FUNCTION cmq._gis(name text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format('%s.%s', extnamespace::regnamespace, name) FROM pg_extension WHERE extname = 'postgis'
$$;
COMMENT ON FUNCTION cmq._gis IS 'A name of PostGIS''s, in whichever schema that is.';

CREATE FUNCTION cmq._st(name text, VARIADIC arguments text[]) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format('%s(%s)', cmq._gis('ST_' || name), array_to_string(arguments, ', '))
$$;
COMMENT ON FUNCTION cmq._st IS 'The SQL of a call of a PostGIS function.';

CREATE FUNCTION cmq._as(sql text, type text) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT format('%s::%s', sql, cmq._gis(type))
$$;
COMMENT ON FUNCTION cmq._as IS 'The SQL of a cast to geometry or geography.';

CREATE FUNCTION cmq._evaluate(sql text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
    value text;
BEGIN
    EXECUTE format('SELECT (%s)::text', sql) INTO value;
    RETURN value;
END
$$;
COMMENT ON FUNCTION cmq._evaluate IS 'The value of an expression that holds no code of a user''s.';

CREATE FUNCTION cmq._attributes(relation regclass)
RETURNS TABLE (name text, type text, base_type regtype, typmod integer, collation_name text, deterministic boolean)
STABLE LANGUAGE sql AS $$
    WITH RECURSIVE unwrapped AS (
        SELECT attnum, atttypid AS type, atttypmod AS typmod
        FROM pg_attribute WHERE attrelid = relation AND attnum > 0 AND NOT attisdropped
        UNION ALL
        SELECT u.attnum, t.typbasetype, t.typtypmod
        FROM unwrapped u JOIN pg_type t ON t.oid = u.type AND t.typtype = 'd')
    SELECT a.attname, format_type(a.atttypid, a.atttypmod), u.type, u.typmod,
           nullif(a.attcollation, 0)::regcollation::text, coalesce(c.collisdeterministic, true)
    FROM unwrapped u
    JOIN pg_type t ON t.oid = u.type AND t.typtype <> 'd'
    JOIN pg_attribute a ON a.attrelid = relation AND a.attnum = u.attnum
    LEFT JOIN pg_collation c ON c.oid = a.attcollation
$$;
COMMENT ON FUNCTION cmq._attributes IS 'A table''s columns, with the types under any domains.';

CREATE FUNCTION cmq._id_kind(type regtype) RETURNS text
IMMUTABLE LANGUAGE sql AS $$
    SELECT CASE WHEN type = ANY ('{int2,int4,int8}'::regtype[]) THEN 'integer'
                WHEN type = ANY ('{text,varchar}'::regtype[]) THEN 'text'
                WHEN type = 'uuid'::regtype THEN 'uuid' END
$$;
COMMENT ON FUNCTION cmq._id_kind IS 'How the engine stores an id of this type; NULL if it cannot be one.';

CREATE FUNCTION cmq._owner(relation regclass) RETURNS oid
STABLE LANGUAGE sql AS $$
    SELECT relowner FROM pg_class WHERE oid = relation
$$;
COMMENT ON FUNCTION cmq._owner IS 'The owner of a table; NULL if it is gone.';

CREATE FUNCTION cmq._name(relation regclass) RETURNS text
STABLE LANGUAGE sql AS $$
    SELECT relname::text FROM pg_class WHERE oid = relation
$$;
COMMENT ON FUNCTION cmq._name IS 'The bare name of a table, as messages give it.';

CREATE FUNCTION cmq._table_of(table_id integer) RETURNS cmq._tables
STABLE LANGUAGE sql AS $$
    SELECT t FROM cmq._tables t WHERE id = table_id
$$;
COMMENT ON FUNCTION cmq._table_of IS 'The catalog row of a tracked table.';

-- What the other scripts share.
ALTER DATABASE :"DBNAME" SET jit = off;

CREATE FUNCTION pt(lon float8, lat float8) RETURNS geometry IMMUTABLE LANGUAGE sql RETURN ST_Point(lon, lat, 4326);
CREATE FUNCTION fence() RETURNS geometry IMMUTABLE LANGUAGE sql RETURN ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326);
CREATE FUNCTION inside() RETURNS geometry IMMUTABLE LANGUAGE sql RETURN pt(10.005, 50.005);
CREATE FUNCTION outside() RETURNS geometry IMMUTABLE LANGUAGE sql RETURN pt(10.02, 50.005);

-- So many seconds into a day long ago.
CREATE FUNCTION at(seconds float8) RETURNS timestamptz IMMUTABLE LANGUAGE sql RETURN to_timestamp(1e9 + seconds);

CREATE TABLE places_read (events regclass PRIMARY KEY, seq bigint);

-- The events since the last call, once the worker has caught up, and then any rows of cmq.verify.
CREATE FUNCTION news(query text, more text DEFAULT 'NULL') RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    log regclass := query || '_events';
BEGIN
    PERFORM cmq.sync(query);
    RETURN QUERY EXECUTE format($sql$
        SELECT concat_ws(' ', kind, cause, 'anchor ' || (to_jsonb(e) ->> 'anchor_id'), 'object ' || object_id,
                         'rank ' || (to_jsonb(e) ->> 'rank'), %s)
        FROM %s e, LATERAL (SELECT 'at ' || trim_scale(extract(epoch FROM at) - 1e9) AS time) x
        WHERE seq > coalesce((SELECT seq FROM public.places_read WHERE events = $1), 0) ORDER BY seq$sql$, more, log) USING log;
    INSERT INTO public.places_read SELECT log, last_seq FROM cmq.queries WHERE events = log
    ON CONFLICT (events) DO UPDATE SET seq = excluded.seq;
    RETURN QUERY SELECT 'VERIFY: ' || v::text FROM cmq.verify(query) v;
END
$$;

-- Drops a script's schema, quietly.
CREATE PROCEDURE tidy(name text) LANGUAGE plpgsql SET client_min_messages = warning AS $$
BEGIN
    EXECUTE format('DROP SCHEMA %I CASCADE', name);
END
$$;

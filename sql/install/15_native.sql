CREATE FUNCTION cmq._inserted(integer, oid, VARIADIC "any") RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_inserted';
COMMENT ON FUNCTION cmq._inserted IS 'Records an inserted row. Only a trigger''s condition may call it.';

CREATE FUNCTION cmq._updated(integer, oid, VARIADIC "any") RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_updated';
COMMENT ON FUNCTION cmq._updated IS 'Records an updated row. Only a trigger''s condition may call it.';

CREATE FUNCTION cmq._deleted(integer, oid, VARIADIC "any") RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_deleted';
COMMENT ON FUNCTION cmq._deleted IS 'Records a deleted row. Only a trigger''s condition may call it.';

CREATE FUNCTION cmq._capture() RETURNS trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_capture';
COMMENT ON FUNCTION cmq._capture IS 'Records a TRUNCATE.';

CREATE FUNCTION cmq._load_from(table_id integer, values_only boolean, relations regclass[]) RETURNS void
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_load';
COMMENT ON FUNCTION cmq._load_from IS 'Queues all rows of a tracked table, from itself or from its shards on this server.';

CREATE FUNCTION cmq._send(worker smallint, json_order text, waits boolean DEFAULT false) RETURNS void
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_send';
COMMENT ON FUNCTION cmq._send IS 'Queues an order for a worker, and invalidates cached catalog rows.';

CREATE FUNCTION cmq._send_time(worker smallint, table_id integer, until timestamptz) RETURNS void
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_send_time';
COMMENT ON FUNCTION cmq._send_time IS 'Queues an advance of a data clock.';

CREATE FUNCTION cmq._run_as(role oid, sql text) RETURNS void
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_run_as';
COMMENT ON FUNCTION cmq._run_as IS 'Runs SQL as a role, restricted and with a fixed search_path.';

-- PostGIS's high costs would have JIT compile even a tiny verification, for seconds.
CREATE FUNCTION cmq._rows_as(role oid, sql text) RETURNS SETOF record
STRICT SET jit = off LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_run_as';
COMMENT ON FUNCTION cmq._rows_as IS 'The rows of a SELECT that is run as cmq._run_as would.';

CREATE FUNCTION cmq._parse_filter(role oid, search_path text, relation regclass, label text, filter text,
                                  OUT sql text, OUT columns text[])
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_parse_filter';
COMMENT ON FUNCTION cmq._parse_filter IS 'Checks a filter, qualifies its names and lists its columns.';

CREATE FUNCTION cmq._check_can_wait() RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_check_can_wait';
COMMENT ON FUNCTION cmq._check_can_wait IS 'Raises an error where waiting for the worker cannot help.';

CREATE FUNCTION cmq._await(worker smallint, query_id integer, deadline timestamptz) RETURNS integer
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_await';
COMMENT ON FUNCTION cmq._await IS 'Waits for a worker: 0 when done, else -1 or the id of a query that is locked out.';

CREATE FUNCTION cmq._readable(table_id integer) RETURNS boolean
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_readable';
COMMENT ON FUNCTION cmq._readable IS 'Whether the caller may read every position of a tracked table. Starts the worker if none runs.';

CREATE FUNCTION cmq._counters(table_id integer, OUT object_count bigint, OUT fixes bigint,
                              OUT safe_region_hits bigint, OUT late bigint, OUT rejected bigint,
                              OUT memory_bytes bigint)
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_counters';
COMMENT ON FUNCTION cmq._counters IS 'A tracked table''s counters, from shared memory.';

CREATE FUNCTION cmq._waiting_pairs(query_id integer, anchor_kind text, object_kind text)
RETURNS TABLE (anchor_id text, object_id text)
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_waiting_pairs';
COMMENT ON FUNCTION cmq._waiting_pairs IS 'For a role that may read a query and its tables: the pairs whose change debounce is holding back.';

CREATE FUNCTION cmq.unchanged(anyelement) RETURNS anyelement
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_unchanged';
COMMENT ON FUNCTION cmq.unchanged IS 'The default of an argument that keeps its setting when left out, and clears it when NULL.';

CREATE FUNCTION cmq.shape_problem(shape geometry, lon_lat boolean, geodesic boolean) RETURNS text
IMMUTABLE STRICT PARALLEL SAFE COST 5000 LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_shape_problem';
COMMENT ON FUNCTION cmq.shape_problem IS 'Why a geometry cannot be an anchor, or NULL. Unlike ST_IsValidReason, it can judge great-circle edges.';


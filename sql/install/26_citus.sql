-- All that the SQL reads of Citus's catalog. The SET clauses keep these bodies from being inlined,
-- and so from being parsed, where Citus is absent. Those that are called often are PL/pgSQL, which
-- keeps its plans.

CREATE FUNCTION cmq._citus_group() RETURNS integer
STABLE SET search_path = pg_catalog LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT groupid FROM pg_dist_local_group);
END
$$;
COMMENT ON FUNCTION cmq._citus_group IS 'This server''s number in its cluster. The coordinator''s is 0.';

CREATE FUNCTION cmq._citus_servers()
RETURNS TABLE (group_id integer, name text, conninfo text, is_ready boolean, has_shards boolean)
STABLE SET search_path = pg_catalog LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT n.groupid, format('%s:%s', n.nodename, n.nodeport),
           concat_ws(' ', current_setting('citus.node_conninfo'),
                     (SELECT authinfo FROM pg_dist_authinfo WHERE nodeid IN (0, n.nodeid) AND rolename = current_user
                      ORDER BY nodeid DESC LIMIT 1),
                     (SELECT string_agg(format('%s=''%s''', key, regexp_replace(value, '[\\'']', '\\\&', 'g')), ' ')
                      FROM (VALUES ('host', n.nodename), ('port', n.nodeport::text), ('dbname', current_database()::text),
                                   ('user', current_user::text)) AS x (key, value))),
           n.isactive AND n.hasmetadata, EXISTS (SELECT FROM pg_dist_placement p WHERE p.groupid = n.groupid)
    FROM pg_dist_node n WHERE n.noderole = 'primary' ORDER BY n.groupid;
END
$$;
COMMENT ON FUNCTION cmq._citus_servers IS 'The coordinator and the nodes, and how Citus would connect to each.';

CREATE FUNCTION cmq._citus_table(relation regclass, OUT sort text, OUT distributed_by text, OUT colocation integer, OUT is_new boolean)
STABLE SET search_path = pg_catalog LANGUAGE sql AS $$
    SELECT CASE WHEN partmethod = 'h' AND repmodel = 's' THEN 'distributed'
                WHEN partmethod = 'h' THEN 'replicated'
                WHEN repmodel = 't' THEN 'reference'
                WHEN partmethod = 'n' AND colocationid = 0 THEN 'local'
                ELSE 'other' END,
           CASE partmethod WHEN 'h' THEN column_to_column_name(logicalrelid, partkey) END, colocationid, age(xmin) <= 0
    FROM pg_dist_partition WHERE logicalrelid = relation
$$;
COMMENT ON FUNCTION cmq._citus_table IS 'How Citus keeps a table; NULLs for an ordinary one.';

CREATE FUNCTION cmq._citus_shards()
RETURNS TABLE (relation regclass, shard_id bigint, shard integer, colocation integer, group_id integer)
STABLE SET search_path = pg_catalog LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT logicalrelid, shardid, shardminvalue::integer, colocationid, groupid
    FROM pg_dist_partition JOIN pg_dist_shard USING (logicalrelid) JOIN pg_dist_placement USING (shardid);
END
$$;
COMMENT ON FUNCTION cmq._citus_shards IS 'Where each shard is. The least hash value that it holds names it, and those that move with it.';

CREATE FUNCTION cmq._citus_table_of(shard regclass) RETURNS regclass
STABLE STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_citus_table_of';
COMMENT ON FUNCTION cmq._citus_table_of IS 'The table of which a relation is a shard; 0 for one that only has the name.';

CREATE FUNCTION cmq._citus_shard_here(relation regclass, shard_id bigint) RETURNS regclass
STABLE SET search_path = pg_catalog LANGUAGE sql AS $$
    SELECT copy FROM shard_name(relation, shard_id) name,
                     to_regclass(CASE WHEN cardinality(parse_ident(name)) = 1 THEN 'public.' ELSE '' END || name) copy
    WHERE cmq._citus_table_of(copy) = relation
$$;
COMMENT ON FUNCTION cmq._citus_shard_here IS 'This server''s copy of a shard, if it has one.';

CREATE FUNCTION cmq._citus_role() RETURNS text
STABLE LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_citus_role';
COMMENT ON FUNCTION cmq._citus_role IS '''coordinator'' or ''node'', or ''none'' without Citus.';

CREATE FUNCTION cmq._wrote_to_nodes() RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_wrote_to_nodes';
COMMENT ON FUNCTION cmq._wrote_to_nodes IS 'Whether this transaction has written to a table on another server.';

CREATE FUNCTION cmq._use_one_connection() RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_use_one_connection';
COMMENT ON FUNCTION cmq._use_one_connection IS 'Keeps Citus to one connection to each node for the rest of the transaction.';

CREATE FUNCTION cmq._command_nodes(sql text) RETURNS void
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_command_nodes';
COMMENT ON FUNCTION cmq._command_nodes IS 'Runs SQL on every node, as part of this transaction.';

CREATE FUNCTION cmq._remote(conninfo text, deadline timestamptz, sql text, parameters text[]) RETURNS SETOF text
STRICT LANGUAGE c AS 'MODULE_PATHNAME', 'cmq_remote';
COMMENT ON FUNCTION cmq._remote IS 'The first column of a SELECT that another server runs in a transaction of its own.';

CREATE FUNCTION cmq._ask(group_id integer, timeout interval, sql text, VARIADIC parameters text[] DEFAULT '{}') RETURNS SETOF text
LANGUAGE plpgsql AS $$
DECLARE
    server record;
BEGIN
    SELECT * INTO STRICT server FROM cmq._citus_servers() s WHERE s.group_id = _ask.group_id;
    RETURN QUERY SELECT * FROM cmq._remote(server.conninfo, clock_timestamp() + timeout, sql, parameters);
EXCEPTION WHEN connection_failure THEN
    PERFORM cmq._fail('connection_failure',
                      format('%s %s gave no answer: %s', CASE group_id WHEN 0 THEN 'coordinator' ELSE 'node' END, server.name, SQLERRM),
                      'Check that it is up, and that citus.node_conninfo and pg_dist_authinfo let this server connect to it.');
END
$$;
COMMENT ON FUNCTION cmq._ask IS 'cmq._remote to a server of the cluster, which an error names.';

CREATE FUNCTION cmq._nodes() RETURNS TABLE (group_id integer, name text)
STABLE LANGUAGE sql AS $$
    SELECT group_id, name FROM cmq._citus_servers() WHERE group_id <> 0 AND (is_ready OR has_shards)
$$;
COMMENT ON FUNCTION cmq._nodes IS 'The servers that may hold shards.';

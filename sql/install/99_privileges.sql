-- Internal functions trust their arguments. Default privileges may have granted them to anyone.
DO $$
DECLARE
    statement text;
BEGIN
    FOR statement IN
        SELECT format('REVOKE ALL ON %s %s FROM %s', sort, name,
                      CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
        FROM (SELECT 'FUNCTION', oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner))
              FROM pg_proc WHERE pronamespace = 'cmq'::regnamespace AND proname LIKE '\_%'
              UNION ALL
              SELECT 'TABLE', oid::regclass::text, relowner, relacl
              FROM pg_class WHERE relnamespace = 'cmq'::regnamespace AND relname LIKE '\_%') AS x (sort, name, owner, acl),
             aclexplode(acl)
        WHERE grantee <> owner
    LOOP
        EXECUTE statement;
    END LOOP;
END
$$;

-- These check for themselves who calls them.
GRANT EXECUTE ON FUNCTION cmq._inserted, cmq._updated, cmq._deleted, cmq._capture, cmq._readable, cmq._counters, cmq._waiting_pairs,
    cmq._guide_counters, cmq._worker_pid, cmq._survey, cmq._citus_role, cmq._gathered TO PUBLIC;

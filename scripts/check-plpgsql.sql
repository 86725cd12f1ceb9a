-- Has plpgsql_check read every PL/pgSQL function of the extension, and fails on any finding.
-- Those that read Citus's catalog cannot be checked without it.
SET client_min_messages = warning;
CREATE EXTENSION continuous_mq CASCADE;
CREATE EXTENSION plpgsql_check;

DO $$
DECLARE
    findings text := (
        SELECT string_agg(format('%s, line %s: %s', p.oid::regproc, c.lineno, c.message), E'\n')
        FROM pg_proc p, plpgsql_check_function_tb(p.oid, fatal_errors => false, extra_warnings => false) c
        WHERE p.pronamespace = 'cmq'::regnamespace AND p.prosrc NOT LIKE '%pg\_dist\_%'
          AND p.prolang = (SELECT oid FROM pg_language WHERE lanname = 'plpgsql'));
BEGIN
    IF findings IS NOT NULL THEN
        RAISE E'plpgsql_check:\n%', findings;
    END IF;
END
$$;

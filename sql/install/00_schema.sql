\echo Use "CREATE EXTENSION continuous_mq CASCADE" to load this file. \quit

-- Made here, and not by the control file, so that a schema that someone else owns is never used.
CREATE SCHEMA cmq;
GRANT USAGE ON SCHEMA cmq TO PUBLIC;
COMMENT ON SCHEMA cmq IS 'Continuous queries over moving objects. Names that start with an underscore are internal.';

-- A public function with LANGUAGE c and the symbol cmq_gateway runs cmq._<its name>(caller, args)
-- as the extension's owner, with search_path = pg_catalog. args holds each argument as text.


-- Wrong calls.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA errors;
SET search_path = errors, public;

CREATE TABLE v (id integer PRIMARY KEY, kind text, weight numeric, at timestamptz, geom geometry(Point, 4326));
CREATE TABLE z (id integer PRIMARY KEY, kind integer, geom geometry(Polygon, 4326));
CREATE TABLE pings (device float8, a geometry(Point, 4326), b geography);
CREATE TABLE plain (id integer PRIMARY KEY, x text);
CREATE TABLE flat (id integer PRIMARY KEY, geom geometry);
CREATE VIEW seen AS TABLE v;

SELECT cmq.track(NULL);
SELECT cmq.track('seen');
SELECT cmq.track('pings');
SELECT cmq.track('pings', id_column => 'device', geom_column => 'a');
SELECT cmq.track('pings', id_column => 'device');
SELECT cmq.track('plain');
SELECT cmq.track('plain', lon_column => 'id');
SELECT cmq.track('plain', lon_column => 'id', lat_column => 'x');
SELECT cmq.track('v', geom_column => 'Geom');
SELECT cmq.track('v', history => true);
SELECT cmq.track('v', clock => 'data');
SELECT cmq.track('v', clock => 'wall');
SELECT cmq.track('v', max_speed => -1);
SELECT cmq.track('v', expire_after => '0');
SELECT cmq.untrack('v');
SELECT * FROM cmq.positions('v');
SELECT cmq.track('flat');

SELECT cmq.watch_within(NULL, 'v', area => fence());
SELECT cmq.watch_within('v', 'v', area => fence());
SELECT cmq.watch_within('pg_temp.q', 'v', area => fence());
SELECT cmq.watch_within('q', 'v');
SELECT cmq.watch_within('q', 'v', area => fence(), areas => 'z');
SELECT cmq.watch_within('q', 'v', centers => 'z');
SELECT cmq.watch_within('q', 'v', area => 'POLYGON EMPTY');
SELECT cmq.watch_within('q', 'flat', area => fence());
SELECT cmq.watch_within('q', 'flat', area => 'POINT(0 0)', geodesic => true);
SELECT cmq.watch_within('q', 'v', areas => 'z', notify => 'loud');
SELECT cmq.watch_within('q', 'v', areas => 'z', margin => 'NaN');
SELECT cmq.watch_within('q', 'v', areas => 'z', debounce => '-1 s');
SELECT cmq.watch_within('q', 'v', areas => 'z', until => '2000-01-01');
SELECT cmq.watch_within('q', 'v', areas => 'z', match_column => 'kind');
SELECT cmq.watch_within('q', 'v', areas => 'v', match_column => 'weight');
SELECT cmq.watch_within('q', 'v', area => fence(), anchor_filter => 'true');
SELECT cmq.watch_near('q', 'v', center => inside());
SELECT cmq.watch_near('q', 'v', -1, center => inside());
SELECT cmq.watch_near('q', 'v', 'NaN', center => inside());
SELECT cmq.watch_near('q', 'v', 1, center => inside(), centers => 'z');
SELECT cmq.watch_near('q', 'v', 1, centers => 'z', distance_column => 'kind');
SELECT cmq.watch_near('q', 'v', 1, center => pt(35.7, 139.7));
SELECT cmq.watch_nearest('q', 'v', 0, center => inside());
SELECT cmq.watch_nearest('q', 'v', 1, center => inside(), dwell => '1 s');

-- Filters.
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => $$at > now()$$);
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => 'id IN (SELECT 1)');
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => 'colour = 1');
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => 'id');
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => 'v IS NOT NULL');
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => 'true FROM z');
SELECT cmq.watch_within('q', 'v', areas => 'z', filter => 'true; DROP TABLE z');

SELECT cmq.watch_within('q', 'v', areas => 'z');
SELECT cmq.watch_within('q', 'v', areas => 'z');
SELECT cmq.alter_query('q', k => 3);
SELECT cmq.alter_query('q', areas => 'v');
SELECT cmq.unwatch('nothing');
SELECT cmq.untrack('v');
SELECT cmq.track('v', id_column => 'kind');
SELECT cmq.advance('v', now());
DROP TABLE z;
DROP TABLE q_events;
SELECT cmq._inserted(1, tableoid, id, geom) FROM (SELECT 0::oid AS tableoid, 1 AS id, inside() AS geom) x;

-- Where waiting cannot help.
BEGIN;
INSERT INTO v (id) VALUES (1);
SELECT cmq.sync();
ROLLBACK;
BEGIN ISOLATION LEVEL REPEATABLE READ;
SELECT cmq.sync();
ROLLBACK;

-- Privileges are the caller's, and a filter runs as the query's owner.
CREATE ROLE regress_cmq_user;
GRANT USAGE, CREATE ON SCHEMA errors TO regress_cmq_user;
SET ROLE regress_cmq_user;
SELECT cmq.watch_within('mine', 'v', area => fence());
SELECT cmq.unwatch('q');
SELECT * FROM cmq.verify('q');
SELECT * FROM cmq.positions('v');
SELECT * FROM cmq.safe_region('v', '1');
SELECT cmq._run_as(10, 'SELECT 1');
SELECT (SELECT count(*) FROM cmq.queries), (SELECT count(*) FROM cmq.stats);
RESET ROLE;
GRANT SELECT (id, geom), TRIGGER ON v TO regress_cmq_user;
SET ROLE regress_cmq_user;
SELECT cmq.watch_within('mine', 'v', area => fence(), filter => $$kind = 'taxi'$$);
CREATE FUNCTION runs_as_me(integer) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS
$$ BEGIN RETURN current_user = 'regress_cmq_user' AND current_setting('search_path') = 'pg_catalog, pg_temp'; END $$;
SELECT cmq.watch_within('mine', 'v', area => fence(), filter => 'runs_as_me(id)');
ALTER TABLE mine_events ADD author text DEFAULT current_user;
RESET ROLE;
INSERT INTO v (id, geom) VALUES (1, inside());
SELECT news('mine', 'author');
SELECT relowner::regrole FROM pg_class WHERE oid = 'mine'::regclass;
DROP OWNED BY regress_cmq_user;
DROP ROLE regress_cmq_user;

-- Every object of the extension has a comment.
SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'continuous_mq') AND deptype = 'e' AND classid <> 'pg_type'::regclass
  AND NOT EXISTS (SELECT FROM pg_description WHERE classoid = classid AND objoid = objid);

CALL tidy('errors');

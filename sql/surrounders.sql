-- Nearest surrounders, from SQL.
\set SHOW_CONTEXT never
CREATE SCHEMA surrounders;
SET search_path = surrounders, public;

CREATE TABLE walls (id text PRIMARY KEY, solid boolean DEFAULT true, geom geometry);
INSERT INTO walls (id, geom) VALUES ('A', ST_MakeEnvelope(-1, 1, 1, 2)), ('B', ST_MakeEnvelope(-10, 5, 10, 6));
SELECT cmq.watch_surrounders('seen', 'walls', center => 'POINT(0 0)', filter => 'solid');
CREATE VIEW shown AS
SELECT round(degrees(from_azimuth)::numeric, 2) AS "from", round(degrees(to_azimuth)::numeric, 2) AS "to", object_id
FROM seen ORDER BY from_azimuth;
CREATE FUNCTION news(after bigint) RETURNS TABLE (seq bigint, kind text, cause text, "from" numeric, "to" numeric, object_id text)
LANGUAGE sql AS $$
    SELECT seq, kind, cause, round(degrees(from_azimuth)::numeric, 2), round(degrees(to_azimuth)::numeric, 2), object_id
    FROM seen_events WHERE seq > after ORDER BY seq
$$;
SELECT cmq.sync();
SELECT * FROM shown;
SELECT * FROM cmq.verify('seen');
SELECT anchor_id, object_id, GeometryType(geom), round(ST_Area(geom)::numeric, 2) AS area FROM cmq.sectors('seen', open_distance => 20);

-- The definition is a SELECT that gives the same rows.
SELECT cmq.definition('seen') AS definition \gset
SET jit = off;
SELECT count(*) AS agreeing FROM (TABLE seen INTERSECT (:definition)) x;
RESET jit;

-- A move is one net change, and the sectors that it leaves alone are not written again.
CREATE TABLE versions AS SELECT from_azimuth, xmin::text AS version FROM seen;
UPDATE walls SET geom = ST_MakeEnvelope(-1, 1, 0.5, 2) WHERE id = 'A';
SELECT cmq.sync();
SELECT * FROM news(5);
SELECT count(*) AS untouched FROM seen s JOIN versions v USING (from_azimuth) WHERE s.xmin::text = v.version;

-- A move that changes no sector raises nothing.
UPDATE walls SET geom = ST_MakeEnvelope(-2, 2, 1, 3) WHERE id = 'A';
SELECT cmq.sync();
SELECT * FROM news(9);

-- The centre is inside A, until the filter drops that.
UPDATE walls SET geom = ST_MakeEnvelope(-1, -1, 1, 2) WHERE id = 'A';
SELECT cmq.sync();
SELECT * FROM shown;
SELECT * FROM cmq.verify('seen');
SELECT object_id, ST_AsText(geom) FROM cmq.sectors('seen');
UPDATE walls SET solid = false WHERE id = 'A';
SELECT cmq.sync();
SELECT * FROM news(15);

-- Rays of length 10, and then another centre.
SELECT cmq.alter_query('seen', max_distance => 10);
SELECT cmq.sync();
SELECT * FROM shown;
SELECT cmq.alter_query('seen', max_distance => NULL, center => 'POINT(0 16)');
SELECT cmq.sync();
SELECT * FROM shown;

-- A courtyard is one sector, drawn as its own shape. A shared wall goes to the lower id.
TRUNCATE walls;
INSERT INTO walls (id, geom) VALUES ('yard', 'POLYGON((-9 7,9 7,9 25,-9 25,-9 7),(-2 14,2 14,2 18,-2 18,-2 14))');
SELECT cmq.sync();
SELECT object_id, ST_IsValid(geom), round(ST_Area(geom)::numeric, 3) AS area FROM cmq.sectors('seen');
INSERT INTO walls (id, geom) VALUES ('fence', 'LINESTRING(2 16,2 30)'), ('zebra', 'LINESTRING(-2 16,-2 30)'),
                                    ('speck', 'LINESTRING(-1 15,-1 15.001)');
SELECT cmq.sync();
SELECT * FROM shown;
SELECT * FROM cmq.verify('seen');

-- cmq.verify finds a lost tie, a lost speck, a wrong object and a gap.
BEGIN;
UPDATE seen SET object_id = 'yard';
SELECT * FROM cmq.verify('seen');
ROLLBACK;
BEGIN;
UPDATE seen SET object_id = 'zebra' WHERE object_id = 'speck';
SELECT * FROM cmq.verify('seen');
ROLLBACK;
BEGIN;
DELETE FROM seen WHERE from_azimuth = 0;
SELECT * FROM cmq.verify('seen');
ROLLBACK;

-- Points need a radius. Each robot sees the others of its own match, and never itself.
CREATE TABLE robots (id integer PRIMARY KEY, game integer, geom geometry(Point));
INSERT INTO robots VALUES (1, 1, 'POINT(0 0)'), (2, 1, 'POINT(2 0)'), (3, 2, 'POINT(0 2)');
SELECT cmq.watch_surrounders('views', 'robots', centers => 'robots');
SELECT cmq.watch_surrounders('views', 'robots', centers => 'robots', object_radius => 1, match_column => 'game');
SELECT cmq.sync();
SELECT anchor_id, round(degrees(from_azimuth)) AS "from", round(degrees(to_azimuth)) AS "to", object_id FROM views ORDER BY 1, 2;
SELECT cmq.alter_query('views', object_radius => NULL);
SELECT cmq.alter_query('views', object_radius => sqrt(2));
DELETE FROM robots WHERE id = 3;
SELECT cmq.sync();
SELECT anchor_id, round(degrees(from_azimuth)) AS "from", round(degrees(to_azimuth)) AS "to", object_id FROM views ORDER BY 1, 2;
SELECT * FROM cmq.verify('views');
BEGIN;
UPDATE views SET anchor_id = 9 WHERE anchor_id = 2;
SELECT * FROM cmq.verify('views');
ROLLBACK;
CREATE TABLE dots (id integer PRIMARY KEY, geom geometry);
INSERT INTO dots VALUES (1, 'POINT(1 1)');
SELECT cmq.watch_surrounders('blind', 'dots', center => 'POINT(0 0)');

-- Across the antimeridian, the azimuths are those of ST_Azimuth on geography.
CREATE TABLE reefs (id integer PRIMARY KEY, geog geography);
INSERT INTO reefs VALUES (1, 'LINESTRING(-179.9 -16.9,-179.95 -17.1)');
SELECT cmq.watch_surrounders('lookout', 'reefs', center => 'POINT(179.95 -17)');
SELECT cmq.sync();
SELECT abs(from_azimuth - ST_Azimuth('POINT(179.95 -17)'::geography, 'POINT(-179.9 -16.9)')) < 1e-12 AS starts,
       abs(to_azimuth - ST_Azimuth('POINT(179.95 -17)'::geography, 'POINT(-179.95 -17.1)')) < 1e-12 AS ends
FROM lookout WHERE object_id = 1;
SELECT * FROM cmq.verify('lookout');
SELECT object_id, ST_SRID(geom), ST_IsValid(geom), round(ST_XMin(geom)::numeric, 2) AS west, round(ST_XMax(geom)::numeric, 2) AS east
FROM cmq.sectors('lookout');

-- The extremes: rays of no length, and discs that hold the globe.
INSERT INTO reefs VALUES (2, 'POINT(0 0)');
SELECT cmq.alter_query('lookout', max_distance => 0);
SELECT cmq.sync();
SELECT object_id, (SELECT count(*) FROM cmq.verify('lookout')) AS problems FROM lookout;
SELECT cmq.alter_query('lookout', max_distance => NULL, object_radius => 1e15);
SELECT cmq.sync();
SELECT object_id, (SELECT count(*) FROM cmq.verify('lookout')) AS problems FROM lookout;

-- Bad arguments.
SELECT cmq.alter_query('lookout', object_radius => 1e16);
SELECT cmq.watch_surrounders('bad', 'walls');
SELECT cmq.watch_surrounders('bad', 'walls', center => 'POINT(0 0)', max_distance => -1);
SELECT cmq.watch_surrounders('bad', 'robots', center => 'POINT(0 0)', object_radius => 'NaN');
SELECT cmq.watch_surrounders('bad', 'walls', center => 'POINT(0 0)', dwell => '1 minute');
SELECT cmq.watch_surrounders('bad', 'reefs', center => 'LINESTRING(179 0,-179 0)');
SELECT cmq.watch_nearest('closest', 'robots', 1, center => 'POINT(0 0)');
SELECT cmq.alter_query('closest', object_radius => 1);
SELECT * FROM cmq.sectors('closest');
SELECT * FROM cmq.sectors('seen', open_distance => -1);

SET client_min_messages = warning;
DROP SCHEMA surrounders CASCADE;

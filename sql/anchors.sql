-- What a reader needs to follow and draw a query that it did not register.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA anchors;
SET search_path = anchors, public;

CREATE TABLE v (id integer PRIMARY KEY, geom geometry(Point, 4326));
CREATE TABLE flat (id integer PRIMARY KEY, geom geometry(Point));
CREATE TABLE c (id text PRIMARY KEY, open boolean, radius integer, geom geometry(Point, 3857));
INSERT INTO flat VALUES (1, 'POINT(5 5)');
INSERT INTO c SELECT id, id <> 'shut', radius, ST_Transform(pt(10, 50), 3857)
FROM (VALUES ('a', 100), ('shut', 100), ('no radius', NULL)) x (id, radius);

SELECT cmq.watch_within('literal', 'v', area => fence(), channel => 'Elsewhere');
SELECT cmq.watch_near('circles', 'v', centers => 'c', distance_column => 'radius', anchor_filter => 'open', notify => 'off');
SELECT cmq.watch_near('circle', 'flat', 7, center => 'POINT(1 2)');
SELECT cmq.watch_within('boxes', 'flat', area => ST_MakeEnvelope(-1, -1, 1, 1), centers => 'flat');
SELECT cmq.watch_within('beams', 'v', area => 'LINESTRING(0 0, 0 1000)', centers => 'c', anchor_filter => $$id = 'a'$$);

SELECT name, channel, srid, anchor_id, ST_SRID(geom), ST_AsText(geom, 5), distance, geodesic
FROM cmq.queries, cmq.anchors(name) ORDER BY name;
SELECT ST_AsText(ST_Project(pt(10, 50), 1000, 0), 5) AS end_of_beam;
SELECT * FROM cmq.anchors('nothing');

SELECT cmq.track('flat', predict => true);
SELECT cmq.alter_query('circle', forecast => '1 minute');
SELECT name, forecast, clock FROM cmq.queries WHERE forecast IS NOT NULL;
SELECT cmq.guide('v', min_interval => '5 s');
SELECT min_interval = '5 s' FROM cmq.guides;

-- The result alone gives no right to the anchors.
CREATE ROLE regress_onlooker;
GRANT USAGE ON SCHEMA anchors TO regress_onlooker;
GRANT SELECT ON circles, v TO regress_onlooker;
SET ROLE regress_onlooker;
SELECT * FROM cmq.anchors('circles');
RESET ROLE;

RESET search_path;
CALL tidy('anchors');
DROP ROLE regress_onlooker;

-- A user's database that is as unlike the demo as the extension allows. All of it is near (10 50).
CREATE SCHEMA gis;
CREATE EXTENSION postgis SCHEMA gis;
CREATE EXTENSION continuous_mq;
CREATE SCHEMA "My fleet";
SET search_path = public, gis;

CREATE TABLE vans (id bigint PRIMARY KEY, lon float8, lat numeric);
INSERT INTO vans VALUES (9007199254740993, 10.005, 50.005), (2, 10.02, 50.005), (3, NULL, NULL);
SELECT cmq.track('vans', lon_column => 'lon', lat_column => 'lat');
SELECT cmq.watch_within('in_yard', 'vans', area => ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326), channel => 'Yard "1"');

CREATE TABLE "My fleet"."<b>boats" (id text PRIMARY KEY, place geography(Point));
CREATE TABLE berths (id varchar PRIMARY KEY, geom geometry(Polygon, 3857));
INSERT INTO "My fleet"."<b>boats" VALUES ('<img src=x onerror=alert(1)>', 'POINT(10.035 50.005)');
INSERT INTO berths VALUES ('<script>alert(2)</script>', ST_Transform(ST_MakeEnvelope(10.03, 50, 10.04, 50.02, 4326), 3857));
SELECT cmq.watch_within('"My fleet"."<i>moored"', '"My fleet"."<b>boats"', areas => 'berths');

CREATE TABLE drones (id uuid PRIMARY KEY, geom geometry(PointZ, 25832));
INSERT INTO drones VALUES ('00000000-0000-4000-8000-000000000001', ST_Transform(ST_PointZ(10.01, 50.02, 80, 4326), 25832));
SELECT cmq.watch_near('overhead', 'drones', 400, center => ST_Point(10.012, 50.02, 4326), notify => 'off');
SELECT cmq.watch_nearest('closest', 'drones', 1, centers => 'vans', ordered => false, anchor_filter => 'id = 2');

CREATE DOMAIN tag AS smallint;
CREATE TABLE pings (animal tag, at timestamptz, geom geometry(Point, 4269));
CREATE TABLE trails (id integer PRIMARY KEY, geom geometry(LineString, 4269));
INSERT INTO pings VALUES (1, '2020-01-01', 'POINT(10 49.9)'), (1, '2020-01-02', 'POINT(10.025 49.991)');
INSERT INTO trails VALUES (8, 'LINESTRING(10.01 49.99, 10.03 49.99)');
SELECT cmq.track('pings', id_column => 'animal', time_column => 'at', history => true, clock => 'data');
SELECT cmq.watch_near('on_trail', 'pings', 200, centers => 'trails');
SELECT cmq.guide('pings', 'circle');

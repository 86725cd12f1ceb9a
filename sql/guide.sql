\set VERBOSITY terse
CREATE SCHEMA guide;
SET search_path = guide, public;

CREATE TABLE cars (id integer PRIMARY KEY, geom geometry(Point, 3857));
CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Polygon, 3857));
INSERT INTO cars VALUES (1, ST_Point(0, 0, 3857)), (2, ST_Point(1050, 0, 3857)), (3, NULL);
INSERT INTO zones VALUES (1, ST_MakeEnvelope(1000, -100, 1200, 100, 3857));
SELECT cmq.watch_within('in_zone', 'cars', areas => 'zones');

CREATE FUNCTION mail(OUT object_id integer, OUT protocol text, OUT probe boolean, OUT center text, OUT radius float8,
                     OUT region box2d, OUT due boolean, OUT bytes integer) RETURNS SETOF record
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM cmq.sync();
    RETURN QUERY SELECT g.object_id, g.protocol, g.probe, ST_AsText(g.center), round(g.radius), Box2D(ST_SnapToGrid(g.region, 1)),
                        g.report_by IS NOT NULL, length(g.payload)
                 FROM cars_guidance g ORDER BY 1;
END
$$;

-- Arguments that make no sense.
SELECT cmq.guide('cars', 'semaphore');
SELECT cmq.guide('cars', 'interval');
SELECT cmq.guide('cars', speed_bound => 0);
SELECT cmq.guide('cars', speed_bound => 'NaN');
SELECT cmq.guide('cars', acceleration_bound => 1);
SELECT cmq.guide('cars', min_interval => '0');
SELECT cmq.guide('cars', delay => '-1 s');
SELECT cmq.guide('cars', delay => '10 s', probe_timeout => '5 s');
SELECT cmq.guide('cars', max_payload => 9000);
SELECT cmq.guide('cars', 'circle', level => 3);
SELECT cmq.unguide('cars');

-- A rollback leaves nothing.
BEGIN;
SELECT cmq.guide('cars');
ROLLBACK;
SELECT to_regclass('cars_guidance');

-- Each protocol. Still fences suit "fences", and a row with no position is asked for one.
SELECT cmq.guide('cars', speed_bound => 0.001, max_radius => 5000);
SELECT * FROM mail();
SELECT cmq.guide('cars', 'circle');
SELECT * FROM mail();
SELECT cmq.guide('cars', 'rectangle');
SELECT * FROM mail();
SELECT cmq.guide('cars', 'interval');
SELECT * FROM mail();
SELECT object_id, round(extract(epoch FROM report_by - issued_at), -3) AS seconds FROM cars_guidance WHERE NOT probe ORDER BY 1;
SELECT cmq.guide('cars', 'grid', cell_size => 100, level => 12);
SELECT * FROM mail();

-- A nearest query suits "adaptive". Guidance is rewritten only when it changes.
SELECT cmq.watch_nearest('closest', 'cars', 1, ST_Point(100, 0, 3857));
SELECT cmq.guide('cars', protocol => NULL);
SELECT * FROM mail();
SELECT last_seq FROM cmq.guides \gset
SELECT cmq.guide('cars');
UPDATE cars SET geom = geom;
SELECT cmq.sync();
SELECT count(*) FROM cars_guidance WHERE seq > :last_seq;

-- Rows come and go, and a jump breaks the speed bound.
DELETE FROM cars WHERE id = 3;
INSERT INTO cars VALUES (4, ST_Point(-3000, 0, 3857));
UPDATE cars SET geom = ST_Point(1100, 0, 3857) WHERE id = 2;
SELECT * FROM mail();
SELECT speeding FROM cmq.stats WHERE objects = 'cars'::regclass;

-- A report falls due before its object would expire.
SELECT cmq.track('cars', expire_after => '1 hour');
SELECT cmq.sync();
SELECT bool_and(report_by < p.at + '1 hour'), count(*)
FROM cars_guidance g JOIN cmq.positions('cars') p ON p.id = g.object_id::text;

-- What guidance cannot serve is refused, whichever comes first.
SELECT cmq.alter_query('in_zone', crossings => true);
SELECT cmq.untrack('cars');
SELECT cmq.unguide('cars');
SELECT cmq.alter_query('in_zone', crossings => true);
SELECT cmq.guide('cars');
SELECT cmq.alter_query('in_zone', crossings => false);
SELECT cmq.watch_surrounders('ring', 'zones', ST_Point(5, 5, 3857));
SELECT cmq.guide('zones');
SELECT cmq.unwatch('ring');

-- Only a table's owner guides it.
CREATE ROLE regress_guide_user;
GRANT USAGE ON SCHEMA guide TO regress_guide_user;
GRANT ALL ON cars TO regress_guide_user;
SET ROLE regress_guide_user;
SELECT cmq.guide('cars');
RESET ROLE;

-- Lemma 1: a patrol that heads for car 1 leaves it half the room; one that heads away leaves it all.
SELECT cmq.unwatch('closest'), cmq.unwatch('in_zone');
CREATE TABLE patrols (id integer PRIMARY KEY, geom geometry(Point, 3857), goal geometry, note text);
INSERT INTO patrols VALUES (1, ST_Point(0, 1100, 3857), ST_Point(0, -5000, 3857));
SELECT cmq.track('patrols', geom_column => 'geom', destination_column => 'note');
SELECT cmq.track('patrols', geom_column => 'geom', destination_column => 'goal');
SELECT cmq.watch_near('around', 'cars', 100, centers => 'patrols');
SELECT cmq.guide('cars', 'adaptive', speed_bound => 0.001, max_radius => 5000);
SELECT cmq.sync();
SELECT round(radius) AS radius FROM cars_guidance WHERE object_id = 1;
UPDATE patrols SET goal = ST_Point(0, 5000, 3857);
UPDATE cars SET geom = geom WHERE id = 1;
SELECT cmq.sync();
SELECT round(radius) AS radius FROM cars_guidance WHERE object_id = 1;
SELECT cmq.track('patrols', destination_column => NULL);
ALTER TABLE patrols DROP goal;

-- Dropping the mailbox ends the guide.
DROP TABLE cars_guidance;
SELECT count(*) FROM cmq.guides;

SET client_min_messages = warning;
DROP SCHEMA guide CASCADE;
DROP ROLE regress_guide_user;

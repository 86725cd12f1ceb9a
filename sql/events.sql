-- Events of a geofence, and their order.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA events;
SET search_path = events, public;

CREATE TABLE v (id integer PRIMARY KEY, geom geometry(Point, 4326));
CREATE TABLE z (id text PRIMARY KEY, geom geometry(Polygon, 4326));
INSERT INTO z VALUES ('F', fence());
SELECT cmq.watch_within('q', 'v', areas => 'z');
\d q
\d q_events

-- Case 1: each statement of a transaction is a step.
BEGIN;
INSERT INTO v VALUES (1, inside());
UPDATE v SET geom = outside();
UPDATE v SET geom = inside();
COMMIT;
SELECT news('q', 'ST_AsEWKT(geom)');
SELECT since = (SELECT max(at) FROM q_events) FROM q;

-- Case 2: the exit from F comes before the enter of E, which adjoins it.
INSERT INTO z VALUES ('E', ST_MakeEnvelope(10.01, 50, 10.03, 50.01, 4326));
UPDATE v SET geom = outside();
SELECT news('q');

-- Case 3: an object that rests inside a new query enters once.
UPDATE v SET geom = inside();
SELECT cmq.watch_within('later', 'v', area => fence());
UPDATE v SET geom = inside();
SELECT news('later');
SELECT news('q');

-- Case 4: the fence shrinks, is restored, and is saved unchanged.
UPDATE z SET geom = ST_MakeEnvelope(10, 50, 10.002, 50.01, 4326) WHERE id = 'F';
UPDATE z SET geom = fence() WHERE id = 'F';
SELECT news('q');
UPDATE z SET geom = fence() WHERE id = 'F';
SELECT news('q');

-- Case 37: the fence is deleted.
DELETE FROM z WHERE id = 'F';
SELECT news('q');

-- An object and its fence that move in one statement raise nothing.
UPDATE v SET geom = outside();
SELECT news('q');
WITH moved AS (UPDATE z SET geom = ST_Translate(geom, 1, 1)) UPDATE v SET geom = ST_Translate(geom, 1, 1);
SELECT news('q');
TRUNCATE z;
SELECT news('q');

-- What is rolled back never happened, also where it filled whole rows of the queue.
SELECT news('later');
BEGIN;
INSERT INTO v VALUES (2, inside());
SAVEPOINT a;
INSERT INTO v SELECT n, inside() FROM generate_series(100, 2000) n;
SAVEPOINT b;
INSERT INTO v VALUES (3, inside());
RELEASE b;
ROLLBACK TO a;
SAVEPOINT c;
INSERT INTO v VALUES (4, inside());
RELEASE c;
COMMIT;
BEGIN;
INSERT INTO v VALUES (5, inside());
ROLLBACK;
SELECT news('later');

-- A query in a transaction that rolls back leaves nothing.
BEGIN;
SELECT cmq.watch_near('never', 'v', 10, center => inside());
SELECT state FROM cmq.queries WHERE name = 'never';
ROLLBACK;
SELECT to_regclass('never'), name, kind, objects, state, first_seq, last_seq, anchors, pairs FROM cmq.queries ORDER BY name;

-- Safe regions: small moves are hits, and the circle holds the object and stays inside the fence.
SELECT cmq.unwatch('q');
SELECT cmq.sync();
SELECT safe_region_hits AS hits FROM cmq.stats WHERE objects = 'v'::regclass \gset
UPDATE v SET geom = ST_Translate(geom, 0.0001, 0) WHERE id IN (2, 4);
SELECT news('later');
SELECT safe_region_hits - :hits, object_count, memory_bytes > 0, lag FROM cmq.stats WHERE objects = 'v'::regclass;
SELECT ST_DWithin(center::geography, geom::geography, radius), radius > 300,
       radius < ST_Distance(center::geography, ST_Boundary(fence())::geography)
FROM v, cmq.safe_region('v', id::text) WHERE id = 2;
SELECT radius IS NULL FROM cmq.safe_region('v', '99');

-- verify reports tampering, and refresh mends it.
DELETE FROM later WHERE object_id = 2;
INSERT INTO later VALUES (1, now());
SELECT * FROM cmq.verify('later');
SELECT cmq.refresh('v');
SELECT news('later');

-- Case 43: a disabled trigger fails the query; refresh emits what was missed.
ALTER TABLE v DISABLE TRIGGER ALL;
UPDATE v SET geom = outside() WHERE id = 2;
DELETE FROM v WHERE id = 4;
INSERT INTO v VALUES (6, inside());
SELECT state, error FROM cmq.queries;
SELECT cmq.sync('later');
SELECT cmq.refresh('v');
SELECT news('later');

-- Only the oldest events are pruned, and seq goes on.
SELECT cmq.alter_query('later', keep_events => '0');
SELECT cmq.sync();
SELECT first_seq = last_seq + 1, (SELECT count(*) FROM later_events) FROM cmq.queries;
SELECT cmq.alter_query('later', keep_events => '1 day');
DELETE FROM v WHERE id = 6;
SELECT news('later', 'seq');

-- Ending a query. A table that only queries had tracked is let go with the last one.
SELECT cmq.unwatch('later', keep_tables => true);
SELECT count(*) FROM later_events;
SELECT cmq.watch_near('dropped', 'v', 10, center => inside());
DROP TABLE dropped;
SELECT (SELECT count(*) FROM cmq.queries), (SELECT count(*) FROM cmq.stats), count(*) FROM pg_trigger WHERE tgrelid = 'v'::regclass;

CALL tidy('events');

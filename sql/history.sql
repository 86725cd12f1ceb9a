-- Append-only logs of fixes.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA history;
SET search_path = history, public;

CREATE TABLE h (id integer, at timestamptz, geom geometry(Point, 4326));
SELECT cmq.track('h', id_column => 'id', time_column => 'at', history => true);
SELECT cmq.watch_within('q', 'h', area => fence());

-- Case 11: a fix that arrives late is skipped and counted.
INSERT INTO h VALUES (1, at(10), inside());
INSERT INTO h VALUES (1, at(30), outside());
INSERT INTO h VALUES (1, at(20), inside());
SELECT news('q', 'time');
SELECT fixes, late FROM cmq.stats;

-- Case 12: a file is taken in time order, and only once.
INSERT INTO h VALUES (2, at(0), outside());
COPY h FROM stdin;
2	2001-09-09 01:47:10+00	SRID=4326;POINT(10.02 50.005)
2	2001-09-09 01:47:00+00	SRID=4326;POINT(10.005 50.005)
2	2001-09-09 01:46:50+00	SRID=4326;POINT(10.02 50.005)
\.
SELECT news('q', 'time');
COPY h FROM stdin;
2	2001-09-09 01:47:10+00	SRID=4326;POINT(10.02 50.005)
2	2001-09-09 01:47:00+00	SRID=4326;POINT(10.005 50.005)
2	2001-09-09 01:46:50+00	SRID=4326;POINT(10.02 50.005)
\.
SELECT news('q', 'time');

-- So are the statements of one transaction.
BEGIN;
INSERT INTO h VALUES (2, at(50), outside());
INSERT INTO h VALUES (2, at(40), inside());
COMMIT;
SELECT news('q', 'time');

-- Case 13: a fix from the future is rejected, and does not make later ones late.
INSERT INTO h VALUES (3, now(), inside());
INSERT INTO h VALUES (3, now() + '20 years', inside());
INSERT INTO h SELECT 3, min(at) + '10 s', outside() FROM h WHERE id = 3;
SELECT news('q');

-- A bad fix is skipped, and the object stays.
INSERT INTO h VALUES (4, at(1), inside()), (4, at(2), pt(0, 100)), (4, at(3), NULL), (4, NULL, outside()), (4, 'infinity', outside());
SELECT news('q', 'time');
SELECT id, reason FROM cmq.rejected ORDER BY 1, 2;

-- A new query starts from each object's newest usable fix.
CREATE TABLE old AS TABLE h;
SELECT cmq.track('old', id_column => 'id', time_column => 'at', history => true);
SELECT cmq.watch_within('from_old', 'old', area => fence());
SELECT news('from_old', 'time');

-- Deleting is housekeeping; truncating empties the result.
DELETE FROM h;
SELECT news('q');
SELECT id, ST_AsText(geom) FROM cmq.positions('h') ORDER BY id;
TRUNCATE h;
SELECT news('q');

-- The same of partitions. A filter reads the newest fix, even when its row has gone.
CREATE TABLE p (id integer, at timestamp, kind text, geom geometry(Point, 4326)) PARTITION BY RANGE (at);
CREATE TABLE p1 PARTITION OF p FOR VALUES FROM ('2020-01-01') TO ('2020-01-02');
CREATE TABLE p2 PARTITION OF p FOR VALUES FROM ('2020-01-02') TO ('2020-01-03');
SELECT cmq.track('p', id_column => 'id', time_column => 'at', history => true);
INSERT INTO p VALUES (1, '2020-01-01', 'bus', inside()), (1, '2020-01-01 12:00', 'taxi', inside()), (2, '2020-01-02', 'bus', inside());
SELECT cmq.watch_within('taxis', 'p', area => fence(), filter => $$kind = 'taxi'$$);
SELECT news('taxis', $$at AT TIME ZONE 'UTC'$$);
DROP TABLE p1;
TRUNCATE p2;
SELECT news('taxis');
INSERT INTO p2 VALUES (1, '2020-01-02', 'bus', inside());
SELECT news('taxis');

CALL tidy('history');

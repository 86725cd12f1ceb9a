-- Nearest neighbours.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA nearest;
SET search_path = nearest, public;

CREATE TABLE v (id text PRIMARY KEY, geom geometry(Point, 4326));

-- Case 30: metres, not degrees.
INSERT INTO v VALUES ('east', pt(2, 80)), ('north', pt(0, 80.5));
SELECT cmq.watch_nearest('q', 'v', k => 3, center => pt(0, 80));
\d q
SELECT news('q');

-- Case 32: fewer than k objects, and then ties, which fall by id.
INSERT INTO v VALUES ('c', pt(0, 80.1)), ('a', pt(0, 80.1)), ('B', pt(0, 80.1));
SELECT news('q');
DELETE FROM v WHERE id = 'B';
SELECT news('q');

-- Moves that leave the order alone write no row.
SELECT max(xmin::text::bigint) AS written FROM q \gset
UPDATE v SET geom = ST_Translate(geom, 0, 0.001);
SELECT news('q');
SELECT max(xmin::text::bigint) = :written FROM q;

-- Case 31: the spheroid, where a sphere would say otherwise.
TRUNCATE v;
SELECT count(*) FROM news('q');
INSERT INTO v VALUES ('first', pt(20.01, 0)), ('second', pt(20, 0.01003));
SELECT cmq.alter_query('q', center => pt(20, 0));
SELECT cmq.sync();
SELECT * FROM q ORDER BY rank;

-- verify sees a wrong rank.
UPDATE q SET rank = 3 - rank;
SELECT * FROM cmq.verify('q');
SELECT cmq.refresh('v');
SELECT count(*) FROM news('q') n WHERE n LIKE 'VERIFY%' OR n LIKE 'rank refresh%';
SELECT cmq.alter_query('q', max_distance => 1110);
SELECT news('q');

-- Unordered, with moving centres.
CREATE TABLE p (id integer PRIMARY KEY, geom geometry(Point));
CREATE TABLE c (id integer PRIMARY KEY, geom geometry(Point));
INSERT INTO p SELECT n, ST_Point(n, 0) FROM generate_series(1, 30) n;
SELECT cmq.watch_nearest('two', 'p', 2, centers => 'c', ordered => false);
\d two
INSERT INTO c VALUES (1, 'POINT(1.4 0)');
SELECT news('two');
UPDATE c SET geom = 'POINT(1.6 0)';
SELECT news('two');
UPDATE c SET geom = 'POINT(25 0)';
SELECT news('two');
DELETE FROM c;
SELECT news('two');

-- Skew: a depot with 10,000 objects on one spot, and one object on another continent.
CREATE TABLE fleet (id integer PRIMARY KEY, geom geometry(Point, 4326));
INSERT INTO fleet SELECT n, inside() FROM generate_series(1, 10000) n UNION ALL SELECT 0, pt(-70, -30);
SELECT cmq.watch_nearest('skew', 'fleet', 2, centers => 'fleet', anchor_filter => 'id IN (0, 1, 5000)');
SELECT news('skew');
UPDATE fleet SET geom = outside() WHERE id BETWEEN 2 AND 20;
SELECT news('skew');
SELECT cmq.alter_query('skew', k => 1);
SELECT news('skew');

CALL tidy('nearest');

-- Anchors that move, and filters and tenants.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA moving;
SET search_path = moving, public;

CREATE TABLE v (id integer PRIMARY KEY, geom geometry(Point, 4326));
CREATE TABLE c (id integer PRIMARY KEY, radius integer, geom geometry(Point, 4326));

-- Case 5: two circles share a centre.
INSERT INTO c VALUES (1, 100, inside()), (2, 1000, inside()), (3, NULL, inside()), (4, -1, inside());
SELECT cmq.watch_near('circles', 'v', centers => 'c', distance_column => 'radius');
INSERT INTO v VALUES (1, inside());
SELECT news('circles');
SELECT id, reason FROM cmq.rejected ORDER BY id;
UPDATE c SET geom = outside() WHERE id < 3;
UPDATE c SET radius = 2000 WHERE id = 1;
SELECT news('circles');

-- Cases 20 and 24: all pairs, never an object with itself.
CREATE TABLE s (id integer PRIMARY KEY, geom geometry(Point, 4326));
INSERT INTO s VALUES (1, pt(179.999, 0)), (2, pt(-179.999, 0)), (3, pt(20, 0)), (4, pt(20.008, 0.008));
SELECT cmq.watch_near('pairs', 's', 300, centers => 's');
SELECT news('pairs');
SELECT cmq.alter_query('pairs', distance => 1000);
SELECT news('pairs');
SELECT cmq.alter_query('pairs', distance => 1300);
SELECT news('pairs');

-- A convoy moves as one, however many rows of the queue it takes.
INSERT INTO s SELECT n, pt(30 + n * 0.01, 0) FROM generate_series(100, 1099) n;
SELECT cmq.sync();
SELECT last_seq FROM cmq.queries WHERE name = 'pairs';
UPDATE s SET geom = ST_Translate(geom, 0, 1) WHERE id >= 100;
SELECT cmq.sync();
SELECT last_seq FROM cmq.queries WHERE name = 'pairs';

-- A window 400 m east by 100 m north and south, carried by each centre.
SELECT cmq.watch_within('ahead', 'v', area => ST_MakeEnvelope(0, -100, 400, 100), centers => 'c', anchor_filter => 'id = 2');
UPDATE c SET geom = ST_Translate(inside(), -0.005, 0) WHERE id = 2;
UPDATE c SET geom = ST_Translate(inside(), 0.001, 0) WHERE id = 2;
SELECT news('ahead');
CREATE TABLE flat (id integer PRIMARY KEY, geom geometry(Point, 3857));
INSERT INTO flat VALUES (1, 'POINT(0 0)'), (2, 'POINT(10 0)'), (3, 'POINT(10 1)');
SELECT cmq.watch_within('wedge', 'flat', area => 'POLYGON((0 0, 10 0, 10 -5, 0 0))', centers => 'flat');
SELECT news('wedge');

-- Case 16: a change of a filtered column counts as a move does.
CREATE TYPE kind AS ENUM ('truck', 'bike');
CREATE TABLE t (id integer PRIMARY KEY, kind kind, load numeric, tags text[], tenant bigint, geom geometry(Point, 4326));
CREATE TABLE z (id integer PRIMARY KEY, active boolean, tenant integer, geom geometry(Polygon, 4326));
INSERT INTO z VALUES (1, true, 1, fence()), (2, true, 2, fence());
INSERT INTO t VALUES (1, 'truck', 1, '{a}', 1, inside());
SELECT cmq.watch_within('trucks', 't', areas => 'z', filter => $$kind = 'truck' AND 1 / load > 0 AND 'a' = ANY (tags)$$,
                        anchor_filter => 'active', match_column => 'tenant');
UPDATE t SET kind = 'bike';
UPDATE t SET kind = 'truck';
UPDATE t SET load = 2;
SELECT news('trucks');
UPDATE t SET tenant = 2;
UPDATE z SET active = false WHERE id = 2;
UPDATE z SET tenant = 2 WHERE id = 1;
UPDATE t SET tenant = NULL;
SELECT news('trucks');

-- A filter that raises an error fails neither the writer nor the query.
UPDATE t SET tenant = 2;
UPDATE t SET load = 0;
SELECT cmq.sync();
SELECT id, reason FROM cmq.rejected WHERE source = 't'::regclass;
UPDATE t SET load = 1;
SELECT news('trucks');

-- Filters follow a renamed column, and can be changed and cleared.
ALTER TABLE t RENAME kind TO sort;
UPDATE t SET sort = 'bike';
SELECT news('trucks');
SELECT cmq.alter_query('trucks', filter => NULL);
SELECT news('trucks');
ALTER TABLE t DROP load;
SELECT cmq.alter_query('trucks', match_column => NULL, anchor_filter => 'id = 2');
SELECT news('trucks');
SELECT cmq.watch_within('trucks', 't', areas => 'z', if_not_exists => true);

CALL tidy('moving');

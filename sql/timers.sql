-- Noise and time.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA timers;
SET search_path = timers, public;

CREATE FUNCTION log(name text, VARIADIC settings text[] DEFAULT '{}') RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    EXECUTE format('CREATE TABLE %I (id integer, at timestamptz, geom geometry(Point, 4326), kind text)', name);
    EXECUTE format($sql$SELECT cmq.track(%L, id_column => 'id', time_column => 'at', history => true, clock => 'data'%s)$sql$,
                   name, (SELECT string_agg(', ' || s, '') FROM unnest(settings) s));
END
$$;

-- Case 9: a margin stops flapping.
SELECT log('h9');
SELECT cmq.watch_near('c9', 'h9', 100, center => inside(), margin => 20);
INSERT INTO h9 SELECT 1, at(n), ST_Project(inside()::geography, d, 0)::geometry FROM unnest('{150,95,104,97,106}'::float8[]) WITH ORDINALITY x (d, n);
SELECT news('c9', 'round(ST_Distance(geom::geography, inside()::geography))');
INSERT INTO h9 VALUES (1, at(6), ST_Project(inside()::geography, 130, 0)::geometry);
SELECT news('c9', 'round(ST_Distance(geom::geography, inside()::geography))');

-- Case 10: one dwell a visit, by timer.
SELECT log('h10');
SELECT cmq.watch_within('c10', 'h10', area => fence(), dwell => '60 s');
INSERT INTO h10 VALUES (1, at(0), inside()), (1, at(10), outside()), (1, at(100), inside());
SELECT news('c10', 'time');
SELECT cmq.advance('h10', at(500));
INSERT INTO h10 VALUES (1, at(600), inside());
SELECT news('c10', 'time');

-- A dwell that is added later counts from when the visit began.
SELECT cmq.watch_within('added', 'h10', area => fence());
SELECT cmq.advance('h10', at(650));
SELECT cmq.alter_query('added', dwell => '100 s');
SELECT cmq.advance('h10', at(800));
SELECT news('added', 'time');

-- Cases 14 and 41: a jump is rejected, unless later fixes agree that the first was wrong.
SELECT log('h14', 'max_speed => 70');
SELECT cmq.watch_within('c14', 'h14', area => fence(), crossings => true);
INSERT INTO h14 VALUES (14, at(0), inside()), (14, at(5), pt(0, 0)), (14, at(10), inside());
INSERT INTO h14 SELECT 41, at(t), CASE t WHEN 0 THEN pt(0, 0) ELSE inside() END FROM generate_series(0, 50, 10) t;
SELECT news('c14', 'time');
SELECT id, reason FROM cmq.rejected ORDER BY 1;

-- Case 15: a crossing, with no membership, and none for an object that fails the filter.
SELECT log('h15');
SELECT cmq.watch_within('c15', 'h15', area => fence(), crossings => true, filter => $$kind = 'truck'$$);
-- Case 40: a line is crossed twice, in the order of the path.
SELECT cmq.watch_within('c40', 'h15', area => 'LINESTRING(10 50, 10.005 50.01, 10.01 50)', crossings => true, filter => 'id = 1');
SELECT cmq.watch_near('circle', 'h15', 100, center => inside(), crossings => true, filter => 'id = 1');
SELECT cmq.watch_within('holed', 'h15', crossings => true, geodesic => true, filter => 'id = 1',
                        area => ST_Difference(fence(), ST_MakeEnvelope(10.004, 50.004, 10.006, 50.006, 4326)));
INSERT INTO h15 VALUES (1, at(0), pt(9.99, 50.005), 'truck'), (1, at(1), outside(), 'truck'),
                       (2, at(0), pt(9.99, 50.005), 'bike'), (2, at(1), outside(), 'bike');
SELECT news('c15', 'ST_AsText(geom, 6)');
SELECT news('c40', 'ST_AsText(geom, 6)');
SELECT news('circle', 'round(ST_Distance(geom::geography, inside()::geography)::numeric, 3), ST_X(geom) < 10.005');
SELECT news('holed', 'ST_AsText(geom, 5)');

-- Case 17: silence.
SELECT log('h17', $$expire_after => '10 s'$$);
SELECT cmq.watch_within('c17', 'h17', area => fence());
INSERT INTO h17 VALUES (1, at(0), inside()), (2, at(0), outside()), (1, at(5), inside());
SELECT cmq.advance('h17', at(100));
SELECT news('c17', 'time');
SELECT count(*) FROM cmq.positions('h17');
INSERT INTO h17 SELECT * FROM h17;
SELECT news('c17', 'time');

-- Case 18: 1,000 new ids a second, each expiring after 10 s.
INSERT INTO h17 SELECT n, at(100 + n / 1000.0), outside() FROM generate_series(1000, 40999) n;
SELECT cmq.sync();
SELECT memory_bytes AS memory FROM cmq.stats WHERE objects = 'h17'::regclass \gset
INSERT INTO h17 SELECT n, at(100 + n / 1000.0), outside() FROM generate_series(41000, 80999) n;
INSERT INTO h17 SELECT n, at(100 + n / 1000.0), outside() FROM generate_series(81000, 120999) n;
SELECT cmq.sync();
SELECT object_count, memory_bytes < :memory * 1.25 FROM cmq.stats WHERE objects = 'h17'::regclass;

-- Case 42: only a change that holds is published, dated when it began.
SELECT log('h42');
SELECT cmq.watch_within('c42', 'h42', area => fence(), debounce => '30 s', dwell => '105 s');
INSERT INTO h42 VALUES (1, at(0), inside()), (1, at(3), outside()), (1, at(100), inside());
SELECT news('c42', 'time');
INSERT INTO h42 VALUES (1, at(200), outside());
SELECT news('c42', 'time');
INSERT INTO h42 VALUES (1, at(210), inside());
SELECT cmq.advance('h42', at(500));
SELECT news('c42', 'time');

-- One row an object, on a data clock. Calling track again keeps what it does not name.
CREATE TABLE v (id integer PRIMARY KEY, at timestamptz, geom geometry(Point, 4326));
SELECT cmq.track('v', time_column => 'at', clock => 'data');
SELECT cmq.track('v', expire_after => '1000 s');
SELECT cmq.watch_within('rows', 'v', area => fence(), dwell => '60 s');
INSERT INTO v VALUES (1, at(0), inside()), (2, at(0), inside());
UPDATE v SET at = at(100), geom = outside() WHERE id = 1;
SELECT cmq.advance('v', at(2000));
UPDATE v SET geom = geom;
SELECT news('rows', 'time');
SELECT cmq.track('v', expire_after => NULL);
SELECT news('rows', 'time');

-- until, on the server's clock.
SELECT cmq.alter_query('rows', until => now());
SELECT cmq.sync();
SELECT state, pairs, (SELECT concat_ws(' ', kind, cause) FROM rows_events ORDER BY seq DESC LIMIT 1) FROM cmq.queries WHERE name = 'rows';
SELECT cmq.alter_query('rows', margin => 1);

CALL tidy('timers');

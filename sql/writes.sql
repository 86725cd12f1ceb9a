-- Every way to write a position, and every type of id and position.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA writes;
SET search_path = writes, public;

CREATE TABLE v (id integer PRIMARY KEY DEFERRABLE, geom geometry(Point, 4326));
CREATE TABLE u (id smallint PRIMARY KEY, geom geometry(PointZM, 4326));
SELECT cmq.watch_within('q', 'v', area => fence()), cmq.watch_within('qu', 'u', area => fence());

COPY v FROM stdin;
1	SRID=4326;POINT(10.005 50.005)
2	SRID=4326;POINT(10.02 50.005)
3	\N
\.
SELECT news('q');
UPDATE v SET id = id + 1;
SELECT news('q');
UPDATE v SET geom = NULL WHERE id = 2;
UPDATE v SET geom = inside() WHERE id IN (3, 4);
UPDATE v SET geom = 'SRID=4326;POINT EMPTY' WHERE id = 3;
SELECT news('q');
TRUNCATE v;
SELECT news('q', 'ST_AsText(geom)');

INSERT INTO u VALUES (-1, ST_Force4D(outside())), (2, ST_Force4D(inside(), 5, 6));
INSERT INTO u VALUES (-1, ST_Force4D(inside())) ON CONFLICT (id) DO UPDATE SET geom = excluded.geom;
INSERT INTO u VALUES (-1, ST_Force4D(outside())) ON CONFLICT DO NOTHING;
MERGE INTO u USING (VALUES (-1), (2), (3)) AS s (id) ON u.id = s.id
WHEN MATCHED AND u.id = 2 THEN DELETE
WHEN MATCHED THEN UPDATE SET geom = ST_Force4D(outside())
WHEN NOT MATCHED THEN INSERT VALUES (s.id, ST_Force4D(inside()));
SELECT news('qu');

-- A user's trigger that writes the row again has the last word, whatever its name.
CREATE FUNCTION send_home() RETURNS trigger LANGUAGE plpgsql AS
$$ BEGIN UPDATE v SET geom = outside() WHERE id = NEW.id; RETURN NULL; END $$;
CREATE TRIGGER aaa AFTER INSERT ON v FOR EACH ROW EXECUTE FUNCTION send_home();
INSERT INTO v VALUES (7, inside());
SELECT news('q');

-- Capture leaves lastval() alone.
CREATE SEQUENCE numbers START 41;
INSERT INTO u VALUES (nextval('numbers'), NULL);
SELECT lastval();

-- Partitions, one of them with other column numbers.
CREATE TABLE p (id bigint, region text, geom geometry(Point, 4326), PRIMARY KEY (id, region)) PARTITION BY LIST (region);
CREATE TABLE north PARTITION OF p FOR VALUES IN ('n');
CREATE TABLE south (junk int, geom geometry(Point, 4326), region text NOT NULL, id bigint NOT NULL);
ALTER TABLE south DROP junk;
ALTER TABLE p ATTACH PARTITION south FOR VALUES IN ('s');
INSERT INTO south VALUES (inside(), 's', 1);
SELECT cmq.track('p', id_column => 'id');
SELECT cmq.watch_within('qp', 'p', area => fence());
INSERT INTO p VALUES (2, 'n', inside());
INSERT INTO south VALUES (inside(), 's', 3);
SELECT news('qp');
UPDATE p SET region = 's' WHERE id = 2;
UPDATE p SET region = 'n', geom = outside() WHERE id = 1;
SELECT news('qp');
CREATE TABLE east PARTITION OF p FOR VALUES IN ('e');
INSERT INTO east VALUES (4, 'e', inside());
TRUNCATE south;
SELECT news('qp');
ALTER TABLE p DETACH PARTITION east;
TRUNCATE east;
INSERT INTO east VALUES (5, 'e', inside());
SELECT news('qp');
ALTER TABLE p ATTACH PARTITION east FOR VALUES IN ('e');
TRUNCATE p;
SELECT news('qp');

-- Ids keep their types. Positions may be geography, or two numbers.
CREATE DOMAIN plate AS varchar(12);
CREATE TABLE g (plate plate PRIMARY KEY, place geography(Point));
CREATE TABLE n (key uuid PRIMARY KEY, lon numeric, lat real);
SELECT cmq.track('n', lon_column => 'lon', lat_column => 'lat');
SELECT cmq.watch_near('qg', 'g', 100, centers => 'n');
INSERT INTO g VALUES ('F-"ü"\ 1', inside());
INSERT INTO n VALUES ('00000000-0000-0000-0000-00000000002a', 10.005, 50.005), (gen_random_uuid(), NULL, 50);
SELECT news('qg');
SELECT pg_typeof(anchor_id), pg_typeof(object_id) FROM qg;
SELECT id, ST_AsEWKT(geom) FROM cmq.positions('g');

-- Case 28, and other bad fixes: the write succeeds, the object leaves, and the reason is kept.
CREATE TABLE b (id text UNIQUE, geom geometry, at timestamptz);
SELECT cmq.track('b', id_column => 'id', time_column => 'at', srid => 4326);
SELECT cmq.watch_within('qb', 'b', area => fence());
INSERT INTO b SELECT n, inside() FROM generate_series(1, 8) n;
SELECT count(*) FROM news('qb');
UPDATE b SET geom = CASE id
    WHEN '1' THEN pt(35.7, 139.7) WHEN '2' THEN pt('NaN', 50) WHEN '3' THEN pt(10, 'Infinity') WHEN '4' THEN pt(370, 50)
    WHEN '5' THEN ST_SetSRID(geom, 3857) WHEN '6' THEN 'SRID=4326;CIRCULARSTRING(10 50, 10.005 50.005, 10.01 50)'
    WHEN '7' THEN ST_MakeLine(ARRAY[inside(), pt('NaN', 50), outside()]) ELSE geom END,
    at = CASE id WHEN '8' THEN now() + '1 day' END;
INSERT INTO b VALUES (NULL, inside()), (repeat('x', 1001), inside());
SELECT news('qb');
SELECT source, left(id, 10), reason FROM cmq.rejected ORDER BY 2;

-- Rejections are counted in full, and kept in bounded number.
INSERT INTO b SELECT n, pt(0, 91) FROM generate_series(100, 2599) n;
SELECT cmq.sync();
SELECT rejected, (SELECT count(*) FROM cmq.rejected) FROM cmq.stats WHERE objects = 'b'::regclass;

CALL tidy('writes');

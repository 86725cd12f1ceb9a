-- Shapes, SRIDs, the antimeridian and the poles.
\pset format unaligned
\pset tuples_only on
CREATE SCHEMA shapes;
SET search_path = shapes, public;

CREATE TABLE v (id text PRIMARY KEY, geom geometry(Geometry, 4326));
CREATE TABLE g (id text PRIMARY KEY, geog geography);
CREATE FUNCTION put(VARIADIC points text[]) RETURNS void LANGUAGE sql AS $$
    TRUNCATE v, g;
    INSERT INTO v SELECT p, ('SRID=4326;' || CASE WHEN p ~ '[A-Z]' THEN p ELSE 'POINT(' || p || ')' END)::geometry FROM unnest(points) p;
    INSERT INTO g SELECT id, geom FROM v;
$$;
CREATE FUNCTION members(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT n FROM news(query) n WHERE n LIKE 'VERIFY%';
    RETURN QUERY EXECUTE format('SELECT object_id FROM %I ORDER BY object_id COLLATE "C"', query);
END
$$;

-- Case 19: across the antimeridian.
SELECT put('179.9 -16.5', '-179.9 -16.5', '0 -16.5', '180 -16.5');
SELECT cmq.watch_within('c19', 'g', area => 'POLYGON((179.5 -17, -179.5 -17, -179.5 -16, 179.5 -16, 179.5 -17))');
SELECT members('c19');

-- Case 21: around the pole.
SELECT put('45 88', '45 80', '0 90');
SELECT cmq.watch_within('c21', 'v', area => 'POLYGON((0 85, 90 85, 180 85, -90 85, 0 85))', geodesic => true);
SELECT members('c21');

-- Case 22: near, over the pole.
SELECT put('180 89.99', '180 89.9');
SELECT cmq.watch_near('c22', 'v', 10000, center => pt(0, 89.95));
SELECT members('c22');

-- Case 23: metres, not degrees.
SELECT put('10.015 60', '10 60.01');
SELECT cmq.watch_near('c23', 'v', 1000, center => pt(10, 60));
SELECT members('c23');

-- Case 25: straight edges, and great circles.
SELECT put('20 51', '20 61');
SELECT cmq.watch_within('c25', 'v', area => ST_MakeEnvelope(0, 50, 40, 60));
SELECT members('c25');
SELECT cmq.watch_within('c25g', 'g', area => ST_MakeEnvelope(0, 50, 40, 60));
SELECT members('c25g');

-- Case 26: a hole, and both of its rings. Objects may be lines and polygons too.
SELECT put('10.005 50.005', '10.004 50.005', '10 50.005', '10.01 50.01', '10.002 50.002',
           'LINESTRING(10.0045 50.005, 10.0055 50.005)', 'LINESTRING(9 50, 11 50)', 'POLYGON((9 49, 11 49, 10 52, 9 49))');
SELECT cmq.watch_within('c26', 'v', area => ST_Difference(fence(), ST_MakeEnvelope(10.004, 50.004, 10.006, 50.006, 4326)));
SELECT members('c26');
SELECT ST_AsEWKT(geom) FROM c26_events WHERE object_id LIKE 'POLYGON%';

-- Case 27: an invalid literal is refused, in the plane and on the globe.
SELECT cmq.watch_within('c27', 'v', area => 'POLYGON((10 50, 10.01 50.01, 10.01 50, 10 50.01, 10 50))');
SELECT cmq.watch_within('c27', 'g', area => 'POLYGON((179 -1, -179 1, -179 -1, 179 1, 179 -1))');

-- Case 38: more than a quarter of the way round.
SELECT put('5 0', '100 0', '120 0');
SELECT cmq.watch_near('c38', 'v', 12e6, center => pt(0, 0));
SELECT members('c38');

-- A corridor, and a literal in another SRID.
SELECT put('10.005 50.0008', '10.005 50.001', '10.011 50', '10.012 50');
SELECT cmq.watch_near('corridor', 'v', 100, center => ST_Transform('SRID=4326;LINESTRING(10 50, 10.01 50)'::geometry, 32632));
SELECT members('corridor');

-- Anchors in another SRID. An invalid one matches nothing, and the others go on.
CREATE TABLE z (id integer PRIMARY KEY, geom geometry(Geometry, 3857));
INSERT INTO z VALUES (1, ST_Transform(fence(), 3857)),
                     (2, ST_Transform('SRID=4326;POLYGON((10 50, 10.01 50.01, 10.01 50, 10 50.01, 10 50))'::geometry, 3857));
SELECT cmq.watch_within('other_srid', 'v', areas => 'z');
SELECT news('other_srid');
SELECT source, id, left(reason, 24) FROM cmq.rejected;
SELECT anchors FROM cmq.queries WHERE name = 'other_srid';

-- Case 29: two large islands far apart. Between them an object has room, so its fixes are hits.
CREATE TABLE ships (id integer PRIMARY KEY, geom geometry(Point, 4326));
SELECT cmq.watch_within('c29', 'ships', area => ST_Collect(ST_Buffer(pt(-90, 0), 5, 12500), ST_Buffer(pt(90, 0), 5, 12500)), geodesic => true);
INSERT INTO ships VALUES (1, pt(0, 0)), (2, pt(90, 4.9)), (3, pt(-94.9, 0)), (4, pt(90, 5.1));
UPDATE ships SET geom = ST_Translate(geom, 0.001, 0);
SELECT news('c29');
SELECT safe_region_hits FROM cmq.stats WHERE objects = 'ships'::regclass;

-- Planar data is measured in its own units.
CREATE TABLE flat (id integer PRIMARY KEY, geom geometry);
SELECT cmq.watch_near('units', 'flat', 5, center => 'POINT(0 0)');
INSERT INTO flat VALUES (1, 'POINT(3 4)'), (2, 'POINT(3 4.000001)'), (3, 'LINESTRING(-10 5, 10 5)');
SELECT news('units');
SELECT cmq.definition('units');

CALL tidy('shapes');

SET client_min_messages = warning;
CREATE EXTENSION continuous_mq CASCADE;

CREATE TABLE vans (id integer PRIMARY KEY, geom geometry(Point, 4326));
CREATE TABLE zones (name text PRIMARY KEY, geom geometry(Polygon, 4326));
INSERT INTO zones VALUES
    ('capitol', ST_MakeEnvelope(-97.745, 30.274, -97.735, 30.285, 4326)),
    ('depot', ST_MakeEnvelope(-97.734, 30.262, -97.724, 30.272, 4326)),
    ('riverside', 'SRID=4326;POLYGON((-97.756 30.268, -97.744 30.264, -97.742 30.255, -97.756 30.268))');

SELECT cmq.watch_within('in_zone', 'vans', areas => 'zones', notify => 'events');
SELECT cmq.watch_nearest('nearest_to_1', 'vans', k => 2, centers => 'vans', anchor_filter => 'id = 1',
                         notify => 'events');

-- Each van has a circle and a speed of its own.
CREATE PROCEDURE drive(minute integer) LANGUAGE sql AS $$
    INSERT INTO vans
    SELECT id, ST_Point(-97.74 + radius * sin(angle), 30.268 + radius * cos(angle), 4326)
    FROM generate_series(1, 6) id,
         LATERAL (SELECT 0.007 + id * 0.0008 AS radius, id + minute * (0.24 - id * 0.025) AS angle) course
    ON CONFLICT (id) DO UPDATE SET geom = excluded.geom
$$;

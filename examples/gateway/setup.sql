-- The table that the gateway writes. It must be guided before the gateway starts.
CREATE EXTENSION IF NOT EXISTS continuous_mq CASCADE;
CREATE TABLE vehicles (id integer PRIMARY KEY, geom geometry(Point, 4326), at timestamptz) WITH (fillfactor = 70);
SELECT cmq.track('vehicles', time_column => 'at');

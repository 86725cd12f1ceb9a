CREATE EXTENSION continuous_mq CASCADE;

CREATE TABLE roads (id integer PRIMARY KEY, source integer, target integer, geom geometry(LineString, 4326));
CREATE TABLE buildings (id integer PRIMARY KEY, geom geometry(Polygon, 4326));

CREATE TABLE taxis (id integer PRIMARY KEY, geom geometry(Point, 4326), at timestamptz) WITH (fillfactor = 50);
CREATE TABLE couriers (id integer PRIMARY KEY, geom geometry(Point, 4326), at timestamptz);
CREATE TABLE buses (id text PRIMARY KEY, geom geometry(Point, 4326), at timestamptz,
                    speed float8, heading float8, route integer[]);

CREATE TABLE zones (id text PRIMARY KEY, geom geometry(Polygon, 4326), drawn boolean);
CREATE TABLE riders (id text PRIMARY KEY, geom geometry(Point, 4326));
CREATE TABLE cameras (LIKE riders INCLUDING ALL);
CREATE TABLE stops (LIKE riders INCLUDING ALL);

CREATE SEQUENCE fence_numbers;

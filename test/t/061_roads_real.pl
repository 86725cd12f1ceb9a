# Oldenburg and Monaco: road distance against pgRouting, and prediction against PostGIS's interpolation.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified load_csv);
use Test::More;

my $node = start_node('roads_real');
plan skip_all => 'pgRouting is not installed'
  unless sql($node, q{SELECT count(*) FROM pg_available_extensions WHERE name = 'pgrouting'});

sql($node, q{
	CREATE EXTENSION pgrouting;
	CREATE TABLE oldenburg (id bigint, source bigint, target bigint, wkt text, length float8);
	CREATE TABLE monaco (id bigint, source bigint, target bigint, wkt text, oneway integer, kind text)});
load_csv($node, $_, "roads_$_.csv") for qw(oldenburg monaco);

# Monaco is laid out as osm2pgrouting would, and is measured by length. Oldenburg has costs of its own.
my %towns = (
	oldenburg => {
		srid => 0,
		type => 'geometry',
		options => '',
		edges => q{ST_GeomFromText(wkt) AS the_geom, length * (1 + id % 3) AS cost, length * (1 + id % 5) AS reverse_cost},
		routing => 'cost, reverse_cost',
		near => 4000,
		range => 400,
	},
	monaco => {
		srid => 4326,
		type => 'geography',
		options => ', by_length => true',
		edges => q{ST_GeomFromText(wkt, 4326) AS the_geom, 1::float8 AS cost, 1 - 2 * oneway::float8 AS reverse_cost},
		routing => 'cost * ST_Length(the_geom::geography) AS cost, reverse_cost * ST_Length(the_geom::geography) AS reverse_cost',
		near => 1200,
		range => 150,
	});

sub build
{
	my ($name, $town) = @_;
	return sql(
		$node, qq{
		CREATE TABLE ways AS SELECT id AS gid, source, target, $town->{edges} FROM $name;
		ALTER TABLE ways ADD PRIMARY KEY (gid);
		SELECT cmq.create_network('town', 'ways'$town->{options});
		CREATE FUNCTION spot() RETURNS geometry LANGUAGE sql AS
			'SELECT ST_LineInterpolatePoint(the_geom, 0.05 + 0.9 * random()) FROM ways ORDER BY gid
			 OFFSET floor(random() * (SELECT count(*) FROM ways)) LIMIT 1'});
}

# The rows in which the results differ from those of pgRouting's own search between points on edges.
# It knows a point at the very end of an edge only as that vertex.
sub against_pgrouting
{
	my ($town) = @_;
	return synced(
		$node, qq{
		CREATE TEMP TABLE points AS
		SELECT pid, edge_id, fraction, CASE fraction WHEN 0 THEN source WHEN 1 THEN target ELSE -pid END AS vertex
		FROM cmq.matched('cars') JOIN ways ON gid = edge_id, CAST(object_id AS bigint) pid;
		CREATE TEMP TABLE costs AS
		SELECT a.pid AS anchor_id, o.pid AS object_id, agg_cost, row_number() OVER (PARTITION BY a.pid ORDER BY agg_cost, o.pid) AS rank
		FROM pgr_withPointsCost('SELECT gid AS id, source, target, $town->{routing} FROM ways', 'SELECT * FROM points WHERE vertex < 0',
		                        ARRAY(SELECT vertex FROM points), ARRAY(SELECT vertex FROM points WHERE pid <= 8))
		JOIN points o ON o.vertex = start_pid JOIN points a ON a.vertex = end_pid AND a.pid <= 8;
		SELECT count(*) FROM (SELECT anchor_id, rank, object_id FROM costs WHERE rank <= 5) c
		NATURAL FULL JOIN (SELECT *, true AS held FROM closest) r LEFT JOIN costs USING (anchor_id, rank, object_id)
		WHERE held IS NULL OR agg_cost IS NULL;
		SELECT count(*) FROM (SELECT * FROM costs WHERE agg_cost <= $town->{near}) c FULL JOIN around USING (anchor_id, object_id)
		WHERE since IS NULL OR agg_cost IS NULL;
		SELECT (SELECT count(*) FROM closest) >= 20 AND (SELECT count(*) FROM around) BETWEEN 20 AND 700});
}

sub check_along
{
	my ($name, $town) = @_;

	sql($node, qq{
		SELECT setseed(0.6);
		CREATE TABLE cars (id integer PRIMARY KEY, geom geometry(Point, $town->{srid}), leads boolean);
		INSERT INTO cars SELECT id, spot(), id <= 8 FROM generate_series(1, 100) id;
		SELECT cmq.watch_nearest('closest', 'cars', 5, centers => 'cars', anchor_filter => 'leads', along => 'town');
		SELECT cmq.watch_near('around', 'cars', $town->{near}, centers => 'cars', anchor_filter => 'leads', along => 'town')});
	for my $round (1 .. 5)
	{
		sql($node, qq{
			SELECT setseed(0.$round);
			UPDATE cars SET geom = spot() WHERE random() < 0.3;
			UPDATE ways SET cost = -cost, reverse_cost = CASE WHEN random() < 0.5 THEN -abs(reverse_cost) ELSE reverse_cost END
			WHERE random() < CASE WHEN cost < 0 THEN 0.5 ELSE 0.02 END;
			DELETE FROM ways WHERE random() < 0.002});
		$node->restart if $round == 3;
		is(against_pgrouting($town), "0\n0\nt", "$name, round $round: along agrees with pgRouting");
	}
	verified($node, $_, "$name: $_ equals its definition") for qw(closest around);
	return sql($node, 'DROP TABLE cars CASCADE');
}

# Trips are pgRouting's. Each is cut into segments, on which PostGIS interpolates.
sub plan_trips
{
	my ($town) = @_;
	return sql(
		$node, qq{
		SELECT setseed(0.7);
		CREATE TABLE legs AS
		WITH ends AS (SELECT row_number() OVER (ORDER BY random()) AS n, source FROM ways)
		SELECT a.n AS id, p.path_seq, p.edge, CASE p.node WHEN w.source THEN w.the_geom ELSE ST_Reverse(w.the_geom) END AS line
		FROM ends a JOIN ends b ON b.n = a.n + 40 AND a.n <= 40,
		     pgr_dijkstra('SELECT gid AS id, source, target, $town->{routing} FROM ways', a.source, b.source) p
		JOIN ways w ON w.gid = p.edge;
		CREATE TABLE segments AS
		SELECT *, sum(length) OVER (PARTITION BY id ORDER BY path_seq, path) - length AS start
		FROM (SELECT id, path_seq, s.path, s.geom, ST_Length(s.geom::$town->{type}) AS length FROM legs, ST_DumpSegments(line) s) x;
		CREATE INDEX ON segments (id, start);
		CREATE TABLE trips AS SELECT id, 5 + id % 11 AS speed, array_agg(edge ORDER BY path_seq) AS route FROM legs GROUP BY id;
		CREATE OR REPLACE FUNCTION truth(trip bigint, at timestamptz) RETURNS geometry LANGUAGE sql AS \$\$
			SELECT ST_LineInterpolatePoint(geom, least(1, (way - start) / length))
			FROM trips t JOIN segments s USING (id), LATERAL (SELECT 0.5 + speed * extract(epoch FROM at - '2024-01-01')) AS x (way)
			WHERE id = trip AND start <= way ORDER BY start DESC LIMIT 1 \$\$});
}

sub check_prediction
{
	my ($name, $town) = @_;
	my ($type, $range) = @$town{qw(type range)};

	plan_trips($town);
	sql($node, qq{
		SELECT setseed(0.8);
		CREATE TABLE cars (id bigint PRIMARY KEY, geom geometry(Point, $town->{srid}), at timestamptz, speed float8, route bigint[]);
		SELECT cmq.track('cars', time_column => 'at', clock => 'data', network => 'town', speed_column => 'speed',
		                 route_column => 'route', predict => true, srid => $town->{srid});
		INSERT INTO cars SELECT id, truth(id, '2024-01-01'), '2024-01-01', speed, route FROM trips;
		CREATE TABLE zones AS SELECT id, ST_Buffer(spot()::$type, $range, 2)::geometry AS geom FROM generate_series(1, 40) id;
		ALTER TABLE zones ADD PRIMARY KEY (id);
		SELECT cmq.watch_within('still', 'cars', areas => 'zones', forecast => '1 minute');
		SELECT cmq.watch_near('moving', 'cars', 2 * $range, centers => 'cars', forecast => '1 minute');
		CREATE FUNCTION expected(at timestamptz) RETURNS TABLE (query text, anchor_id bigint, object_id bigint) LANGUAGE sql AS \$\$
			WITH p AS MATERIALIZED (SELECT id, truth(id, at) AS geom FROM trips)
			SELECT 'still', z.id, p.id FROM zones z JOIN p ON ST_Intersects(z.geom, p.geom) UNION ALL
			SELECT 'moving', a.id, p.id FROM p a JOIN p ON a.id <> p.id AND ST_DWithin(a.geom::$type, p.geom::$type, 2 * $range) \$\$;
		CREATE VIEW held AS SELECT 'still' AS query, anchor_id, object_id FROM still UNION ALL SELECT 'moving', anchor_id, object_id FROM moving;
		CREATE VIEW foreseen AS SELECT 'still' AS query, * FROM still_forecast UNION ALL SELECT 'moving', * FROM moving_forecast});
	for my $second (7, 45, 90, 160, 300)
	{
		my $now = "timestamptz '2024-01-01' + '$second s'";
		my $soon = "SELECT query, anchor_id, object_id FROM foreseen WHERE during \@> $now + '50 s'";
		sql($node, "UPDATE cars SET geom = truth(id, $now), at = $now WHERE (id + $second) % 4 = 0; SELECT cmq.advance('cars', $now)");
		$node->restart if $second == 90;
		is( synced(
				$node, qq{
			SELECT max(ST_Distance(geom::$type, truth(id::bigint, $now)::$type)) < 0.001 FROM cmq.positions('cars');
			SELECT count(*) > 10 FROM held;
			(TABLE held EXCEPT SELECT * FROM expected($now)) UNION ALL (SELECT * FROM expected($now) EXCEPT TABLE held);
			($soon EXCEPT SELECT * FROM expected($now + '50 s')) UNION ALL (SELECT * FROM expected($now + '50 s') EXCEPT $soon)}),
			"t\nt",
			"$name, $second s: positions, results and forecasts agree with PostGIS");
	}
	is( sql(
			$node, qq{
		SELECT count(*) > 20, max(ST_Distance(ST_Segmentize(ST_Boundary(z.geom), ST_Perimeter(z.geom) / 200)::$type, truth(object_id, at)::$type)) < 0.001
		FROM still_events JOIN zones z ON z.id = anchor_id WHERE cause = 'timer';
		SELECT count(*) > 20, max(abs(ST_Distance(truth(anchor_id, at)::$type, truth(object_id, at)::$type) - 2 * $range)) < 0.001
		FROM moving_events WHERE cause = 'timer'}),
		"t|t\nt|t",
		"$name: at the time of each event, the object is within 0.001 of the boundary");
	verified($node, $_, "$name: $_ equals its definition") for qw(still moving);
	return sql($node, 'DROP VIEW held, foreseen; DROP TABLE cars, zones, legs, segments, trips CASCADE; DROP FUNCTION expected');
}

for my $name (sort keys %towns)
{
	build($name, $towns{$name});
	check_prediction($name, $towns{$name});
	check_along($name, $towns{$name});
	sql($node, 'DROP TABLE ways CASCADE; DROP FUNCTION spot');
}

done_testing();

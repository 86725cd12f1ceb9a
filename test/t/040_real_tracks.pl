# Austin's buses and New York's vessels, against PostGIS.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified load_csv);
use Test::More;

my $node = start_node('tracks');

sql($node, q{
	CREATE TABLE bus_file (id integer, at timestamptz, lon float8, lat float8, speed float8, kind text);
	CREATE TABLE vessel_file (id bigint, at timestamptz, lon float8, lat float8, speed float8, heading float8, kind text);
	CREATE TABLE bus_zones (name text, geom geometry);
	CREATE TABLE vessel_zones (LIKE bus_zones);
	CREATE TABLE countries (LIKE bus_zones)});
load_csv($node, 'bus_file', 'tracks_bus_austin.csv.gz');
load_csv($node, 'bus_zones', 'polygons_austin_neighbourhoods.csv');
load_csv($node, 'vessel_file', 'tracks_ais_nyharbor.csv');
load_csv($node, 'vessel_zones', 'polygons_nyc_taxi_zones.csv.gz');
load_csv($node, 'countries', 'polygons_ne_countries_110m.csv');
sql($node, "ALTER TABLE $_ ADD id serial PRIMARY KEY, ALTER geom TYPE geometry(Geometry, 4326) USING ST_SetSRID(geom, 4326); CREATE INDEX ON $_ USING gist (geom)")
  for qw(bus_zones vessel_zones countries);

sub create_log
{
	my ($name, $fleet, $settings) = @_;
	return sql($node, qq{
		CREATE TABLE $name (LIKE ${fleet}_file);
		SELECT cmq.track('$name', id_column => 'id', lon_column => 'lon', lat_column => 'lat', time_column => 'at',
		                 history => true, clock => 'data'} . ($settings // '') . ')');
}

sub differences
{
	my ($one, $other) = @_;
	return synced($node, "SELECT count(*) FROM ((($one) EXCEPT ALL ($other)) UNION ALL (($other) EXCEPT ALL ($one))) x");
}

for ([ bus => 10213 ], [ vessel => 60 ])
{
	my ($fleet, $enters) = @$_;
	sql($node, qq{
		CREATE TABLE ${fleet}_visits AS
		WITH fixes AS (SELECT id, at, ARRAY(SELECT z.id FROM ${fleet}_zones z WHERE ST_Intersects(z.geom, ST_Point(lon, lat, 4326))) AS zones
		               FROM (SELECT DISTINCT id, at, lon, lat FROM ${fleet}_file) f),
		steps AS (SELECT *, lag(zones, 1, '{}') OVER (PARTITION BY id ORDER BY at) AS before FROM fixes)
		SELECT 'enter' AS kind, zone, id, at FROM steps, unnest(zones) zone WHERE zone <> ALL (before)
		UNION ALL
		SELECT 'exit', zone, id, at FROM steps, unnest(before) zone WHERE zone <> ALL (zones)});
	my %orders = (as_given => '', backwards => 'ORDER BY at DESC', shuffled => 'ORDER BY md5(f::text)');
	for my $order (sort keys %orders)
	{
		my $log = "${fleet}_$order";
		create_log($log, $fleet);
		sql($node, "SELECT cmq.watch_within('in_$log', '$log', areas => '${fleet}_zones'); INSERT INTO $log SELECT * FROM ${fleet}_file f $orders{$order}");
		is(synced($node, "SELECT count(*) FROM in_${log}_events WHERE kind = 'enter'"), $enters, "$log: $enters enters");
		is(differences("SELECT kind, anchor_id, object_id, at FROM in_${log}_events", "TABLE ${fleet}_visits"), 0,
			"$log: exactly PostGIS's visits");
	}
	cmp_ok(sql($node, "SELECT safe_region_hits::float8 / fixes FROM cmq.stats WHERE objects = '${fleet}_shuffled'::regclass"),
		'>', 0.2, "$fleet: safe regions spare a good share of the fixes");
}

# Both sides moving, checked at eight points through the replay.
for ([ vessel => 'watch_near(%s, 200' ], [ bus => 'watch_nearest(%s, 3' ])
{
	my ($fleet, $call) = @$_;
	create_log("${fleet}_live", $fleet);
	sql($node, 'SELECT cmq.' . sprintf($call, "'${fleet}_pairs', '${fleet}_live'") . ", centers => '${fleet}_live')");
	for my $part (1 .. 8)
	{
		sql($node, qq{INSERT INTO ${fleet}_live SELECT (f).* FROM (SELECT f, ntile(8) OVER (ORDER BY at, id) AS part FROM ${fleet}_file f) x WHERE part = $part});
		verified($node, "${fleet}_pairs", "${fleet}_pairs matches PostGIS at checkpoint $part");
	}
	cmp_ok(sql($node, "SELECT count(*) FROM ${fleet}_pairs"), '>', 100, 'and is far from empty');
	is( differences("SELECT id::bigint, ST_X(geom), ST_Y(geom) FROM cmq.positions('${fleet}_live')",
			"SELECT DISTINCT ON (id) id, lon, lat FROM ${fleet}_file ORDER BY id, at DESC"),
		0, "each $fleet is where its newest fix says");
}

# On a data clock, one statement gives the same events as one transaction for each fix.
for my $log ('at_once', 'one_by_one')
{
	create_log($log, 'bus', q{, expire_after => '5 min', max_speed => 25});
	sql($node, qq{SELECT cmq.watch_within('timed_$log', '$log', areas => 'bus_zones', margin => 30, debounce => '90 s', dwell => '4 min', crossings => true)});
}
sql($node, q{
	CREATE TABLE sample AS SELECT * FROM bus_file WHERE id % 8 = 0;
	INSERT INTO at_once TABLE sample;
	DO $$ DECLARE f bus_file; BEGIN
	    FOR f IN SELECT * FROM sample ORDER BY at LOOP INSERT INTO one_by_one VALUES (f.*); COMMIT; END LOOP;
	END $$});
is(differences(map { "SELECT at, kind, cause, anchor_id, object_id, geom::text FROM timed_${_}_events" } 'at_once', 'one_by_one'),
	0, 'a replay gives the events that live fixes gave');
is(sql($node, q{SELECT string_agg(DISTINCT kind, ' '), bool_or(cause = 'expire') FROM timed_at_once_events}),
	'cross dwell enter exit|t', 'of every sort');

# Countries: holes, the antimeridian, the South Pole, and one invalid polygon.
sql($node, q{
	CREATE TABLE probes (id serial PRIMARY KEY, geom geometry(Point, 4326));
	SELECT cmq.watch_within('on_map', 'probes', areas => 'countries'), setseed(0.5);
	SELECT cmq.watch_within('on_globe', 'probes', areas => 'countries', geodesic => true, anchor_filter => $$name <> 'Antarctica'$$);
	SELECT cmq.watch_within('antarctica', 'probes', areas => 'countries', geodesic => true, anchor_filter => $$name = 'Antarctica'$$);
	INSERT INTO probes (geom) SELECT ST_Point(random() * 360 - 180, random() * 180 - 90, 4326) FROM generate_series(1, 500);
	INSERT INTO probes (geom) SELECT p.geom FROM countries, ST_DumpPoints(countries.geom) p WHERE random() < 0.02;
	CREATE INDEX ON probes USING gist (geom);
	CREATE INDEX ON probes USING gist ((geom::geography));
	ANALYZE probes, countries});
verified($node, $_) for 'on_map', 'on_globe';
is(sql($node, q{SELECT DISTINCT name FROM cmq.rejected r JOIN countries c ON c.id::text = r.id WHERE source = 'countries'::regclass}),
	'Sudan', 'only Sudan is rejected');
is(sql($node, q{SELECT count(*) > 5, bool_and(id IN (SELECT object_id FROM antarctica)) FROM probes WHERE ST_Y(geom) < -86}),
	't|t', 'Antarctica holds the pole');

done_testing();

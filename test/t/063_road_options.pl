# The arguments of networks and matching, and forecasts of centres that move.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified);
use Test::More;

my $node = start_node('road_options');

# A one-way ring of 100 a side, whose first street has a slow twin and a loop at its end, and an island.
sql($node, q{
	CREATE TABLE ways (gid bigint PRIMARY KEY, source bigint, target bigint, cost float8, reverse_cost float8,
	                   cost_s float8, reverse_cost_s float8, the_geom geometry(LineString));
	INSERT INTO ways VALUES
		(1, 1, 2, 1, -1, 10, 10, 'LINESTRING(0 0,100 0)'),
		(2, 2, 3, 1, -1, 90, -1, 'LINESTRING(100 0,100 100)'),
		(3, 3, 4, 1, -1, 10, -1, 'LINESTRING(100 100,0 100)'),
		(4, 4, 1, 1, -1, 10, -1, 'LINESTRING(0 100,0 0)'),
		(5, 2, 1, 8, -1, 80, -1, 'LINESTRING(100 0,100 -50,0 -50,0 0)'),
		(6, 2, 2, 4, -1, 40, -1, 'LINESTRING(100 0,200 0,200 -100,100 0)'),
		(7, 8, 9, 1, 1, 10, 10, 'LINESTRING(500 0,600 0)');
	CREATE TABLE cars (id text PRIMARY KEY, geom geometry(Point));
	INSERT INTO cars VALUES ('ahead', 'POINT(40 0)'), ('behind', 'POINT(0 60)'), ('twin', 'POINT(50 -50)'),
	                        ('loop', 'POINT(200 0)'), ('island', 'POINT(550 30)')});

sub ranks_are
{
	my ($arguments, $expected) = @_;

	sql($node, qq{
		SELECT cmq.create_network('town', 'ways', $arguments);
		SELECT cmq.watch_nearest('cab', 'cars', 9, ST_Point(10, 0), along => 'town')});
	is(synced($node, q{SELECT string_agg(object_id, ' ' ORDER BY rank) FROM cab}), $expected, $arguments);
	verified($node, 'cab');
	return sql($node, q{SELECT cmq.unwatch('cab'); SELECT cmq.drop_network('town')});
}

note 'costs';
ranks_are('directed => true', 'behind ahead twin loop');
ranks_are('directed => false', 'ahead behind loop twin');
ranks_are('by_length => true', 'behind twin ahead loop');
ranks_are(q{cost_column => 'cost_s', reverse_cost_column => 'reverse_cost_s'}, 'ahead behind loop twin');
ranks_are(q{cost_column => 'cost_s'}, 'behind twin ahead loop');

note 'matching';
sql($node, q{
	SELECT cmq.create_network('town', 'ways');
	SELECT cmq.create_network('town', 'ways', if_not_exists => true);
	SELECT cmq.track('cars', network => 'town')});
my $island = q{SELECT edge_id, fraction FROM cmq.matched('cars') WHERE object_id = 'island'};
is(synced($node, $island), '7|0.5', 'a fix 30 from a road is matched');
sql($node, q{SELECT cmq.track('cars', match_distance => 29)});
is(synced($node, $island), '|', 'but not within a match_distance of 29');
is(sql($node, q{SELECT * FROM cmq.snap('ways', ARRAY[ST_Point(25, 9), ST_Point(9000, 0)])}),
	"1|1|0.25\n2|7|1", 'snap takes the nearest spot, however far');

note 'a centre that moves, in a table of its own';
sql($node, q{
	CREATE TABLE ships (id integer PRIMARY KEY, geom geometry(Point), at timestamptz, speed real, course real);
	CREATE TABLE storms (LIKE ships INCLUDING ALL);
	SELECT cmq.track(name, time_column => 'at', clock => 'data', speed_column => 'speed', heading_column => 'course', predict => true)
	FROM unnest('{ships,storms}'::regclass[]) name;
	INSERT INTO ships VALUES (1, 'POINT(0 0)', 'epoch', 10, 90);
	INSERT INTO storms VALUES (2, 'POINT(500 0)', 'epoch', 15, 270);
	SELECT cmq.watch_near('hit', 'ships', 50, centers => 'storms', forecast => '1 minute')});
my $periods = 'SELECT extract(epoch FROM lower(during))::real, extract(epoch FROM upper(during))::real FROM hit_forecast';
is(synced($node, $periods), '18|22', 'they close at the sum of their speeds');

# The worker may see the order before it hears that the catalog has changed.
my $again = qq{
	SELECT cmq.alter_query('hit', forecast => NULL); SELECT cmq.sync();
	SELECT cmq.alter_query('hit', forecast => '1 minute'); SELECT cmq.sync(); $periods;};
is(scalar(grep { $_ eq '18|22' } split /\n/, sql($node, $again x 40)), 40, 'a new forecast table is filled every time');

sql($node, q{SELECT cmq.alter_query('hit', debounce => '5 seconds')});
is(synced($node, $periods), '', 'a period shorter than debounce is left out');

done_testing();

# Networks, matching, prediction, forecasts and road distance, on roads small enough to work by hand.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified events poll);
use Test::More;

my $node = start_node('roads');
my $start = q{timestamptz '2024-01-01 00:00+00'};

sub refused
{
	my ($sql, $message) = @_;
	my (undef, undef, $error) = $node->psql('postgres', $sql);
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like($error, qr/ERROR: .*\Q$message\E.*HINT:/s, "refused: $message");
}

sub forecast
{
	my ($query) = @_;
	return synced(
		$node, qq{
		SELECT string_agg(concat(object_id, ': ', seconds(lower(during)), '..', seconds(upper(during))), ', '
		                  ORDER BY object_id, during) FROM ${query}_forecast});
}

sub advance
{
	my ($seconds) = @_;
	return sql($node, "SELECT cmq.advance('cars', $start + interval '$seconds s')");
}

sql($node, qq{
	CREATE FUNCTION seconds(t timestamptz) RETURNS float8 RETURN extract(epoch FROM t - $start);
	CREATE TABLE roads (id integer PRIMARY KEY, source integer, target bigint, cost float8, reverse_cost real,
	                    geom geometry(LineString, 3857));
	INSERT INTO roads SELECT id, source, target, ST_Length(geom), ST_Length(geom), geom FROM (VALUES
		(1, 1, 2, 'SRID=3857;LINESTRING(0 0,1000 0)'::geometry),
		(2, 2, 3, 'SRID=3857;LINESTRING(1000 0,2000 0,2000 50)'),
		(3, 4, 3, 'SRID=3857;LINESTRING(0 50,2000 50)')) v (id, source, target, geom);
	SELECT cmq.create_network('town', 'roads');
	CREATE TABLE cars (id integer PRIMARY KEY, geom geometry(Point, 3857), at timestamptz, speed real, route integer[]);
	SELECT cmq.track('cars', time_column => 'at', clock => 'data', network => 'town', speed_column => 'speed',
	                 route_column => 'route', predict => true);
	INSERT INTO cars VALUES (1, ST_Point(0, 0, 3857), $start, 10, NULL);
	SELECT cmq.watch_within('fence', 'cars', ST_MakeEnvelope(200, -9, 300, 99), forecast => '10 minutes')});

note 'forecasts and predicted events';
is(forecast('fence'), '1: 20..30', 'case 35: the forecast is from 20 s to 30 s');
is(synced($node, q{SELECT * FROM cmq.matched('cars')}), '1|1|0|t', 'the object is matched');
advance(25);
is(synced($node, q{SELECT object_id, seconds(since) FROM fence; SELECT ST_AsText(geom) FROM cmq.positions('cars')}),
	"1|20\nPOINT(250 0)", 'it enters with no fix');
is(sql($node, "SELECT ST_X(geom) FROM cmq.positions('cars', $start + '1 hour')"), 1000, 'it stops at the end of its edge');
verified($node, 'fence');
sql($node, qq{UPDATE cars SET geom = ST_Point(250, 0, 3857), at = $start + '25 s', speed = 5, route = '{1,2,3}'});
is(forecast('fence'), '1: 20..35', 'a new speed adjusts the period');
advance(130);
is(forecast('fence'), '1: 725..745', 'the second pass of the route comes within the horizon');
sql($node, 'UPDATE roads SET reverse_cost = -1 WHERE id = 3');
is(forecast('fence'), '', 'a closed road cuts the route short');
sql($node, 'UPDATE roads SET reverse_cost = 2000 WHERE id = 3');
is(forecast('fence'), '1: 725..745', 'and it opens again');
$node->stop('immediate');
$node->start;
is(forecast('fence'), '1: 725..745', 'the forecast outlives a crash');
advance(1000);
is(events($node, 'fence', 'kind, cause, seconds(at), ST_X(geom)'),
	'enter timer 20 200, exit timer 35 300, enter timer 725 300, exit timer 745 200',
	'events carry the time and place of crossing');

note 'changing the settings';
sql($node, qq{INSERT INTO cars VALUES (2, ST_Point(100, 3, 3857), $start + '1000 s', 1, '{1}')});
is(forecast('fence'), '2: 1100..1200', 'a new object is forecast');
refused(q{SELECT cmq.track('cars', predict => false)}, 'a forecast needs');
refused('DROP TABLE fence_forecast', 'cannot drop the forecast table');
sql($node, q{SELECT cmq.alter_query('fence', forecast => NULL)});
is(sql($node, q{SELECT to_regclass('fence_forecast')}), '', 'turning the forecast off drops its table');
advance(1150);
is(synced($node, 'SELECT object_id FROM fence'), 2, 'prediction goes on');
sql($node, q{SELECT cmq.track('cars', predict => false)});
is(synced($node, 'SELECT object_id FROM fence'), 1, 'without prediction, the fixes count');
sql($node, q{SELECT cmq.track('cars', predict => true); SELECT cmq.alter_query('fence', forecast => '1 minute')});
is(synced($node, 'SELECT object_id FROM fence'), 2, 'and with it again, the predicted positions');
is(forecast('fence'), '2: 1150..1200', 'the forecast comes back');

my $session = $node->background_psql('postgres');
$session->query_safe('BEGIN; LOCK fence_forecast');
sql($node, 'DELETE FROM cars WHERE id = 2');
sql($node, q{DO 'BEGIN PERFORM cmq.sync(timeout => ''1 s''); EXCEPTION WHEN lock_not_available THEN NULL; END'});
is(sql($node, 'SELECT waiting FROM cmq.queries'), 't', 'a lock on the forecast makes the query wait');
$session->quit;
is(forecast('fence'), '', 'and nothing is lost');

note 'road distance';
sql($node, q{
	CREATE TABLE taxis (id text PRIMARY KEY, geom geometry(Point, 3857), free boolean DEFAULT true);
	INSERT INTO taxis VALUES ('across', ST_Point(0, 50, 3857)), ('down', ST_Point(400, 0, 3857)), ('at sea', ST_Point(0, -80, 3857));
	SELECT cmq.watch_nearest('cab', 'taxis', 1, ST_Point(0, 0), along => 'town', filter => 'free');
	SELECT cmq.watch_near('cabs', 'taxis', 5000, ST_Point(0, 0), along => 'town');
	SELECT cmq.watch_near('crows', 'taxis', 100, ST_Point(0, 0))});
is(synced($node, 'SELECT * FROM cab'), '1|down', 'case 36: the nearest by road is down the street');
is(sql($node, q{SELECT * FROM cmq.matched('taxis') ORDER BY 1}), "across|3|0|t\nat sea|||\ndown|1|0.4|t", 'matches');
is(sql($node, 'SELECT object_id FROM crows ORDER BY 1'), "across\nat sea", 'an unmatched object counts in other queries');
sql($node, q{UPDATE taxis SET free = false WHERE id = 'down'; UPDATE roads SET reverse_cost = -1 WHERE id = 2});
sql($node, q{INSERT INTO roads VALUES (4, 4, 1, 50, -1, 'SRID=3857;LINESTRING(0 50,0 0)')});
is(events($node, 'cab', 'kind, cause, object_id'),
	'enter initial down, exit filter down, enter filter across, exit refresh across, enter refresh across',
	'a closure and a new bridge each emit the difference');
verified($node, $_) for qw(cab cabs);
is(sql($node, sql($node, q{SELECT cmq.definition('cab')})), '1|across', 'the definition runs');
sql($node, q{UPDATE cab SET object_id = 'down'; DELETE FROM cabs WHERE object_id = 'down'});
is(sql($node, q{SELECT * FROM cmq.verify('cab'); SELECT * FROM cmq.verify('cabs')}),
	"missing||across\nextra||down\nmissing||down", 'verify finds a result that was tampered with');
sql($node, q{SELECT cmq.refresh('roads'); SELECT cmq.alter_query('cabs', distance => 100)});
is(synced($node, 'SELECT object_id FROM cabs; SELECT object_id FROM cab'), "across\nacross", 'refresh and alter_query');
sql($node, q{SELECT cmq.alter_query('cabs', along => NULL)});
is(synced($node, 'SELECT object_id FROM cabs ORDER BY 1'), "across\nat sea", 'along can be turned off');

note 'broken edges';
sql($node, q{
	UPDATE roads SET source = NULL WHERE id = 4;
	INSERT INTO roads VALUES (5, 1, 4, 'NaN', 1, 'SRID=3857;LINESTRING(0 0,0 50)'), (6, 1, 4, 1, 1, NULL)});
is( synced($node, q{SELECT id, reason FROM cmq.rejected WHERE source = 'roads'::regclass; TABLE cab}),
	"4|the edge's source is NULL\n5|the edge's cost is NULL or NaN\n6|the edge's geometry is NULL or empty",
	'each is rejected by its id, and leads nowhere');
verified($node, 'cab');
sql($node, 'UPDATE roads SET source = 4 WHERE id = 4; ALTER TABLE roads DISABLE TRIGGER ALL');
is(sql($node, q{SELECT state FROM cmq.queries WHERE name = 'cab'}), 'failed', 'edges that are not followed fail the query');
sql($node, q{SELECT cmq.refresh('roads'); SELECT cmq.watch_near('by_road', 'taxis', 1, centers => 'roads')});
verified($node, $_) for qw(cab by_road fence);
is(sql($node, 'SELECT count(*) FROM by_road WHERE anchor_id = 1'), 1, 'edges can be anchors as well');

note 'refusals';
sql($node, q{
	CREATE TABLE ships (id integer PRIMARY KEY, geom geometry(Point, 4326), at timestamptz, speed float8, course float8);
	CREATE TABLE paths (id text PRIMARY KEY, geom geometry(LineString, 4326));
	CREATE ROLE stranger; GRANT CREATE ON SCHEMA public TO stranger; GRANT ALL ON taxis TO stranger});
refused(q{SELECT cmq.create_network('town', 'paths')}, 'network "town" already exists');
refused(q{SELECT cmq.create_network('other', 'roads')}, 'already holds network "town"');
refused(q{SELECT cmq.create_network('other', 'paths')}, 'does not have an integer id');
refused(q{SELECT cmq.create_network('other', 'ships')}, 'column "source" of table "ships" does not exist');
refused(q{SELECT cmq.track('ships', network => 'nowhere')}, 'network "nowhere" does not exist');
refused(q{SELECT cmq.track('ships', network => 'town')}, 'has SRID 3857');
refused(q{SELECT cmq.track('ships', route_column => 'id')}, 'needs a network');
refused(q{SELECT cmq.track('ships', deviation => 0)}, '"deviation" is zero');
refused(q{SELECT cmq.track('taxis', network => NULL)}, 'must be matched to network "town"');
refused(q{SELECT cmq.watch_nearest('q', 'cars', 1, ST_Point(0, 0))}, 'cannot be used with predict');
refused(q{SELECT cmq.watch_within('q', 'taxis', ST_Point(0, 0), along => 'town')}, '"along" does not apply');
refused(q{SELECT cmq.watch_near('q', 'taxis', 1, 'LINESTRING(0 0,1 1)', along => 'town')}, 'must be a point');
refused(q{SELECT cmq.watch_near('q', 'taxis', 1, centers => 'cars')}, 'another clock');
refused(q{SET ROLE stranger; SELECT cmq.watch_near('q', 'taxis', 1, ST_Point(0, 0), along => 'town')}, 'permission denied');
refused(q{SET ROLE stranger; SELECT * FROM cmq.matched('cars')}, 'permission denied');
refused(q{SELECT cmq.drop_network('town')}, '"cab" measures along it');
refused('DROP TABLE roads', '"cab" measures along it');

note 'a network that was taken for a query';
sql($node, qq{
	CREATE TABLE vans (id integer PRIMARY KEY, geom geometry(Point, 3857), at timestamptz, speed real, course real);
	INSERT INTO vans VALUES (1, ST_Point(100, 3, 3857), $start, 10, 0);
	SELECT cmq.watch_near('van', 'vans', 500, ST_Point(0, 0), along => 'town');
	SELECT cmq.alter_query('van', along => NULL);
	SELECT cmq.track('vans', speed_column => 'speed', heading_column => 'course', predict => true)});
is(synced($node, q{SELECT ST_Y(geom) > 1000 FROM cmq.positions('vans', now() + '1 hour')}),
	't', 'it does not steer a later prediction');
sql($node, 'DROP TABLE vans CASCADE');

note 'the server clock, with no network';
sql($node, q{
	SELECT cmq.track('ships', time_column => 'at', speed_column => 'speed', heading_column => 'course', predict => true);
	SELECT cmq.watch_near('buoy', 'ships', 10, ST_Project(ST_Point(179.9999, 60, 4326), 110, pi() / 2)::geometry);
	INSERT INTO ships VALUES (1, ST_Point(179.9999, 60, 4326), now(), 100, 90)});
poll($node, 'SELECT count(*) = 2 FROM buoy_events', 'timers fire with no further write');
is(sql($node, 'SELECT kind, round(extract(epoch FROM e.at - s.at), 4) FROM buoy_events e, ships s ORDER BY seq'),
	"enter|1.0000\nexit|1.2000", 'a heading leads across the antimeridian');
verified($node, 'buoy');

note 'taking it all down';
sql($node, q{SELECT cmq.unwatch('cab'); SELECT cmq.unwatch('by_road')});
refused(q{SELECT cmq.drop_network('town')}, 'table "cars" is matched to it');
refused(q{SELECT cmq.untrack('roads')}, 'holds a network');
sql($node, q{SELECT cmq.track('cars', network => NULL); SELECT cmq.drop_network('town')});
is(synced($node, q{SELECT count(*) FROM pg_trigger WHERE tgrelid = 'roads'::regclass; TABLE cmq.networks}), 0, 'no trace is left');
verified($node, 'fence');
sql($node, q{
	SELECT cmq.create_network('town', 'roads', cost_column => NULL); SELECT cmq.track('cars', network => 'town');
	SELECT cmq.watch_nearest('cab', 'taxis', 2, ST_Point(0, 0), along => 'town')});
is(synced($node, 'SELECT * FROM cab ORDER BY 1'), "1|across\n2|down", 'without costs, lengths count both ways');
sql($node, q{DROP TABLE roads CASCADE; SELECT cmq.unwatch('fence')});
is(synced($node, q{SELECT to_regclass('cab'), to_regclass('fence_forecast')}), '|', 'tables go with their queries');
verified($node, 'crows');

done_testing();

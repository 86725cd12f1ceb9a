# Guidance, prediction and networks go through what 110_degrade.pl, 120_privileges.pl, 132_ddl.pl and
# 140_limits.pl put the plain queries through.
use strict;
use warnings;

use Cmq qw(start_node sql synced poll);
use Fleet qw($WORKER $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound sound refused await session configure worker_pid cap);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('device_faults', init => { allows_streaming => 1 }, settings => "shared_buffers = 32MB\nautovacuum = off");
my $alice = 'SET SESSION AUTHORIZATION alice;';
my $origin = 'ST_Point(0, 0, 3857)';
my $failed = q{SELECT string_agg(coalesce(q.result::text || ': ' || s.error, ''), E'\n' ORDER BY id)
               FROM cmq._states s JOIN cmq._queries q USING (id) WHERE state = 'failed'};
my $round = 0;

sub next_round { return device_round(++$round) }

sub well
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return devices_sound($node, $round, $name);
}

sql($node, "CREATE ROLE alice; GRANT CREATE ON SCHEMA public TO alice; $alice $DEVICE_TABLES $DEVICE_WATCH" . next_round());

my $idle = session($node, 'LISTEN cars_guidance; LISTEN passing; BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM cars_guidance');
sql($node, next_round());
well('beside a listener that is idle in a transaction');
like($idle->query('COMMIT'), qr/"cars_guidance" with payload "\{"query":"public.cars_guidance","first_seq":\d+,"last_seq":\d+\}"/,
	"a mailbox's notification holds only a range");
$idle->quit;

# Case 43.
sql($node, 'SET client_min_messages = error; ALTER TABLE cars DISABLE TRIGGER ALL; ALTER TABLE ships DISABLE TRIGGER ALL');
like(synced($node, $failed), qr/\Aparked: a trigger.*\ncars_guidance: a trigger.*\npassing: a trigger.*\z/, 'a disabled trigger fails the guide too');
sql($node, next_round() . q{SELECT cmq.refresh('cars'), cmq.refresh('ships')});
sound($node, 'cmq.refresh mends the results', queries => [qw(parked passing)]);
is(sql($node, 'SELECT count(*) FROM cars JOIN cars_guidance ON object_id = id AND ST_DWithin(geom, center, radius); SELECT object_id FROM passing_forecast'),
	"10\n$round", 'the mailbox and the forecast');

# The visit made while the query was failed is lost, so the count of visits starts again.
sql($node, "DROP TABLE cars, ships CASCADE; $alice $DEVICE_TABLES $DEVICE_WATCH" . device_round($round = 1));

for my $case ([ 'cars', 'geom', 'place' ], [ 'ships', 'speed', 'knots' ], [ 'ships', 'at', 'seen' ])
{
	my ($table, $column, $renamed) = @$case;

	sql($node, "ALTER TABLE $table RENAME $column TO $renamed;" . next_round() =~ s/\bgeom\b/$table eq 'cars' ? $renamed : 'geom'/ger);
	synced($node, "ALTER TABLE $table RENAME $renamed TO $column");
	well("renaming $table.$column");
}
refused($node, $_, qr/ERROR:  cannot.*HINT/s, "refused: $_")
  for ('ALTER TABLE ships ALTER heading TYPE real', 'ALTER TABLE ships DROP speed', 'DROP TABLE passing_forecast',
	'ALTER TABLE passing_forecast OWNER TO postgres');

# A user's code on a mailbox or a forecast.
configure($node, 'cmq.user_code_timeout', '300ms');
sql(
	$node, qq{$alice CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS \$\$ BEGIN
		RAISE LOG 'noted % as % with %', TG_TABLE_NAME, current_user, current_setting('search_path');
		PERFORM pg_sleep(TG_ARGV[0]::float8);
		RETURN NULL;
	END \$\$});
for my $case ([ 'cars_guidance', 'cars_guidance', q{cmq.guide('cars')} ], [ 'passing_forecast', 'passing', q{cmq.resume('passing')} ])
{
	my ($table, $query, $resume) = @$case;

	sql($node, "$alice CREATE TRIGGER t AFTER INSERT OR UPDATE ON $table FOR EACH ROW EXECUTE FUNCTION note(1000);" . next_round());
	like(synced($node, $failed), qr/\A$query: .*user_code_timeout\z/, "an endless trigger on $table fails it alone");
	ok($node->log_contains(qr/noted $table as alice with pg_catalog, pg_temp/), 'and ran as its owner');
	sql($node, "DROP TRIGGER t ON $table; SELECT $resume");
	is(synced($node, $failed), '', 'until it is resumed');
}

sql($node, 'REVOKE SELECT ON cars, ships FROM alice; GRANT SELECT (id, at, heading, geom) ON ships TO alice');
my $before = synced($node, 'SELECT max(seq) FROM cars_guidance; TABLE passing_forecast');
sql($node, next_round());
like(synced($node, $failed), qr/\Aparked: its owner may no.*\ncars_guidance: its owner may no.*\npassing: its owner may no.*\z/,
	'a REVOKE stops guidance, and one of the speed column stops prediction');
is(sql($node, 'SELECT max(seq) FROM cars_guidance; TABLE passing_forecast'), $before, 'before they publish anything more');
refused($node, "$alice SELECT $_", qr/permission denied/, "and $_")
  for (q{cmq.positions('ships', now())}, q{cmq.resume('passing')}, q{cmq.guide('cars')});
sql($node, "DROP TABLE cars, ships CASCADE; $alice $DEVICE_TABLES $DEVICE_WATCH" . device_round($round = 1));

# Case 45.
$node->append_conf('postgresql.conf', q{synchronous_standby_names = 'absent'});
$node->restart;
sql($node, 'SET synchronous_commit = local; BEGIN;' . next_round() . 'COMMIT');
await($node, "SELECT wait_event = 'SyncRep' FROM $WORKER");
{
	local $ENV{PGCTLTIMEOUT} = 15;
	ok($node->stop('fast', fail_ok => 1), 'a fast shutdown does not wait for an absent standby');
}
$node->append_conf('postgresql.conf', q{synchronous_standby_names = ''});
$node->start;
well('nothing is doubled');

# Case 44, for the timers of a probe and of a prediction.
sql(
	$node, qq{
	CREATE TABLE vans (LIKE cars INCLUDING ALL); CREATE TABLE posts (LIKE cars INCLUDING ALL); CREATE TABLE boats (LIKE ships INCLUDING ALL);
	INSERT INTO vans VALUES (1, $origin); INSERT INTO posts VALUES (1, ST_Point(1000, 0, 3857));
	SELECT cmq.watch_near('probed', 'vans', 10, centers => 'posts'), cmq.guide('vans', 'circle', min_interval => '1 ms', probe_timeout => '2 s');
	SELECT cmq.track('boats', speed_column => 'speed', heading_column => 'heading', predict => true);
	SELECT cmq.watch_near('foreseen', 'boats', 10, center => $origin), pg_sleep(0.01)});
synced($node, '');
sql($node, "UPDATE posts SET geom = $origin; INSERT INTO boats VALUES (1, NULL, 10, 0, ST_Point(0, -30, 3857))");
synced($node, "SELECT pg_terminate_backend(pid) FROM $WORKER");
poll($node, q{SELECT count(*) = 1 FROM probed_events WHERE cause = 'timer'}, 'a probe times out after the worker is terminated');
poll($node, q{SELECT string_agg(kind, ' ' ORDER BY seq) = 'enter exit' FROM foreseen_events}, 'and a predicted visit comes');

# Limits: a locked mailbox, the longest id, and a fence far larger than a payload.
configure($node, 'cmq.max_backlog', '1MB');
my $holder = session($node, 'BEGIN; LOCK vans_guidance');
sql($node, 'INSERT INTO vans SELECT i, ST_Point(i, 5000, 3857) FROM generate_series(2, 15000) i');
await($node, q{SELECT state = 'failed' FROM cmq.guides WHERE objects = 'vans'::regclass});
like(sql($node, $failed), qr/\Avans_guidance: .*cmq.max_backlog\z/, 'past its backlog, a guide fails alone');
$holder->quit;
sql($node, q{SELECT cmq.guide('vans')});
is(synced($node, 'SELECT count(*) FROM vans_guidance'), 15000, 'and guiding again fills the mailbox');

sql(
	$node, qq{
	CREATE TABLE named (id text PRIMARY KEY, geom geometry(Point, 3857));
	INSERT INTO named VALUES (repeat('x', 1000), $origin), (repeat('y', 1001), $origin), ('edge', ST_Point(995, 0, 3857));
	CREATE TABLE coasts AS SELECT 1 AS id, ST_Buffer($origin, 1000, 50000) AS geom;
	ALTER TABLE coasts ADD PRIMARY KEY (id);
	SELECT cmq.watch_within('ashore', 'named', areas => 'coasts')});
synced($node, '');
my $pid = worker_pid($node);
cap($pid, 100);
for my $protocol (qw(interval circle rectangle adaptive grid fences))
{
	sql($node, "SELECT cmq.guide('named', '$protocol', speed_bound => 30, max_payload => 200); UPDATE named SET geom = geom");
	is(synced($node, "SELECT string_agg(length(object_id)::text, ' ' ORDER BY object_id) FROM named_guidance WHERE length(payload) <= 200 AND protocol = '$protocol'"),
		'4 1000', "$protocol keeps to max_payload beside 200,000 vertices, and to the limit on ids");
}
is(worker_pid($node), $pid, 'within a cap on memory');

# A network's own table.
sql(
	$node, qq{
	CREATE TABLE lanes (id integer PRIMARY KEY, source integer, target integer, cost float8, geom geometry(LineString, 3857));
	INSERT INTO lanes VALUES (1, 1, 2, 100, 'SRID=3857;LINESTRING(0 0, 100 0)');
	CREATE TABLE trams (LIKE cars INCLUDING ALL);
	INSERT INTO trams VALUES (1, ST_Point(80, 0, 3857));
	SELECT cmq.create_network('lanes', 'lanes', directed => false), cmq.watch_near('reached', 'trams', 50, center => $origin, along => 'lanes');
	ALTER TABLE lanes RENAME cost TO price; ALTER TABLE lanes RENAME TO ways; VACUUM FULL ways; UPDATE ways SET price = 10});
is(synced($node, q{SELECT object_id FROM reached; SELECT count(*) FROM cmq.verify('reached')}), "1\n0", "a network's table and columns can be renamed");
refused($node, $_, qr/ERROR:  cannot.*HINT/s, "refused: $_") for ('ALTER TABLE ways ALTER source TYPE bigint', 'ALTER TABLE ways DROP price', 'DROP TABLE ways');
sql($node, 'SET client_min_messages = error; ALTER TABLE ways DISABLE TRIGGER ALL; UPDATE ways SET price = 100');
like(synced($node, $failed), qr/\Areached: a trigger on table "ways"/, 'its disabled trigger fails the queries along it');
sql($node, q{SELECT cmq.refresh('ways')});
is(synced($node, q{SELECT state, pairs FROM cmq.queries WHERE name = 'reached'}), 'live|0', 'until it is refreshed');

sql($node, 'DROP EXTENSION continuous_mq CASCADE;' . next_round());
poll($node, "SELECT NOT EXISTS (SELECT FROM $WORKER) AND EXISTS (SELECT FROM cars_guidance, passing_forecast)",
	'DROP EXTENSION leaves a mailbox and a forecast as plain tables');

done_testing();

# Guidance and prediction need tables of their own, and go through the same troubles here.
use strict;
use warnings;

use Cmq qw(start_node sql synced poll);
use Fleet qw($WORKER sound refused await session);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('guided', init => { allows_streaming => 1 }, settings => 'shared_buffers = 32MB');
my ($alice, $bob) = map { "SET SESSION AUTHORIZATION $_;" } qw(alice bob);

sql(
	$node, qq{
	CREATE ROLE alice; CREATE ROLE bob; GRANT CREATE ON SCHEMA public TO alice, bob; $alice
	CREATE TABLE cars AS SELECT i AS id, ST_Point(i * 40, 0, 3857) AS geom FROM generate_series(1, 10) i;
	ALTER TABLE cars ADD PRIMARY KEY (id);
	SELECT cmq.watch_near('parked', 'cars', 150, center => ST_Point(0, 0, 3857));
	SELECT cmq.guide('cars', 'circle', min_interval => '1 ms');
	CREATE TABLE ships (id integer PRIMARY KEY, at timestamptz, speed float8, heading float8, geom geometry(Point, 3857));
	SELECT cmq.track('ships', time_column => 'at', clock => 'data', speed_column => 'speed', heading_column => 'heading', predict => true);
	SELECT cmq.watch_near('passing', 'ships', 50, center => ST_Point(0, 0, 3857), forecast => '1 hour')});

# In round n every car moves, and ship n sets out for the circle, which it passes in the next round.
my $round = 0;

sub write_round
{
	my ($server, $database) = @_;
	$round++;
	return sql(
		$server, qq{SET client_min_messages = error;
		UPDATE cars SET geom = ST_Point((id + $round * 3) % 10 * 40 + 1, $round, 3857);
		INSERT INTO ships VALUES ($round, to_timestamp($round * 100), 2, 0, ST_Point(0, -100, 3857))}, $database);
}

sub well
{
	my ($server, $name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	sound($server, "$name: results", queries => [qw(parked passing)], database => $database);
	return is(
		synced(
			$server, q{
			SELECT state, last_seq = (SELECT max(seq) FROM cars_guidance) FROM cmq.guides;
			SELECT count(DISTINCT seq) FROM cars JOIN cars_guidance ON object_id = id AND ST_DWithin(geom, center, radius);
			SELECT count(*) FROM passing_events WHERE kind = 'exit';
			SELECT string_agg(object_id || ' ' || round(extract(epoch FROM lower(during))), ',') FROM passing_forecast},
			$database),
		"live|t\n10\n" . ($round - 1) . "\n$round " . ($round * 100 + 25),
		"$name: mailbox, predicted visits and forecast");
}

write_round($node);
well($node, 'at first');

for my $table (qw(cars_guidance passing_forecast))
{
	my $holder = session($node, "BEGIN; LOCK $table");
	write_round($node);
	is(sql($node, q{SELECT FROM cmq.sync('parked'); SELECT count(*) FROM cmq.verify('parked')}), 0, "a lock on $table stops no other");
	await($node, 'SELECT EXISTS (SELECT FROM cmq._backlog)');
	$node->stop('immediate');
	$holder->{run}->kill_kill;
	$node->start;
	well($node, 'after that and a crash');
}

sql($node, 'ALTER TABLE cars_guidance ADD CONSTRAINT c CHECK (false) NOT VALID');
write_round($node);
like(synced($node, 'SELECT state, error FROM cmq.guides'), qr/^failed\|.*violates check/, 'an error in the mailbox fails the guide');
sound($node, 'alone', queries => [qw(parked passing)]);
sql($node, q{ALTER TABLE cars_guidance DROP CONSTRAINT c; SELECT cmq.guide('cars')});
well($node, 'guided again');

is(sql($node, "$bob SELECT count(*) FROM cmq.guides"), 0, 'cmq.guides shows a stranger nothing');
refused($node, "$bob SELECT $_", qr/permission denied|must be owner/, "a stranger: $_")
  for ('* FROM cars_guidance', '* FROM passing_forecast', q{cmq.guide('cars')}, q{cmq.unguide('cars')},
	q{cmq.positions('ships', now())}, q{cmq.matched('ships')}, q{cmq.predicted_until('ships')});
refused(
	$node, qq{GRANT SELECT, TRIGGER ON cars TO bob; $bob CREATE TABLE secrets (id integer PRIMARY KEY, geom geometry(Point, 3857));
	          SELECT cmq.watch_near('q', 'cars', 1, centers => 'secrets')},
	qr/permission denied for column "id" of table "secrets"/, "a mailbox would show anchors that its owner may not read");

sql($node, 'ALTER TABLE cars_guidance RENAME TO moved; ALTER TABLE passing OWNER TO postgres');
write_round($node);
synced($node, 'ALTER TABLE moved RENAME TO cars_guidance; VACUUM FULL cars, cars_guidance, passing_forecast');
well($node, 'renamed and rewritten');

# With a round in the queue: a dump, and a standby.
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
write_round($node);
$node->backup('backup');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'backup', has_streaming => 1);
$standby->append_conf('postgresql.conf', 'max_worker_processes = 8');
$standby->start;
my $dump = PostgreSQL::Test::Utils::tempdir() . '/dump';
$standby->command_ok([ qw(pg_dump -Fc -f), $dump, 'postgres' ], 'a standby can be dumped');
$node->stop('immediate');
$standby->promote;
well($standby, 'promoted');
sql($standby, 'CREATE DATABASE restored');
$standby->command_ok([ qw(pg_restore -e -j 2 -d restored), $dump ], 'and restored');
write_round($standby, 'restored');
well($standby, 'restored', 'restored');

sql($standby, 'DROP TABLE cars, ships CASCADE');
poll(
	$standby, qq{SELECT NOT EXISTS (SELECT FROM $WORKER) AND NOT EXISTS (SELECT FROM cmq._state)
	             AND to_regclass('cars_guidance') IS NULL AND to_regclass('passing_forecast') IS NULL},
	'dropping the tables leaves no mailbox, forecast, state or worker');

done_testing();

# Guidance and prediction go through locks, failures, privileges, DDL and a standby.
use strict;
use warnings;

use Cmq qw(start_node sql synced poll);
use Fleet qw($WORKER $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound sound refused await session);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('guided', init => { allows_streaming => 1 }, settings => 'shared_buffers = 32MB');
my ($alice, $bob) = map { "SET SESSION AUTHORIZATION $_;" } qw(alice bob);

sql($node, "CREATE ROLE alice; CREATE ROLE bob; GRANT CREATE ON SCHEMA public TO alice, bob; $alice $DEVICE_TABLES $DEVICE_WATCH");

my $round = 0;

sub write_round
{
	my ($server, $database) = @_;
	return sql($server, 'SET client_min_messages = error;' . device_round(++$round), $database);
}

sub well
{
	my ($server, $name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return devices_sound($server, $round, $name, $database);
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

# Several workers go through a lack of slots, a changed setting, a dump and the end of their database.
use strict;
use warnings;

use Cmq qw(start_node sql synced poll $IN $OUT);
use Fleet qw($DEVICE_TABLES $DEVICE_WATCH device_round devices_sound refused await configure);
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('workers_life', settings => "cmq.workers = 4\nmax_logical_replication_workers = 0");
my $layout = q{SELECT string_agg(worker || ' ' || tables::text, ', ' ORDER BY worker) FROM cmq.workers};

sub fleet
{
	my ($name) = @_;
	return qq{CREATE TABLE $name (id integer PRIMARY KEY, geom geometry(Point, 4326)); INSERT INTO $name VALUES (1, $OUT);
	          SELECT cmq.watch_near('${name}_in', '$name', 100, center => $IN, dwell => '1 s');};
}

sub restart_with_slots
{
	my ($count) = @_;
	$node->append_conf('postgresql.conf', "max_worker_processes = $count");
	return $node->restart;
}

sql($node, fleet('buses') . $DEVICE_TABLES . $DEVICE_WATCH . device_round(1) . fleet('bikes'));
is(synced($node, $layout), '0 {buses}, 1 {cars}, 2 {ships}, 3 {bikes}', 'cmq.workers shows who serves what');
is(sql($node, 'CREATE ROLE bob; GRANT SELECT ON bikes TO bob; SET ROLE bob;' . $layout), '3 {bikes}', 'of what a role may read');

# Three slots for four workers.
restart_with_slots(3);
sql($node, q{SET client_min_messages = error; SELECT cmq.sync('buses_in')});
like(($node->psql('postgres', "UPDATE bikes SET geom = $IN"))[2], qr/could not start.*max_worker_processes/s, 'with no slot, a writer is warned');
sql($node, "UPDATE buses SET geom = $OUT;" . device_round(2));
is(sql($node, q{SELECT FROM cmq.sync('passing'); SELECT count(*) FROM passing_events}), 2, 'the other workers go on');
is(sql($node, q{SET client_min_messages = error; SELECT tables FROM cmq.workers WHERE pid IS NULL; SELECT objects FROM cmq.stats WHERE lag > '0'}),
	"{bikes}\nbikes", 'the views show which table waits');
refused($node, q{SELECT cmq.watch_near('q', 'buses', 1, centers => 'bikes')}, qr/cannot move table "bikes".*HINT.*max_worker_processes/s,
	'a query that would make the others wait for it is refused');

configure($node, 'cmq.workers', 1);
sql($node, fleet('vans') . q{SELECT cmq.refresh('ships')});
poll($node, q{SELECT count(*) = 2 FROM bikes_in_events}, 'a slot that comes free is taken up, with no write or call');
is(synced($node, $layout), '0 {buses,ships,vans}, 1 {cars}, 3 {bikes}', 'a lower setting bears on new tables, and on refreshed ones');
devices_sound($node, 2, 'predictions moved with their table');

# The dump is taken after the query that moves the cars, and before their worker has let go of them.
restart_with_slots(12);
my $stopped = synced($node, q{SELECT pid FROM cmq.workers WHERE tables = '{cars}'});
my $dump = PostgreSQL::Test::Utils::tempdir() . '/dump';
await($node, "SELECT wait_event = 'Extension' FROM pg_stat_activity WHERE pid = $stopped");
kill 'STOP', $stopped;
sql($node, device_round(3) . qq{SELECT cmq.watch_near('met', 'ships', 1, centers => 'cars'); UPDATE bikes SET geom = $OUT});
$node->command_ok([ qw(pg_dump -Fc -f), $dump, 'postgres' ], 'a dump in the middle of a move');
kill 'CONT', $stopped;
devices_sound($node, 3, 'guidance moved with its table');
sql($node, 'CREATE DATABASE restored');
$node->command_ok([ qw(pg_restore -e -j 2 -d restored), $dump ], 'restores');
devices_sound($node, 3, 'and the move is finished there', 'restored');
is(sql($node, q{SELECT string_agg(kind, ' ' ORDER BY seq) FROM bikes_in_events}, 'restored'), 'enter dwell exit', 'beside the other worker');

sql($node, 'CREATE DATABASE copied TEMPLATE restored');
is(synced($node, 'SELECT count(pid) FROM cmq.workers', 'copied'), 2, 'all workers step aside for a copy, which has its own');
sql($node, "DROP DATABASE $_") for qw(restored copied);
sql($node, 'DROP EXTENSION continuous_mq CASCADE');
poll($node, q{SELECT count(*) = 0 FROM pg_stat_activity WHERE backend_type LIKE 'continuous_mq%'}, 'and leave with their database or extension');

done_testing();

# Independent tables are served apart, and a query that joins them brings them to one worker.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified events poll $IN $OUT);
use Fleet qw($TABLES $WATCH $STIR $WORKER sound refused await);
use Test::More;

my $node = start_node('workers', settings => 'cmq.workers = 3');
my $area = 'ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326)';
my %pids;

for my $fleet (qw(buses ships bikes))
{
	sql($node, qq{
		CREATE TABLE $fleet (id integer PRIMARY KEY, geom geometry(Point, 4326));
		INSERT INTO $fleet VALUES (1, $OUT);
		SELECT cmq.watch_within('${fleet}_in', '$fleet', $area, margin => 100)});
	$pids{$fleet} = synced($node, "SELECT pid FROM cmq.workers WHERE tables = '{$fleet}'");
}
is(sql($node, "SELECT count(*) FROM $WORKER AND pid IN (" . join(',', values %pids) . ')'), 3, 'each table has a worker');

sub move
{
	my ($fleet, @places) = @_;
	return sql($node, join '', map { "UPDATE $fleet SET geom = $_;" } @places);
}

sub events_of
{
	my ($query) = @_;
	return sql($node, qq{DO 'BEGIN PERFORM cmq.sync(''$query''); END';
		SELECT string_agg(seq || ' ' || kind, ', ' ORDER BY seq) FROM ${query}_events});
}

kill 'STOP', $pids{ships};
move($_, $IN, $OUT) for qw(ships buses);
is(events_of('buses_in'), '1 enter, 2 exit', 'a worker that stands still delays no other');
refused($node, q{SELECT cmq.sync(timeout => '200 ms')}, qr/timed out/, 'cmq.sync waits for all of them');
is(sql($node, q{SELECT objects FROM cmq.stats WHERE lag > '0'}), 'ships', 'the lag is its own');
kill 'CONT', $pids{ships};
is(events_of('ships_in'), '1 enter, 2 exit', 'it catches up');
is(sql($node, q{SELECT count(*), sum(fixes), count((cmq.safe_region(objects, '1')).radius) FROM cmq.stats}),
	'3|4|3', 'one session reads the counters and regions of all');

sql($node, qq{
	BEGIN;
	UPDATE buses SET geom = $IN;
	SAVEPOINT s;
	UPDATE bikes SET geom = $IN;
	INSERT INTO buses SELECT i, $IN FROM generate_series(2, 2000) i;
	ROLLBACK TO s;
	UPDATE ships SET geom = $IN;
	COMMIT});
is(synced($node, 'SELECT (SELECT count(*) FROM buses_in), (SELECT count(*) FROM ships_in), (SELECT count(*) FROM bikes_in)'),
	'1|1|0', 'a transaction reaches each worker, without what it rolled back');

# The ships go to the buses' worker, with fixes queued on both sides, and a ship that only the margin keeps in.
my $margin = 'ST_Point(10.0105, 50.005, 4326)';
kill 'STOP', $pids{ships};
move('ships', $OUT, $IN, $margin);
sql($node, q{SELECT cmq.watch_near('meeting', 'ships', 100, centers => 'buses')});
move('ships', $margin, $OUT, $IN);
refused($node, q{SELECT cmq.sync('meeting', '200 ms')}, qr/timed out/, 'the new worker waits for the old');
is(events_of('bikes_in'), '', 'and a third does not');
kill 'CONT', $pids{ships};
is(events_of('ships_in'), '1 enter, 2 exit, 3 enter, 4 exit, 5 enter, 6 exit, 7 enter', 'nothing is lost or doubled');
verified($node, 'meeting');
poll($node, "SELECT count(*) = 2 FROM $WORKER", 'a worker with no table leaves');

sql($node, qq{SELECT cmq.alter_query('bikes_in', dwell => '1 s'); UPDATE bikes SET geom = $IN});
$node->stop('immediate');
$node->start;
move('buses', $OUT);
poll($node, q{SELECT count(*) = 1 FROM bikes_in_events WHERE kind = 'dwell'}, 'after a crash, one write starts every worker');

sql($node, qq{BEGIN; SELECT cmq.watch_near('undone', 'bikes', 100, centers => 'buses'); ROLLBACK; UPDATE bikes SET geom = $OUT});
is(events_of('bikes_in'), '1 enter, 2 dwell, 3 exit', 'a join that is rolled back moves nothing');

# Every kind, with tables and a network that start out apart, joined in one transaction and cut by a crash.
sql($node, $TABLES . q{SELECT cmq.track(t) FROM unnest('{zones,depots,vehicles}'::regclass[]) t});
cmp_ok(synced($node, q{SELECT count(DISTINCT worker) FROM cmq._tables WHERE relation::text IN ('streets', 'zones', 'depots', 'vehicles')}),
	'>', 1, 'the tables of a fleet start out apart');
sql($node, "BEGIN; $STIR $WATCH $STIR COMMIT; $STIR");
$node->stop('immediate');
$node->start;
sql($node, $STIR);
sound($node, 'and every kind of query joins them');

done_testing();

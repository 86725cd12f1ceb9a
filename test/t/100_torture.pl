# Seeded writers run through faults. Each object's events must equal those of an undisturbed run.
# CMQ_FAULTS is the number of faults, and CMQ_SEED picks them and the vehicles' paths.
use strict;
use warnings;

use Cmq qw(start_node sql synced);
use Fleet qw(fleet sound replays await worker_pid);
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep);

my $faults = $ENV{CMQ_FAULTS} // 40;
my $seed   = $ENV{CMQ_SEED}   // 1;
my $ferries = 1 + int $faults / 17;
my $node   = start_node('torture', settings => "max_prepared_transactions = 10\nrestart_after_crash = on\ncmq.workers = 3");

# Writer w owns the vehicles with id % 6 = w. Where its nth step puts them depends on the seed alone.
# Writers 0 to 2 run all the time, and the others are used for faults. Cars are guided, and do not
# answer probes. Predicted tables keep time by their fixes, so each has one writer: ships and trams.
# The tables of ferries start out with workers of their own, and are joined to the rest one by one.
my $writers = qq{
	CREATE TABLE writers AS SELECT id, 0 AS steps FROM generate_series(0, 5) id;
	CREATE FUNCTION spot(steps integer, id integer) RETURNS geometry LANGUAGE sql
	RETURN ST_Point(10 + (hashint8extended(steps * 100 + id, $seed) & 65535) / 1e6,
	                50 + (hashint8extended(steps * 100 + id, -$seed) & 65535) / 3e6, 4326);
	CREATE TABLE cars (LIKE vehicles INCLUDING ALL);
	INSERT INTO cars TABLE vehicles;
	CREATE TABLE ships (id integer PRIMARY KEY, at timestamptz, speed float8, heading float8, geom geometry(Point, 4326));
	INSERT INTO ships SELECT i, to_timestamp(0), 15, i * 50, spot(0, i) FROM generate_series(1, 6) i;
	CREATE TABLE trams (LIKE ships INCLUDING ALL);
	INSERT INTO trams TABLE ships;
	CREATE FUNCTION sail(writer integer, steps integer) RETURNS void LANGUAGE plpgsql AS \$\$ BEGIN
		EXECUTE format('UPDATE ferries_%s SET geom = spot(%s, id) WHERE id %% 3 = %s', steps % $ferries, steps, writer);
	END \$\$;
	CREATE FUNCTION step(writer integer) RETURNS void LANGUAGE sql AS \$\$
		SELECT sail(id, steps) FROM writers WHERE id = writer AND id < 3;
		WITH w AS (UPDATE writers SET steps = steps + 1 WHERE id = writer RETURNING steps),
		     c AS (UPDATE cars SET geom = spot(-steps, id) FROM w WHERE id % 6 = writer AND (steps + id) % 5 = 0),
		     s AS (UPDATE ships SET geom = spot(steps, id), at = to_timestamp(steps * 20), heading = steps * 37 % 360
		           FROM w WHERE writer = 0 AND (steps + id) % 6 = 0),
		     t AS (UPDATE trams SET geom = ST_SnapToGrid(spot(steps, id), 0.0001, 0.01), at = to_timestamp(steps * 20),
		                            heading = 90 + steps % 2 * 180
		           FROM w WHERE writer = 3 AND (steps + id) % 3 = 0)
		UPDATE vehicles SET geom = spot(steps, id) FROM w WHERE id % 6 = writer AND (steps + id) % 3 = 0 \$\$;
	CREATE FUNCTION stray(writer integer) RETURNS void LANGUAGE sql AS \$\$
		INSERT INTO vehicles SELECT -i * 6 - writer, 'bus', ST_Point(10, 50, 4326) FROM generate_series(1, 400) i \$\$;
	SELECT cmq.watch_near('sticky', 'vehicles', 900, centers => 'depots', margin => 700, crossings => true);
	SELECT cmq.watch_within('parked', 'cars', areas => 'zones');
	SELECT cmq.watch_nearest('hailed', 'cars', 2, centers => 'depots');
	SELECT cmq.guide('cars', 'circle', min_interval => '1 ms', probe_timeout => '200 ms');
	SELECT cmq.track(name, time_column => 'at', clock => 'data', speed_column => 'speed', heading_column => 'heading',
	                 predict => true, network => network)
	FROM (VALUES ('ships'::regclass, NULL), ('trams', 'streets')) x (name, network);
	SELECT cmq.watch_within('sailing', 'ships', areas => 'zones', forecast => '5 min');
	SELECT cmq.watch_near('rolling', 'trams', 600, centers => 'depots', forecast => '5 min');
	SELECT cmq.guide('trams');} . join '', map { qq{
	CREATE TABLE ferries_$_ (LIKE depots INCLUDING ALL);
	INSERT INTO ferries_$_ SELECT i, spot(0, i) FROM generate_series(1, 6) i;
	SELECT cmq.watch_near('docked_$_', 'ferries_$_', 1000, center => ST_Point(10.03, 50.01, 4326), margin => 700);}
} 0 .. $ferries - 1;

sql($node, 'CREATE DATABASE calm');
sql($node, 'CREATE EXTENSION continuous_mq CASCADE', 'calm');
for my $database ('postgres', 'calm')
{
	fleet($node, $database);
	sql($node, $writers, $database);
}
sql($node, 'CHECKPOINT');

my $script = PostgreSQL::Test::Utils::tempdir() . '/step.sql';
append_to_file($script, 'SELECT step(:client_id)');
my ($load, %prepared, %count);

sub start_load
{
	$load = IPC::Run::start([ qw(pgbench -n -c 3 -R 100 -T 100000 -f), $script, $node->connstr('postgres') ],
		'>', \my $output, '2>', \my $errors);
	return;
}

sub finish_prepared
{
	my ($writer) = @_;
	my $how = delete $prepared{$writer} or return;
	return sql($node, "$how PREPARED 'w$writer'");
}

sub prepare
{
	my ($writer, $work, $how) = @_;
	sql($node, "BEGIN; SELECT $work; PREPARE TRANSACTION 'w$writer'");
	return $prepared{$writer} = $how;
}

sub signal_worker
{
	my ($signal) = @_;
	my $pid = worker_pid($node);

	sleep rand 0.1;
	kill $signal, $pid;
	return;
}

sub crash
{
	$node->stop('immediate');
	$load->kill_kill;
	$node->start;
	start_load();
	return sleep rand 0.2;
}

# The postmaster answers a SIGKILL by restarting every process.
sub kill_worker
{
	my $offset = -s $node->logfile;

	signal_worker('KILL');
	$node->wait_for_log(qr/ready to accept connections/, $offset);
	$load->kill_kill;
	return start_load();
}

# Another fault follows at once, while the two workers are at it.
sub hand_over
{
	my $n = $count{handover} // 0;

	sql($node, "SELECT cmq.watch_near('joined_$n', 'ferries_$n', 1000, centers => 'depots')");
	return $n % 2 ? crash() : sql($node, 'SELECT pg_terminate_backend(pid) FROM cmq.workers');
}

my %sorts = (
	'handover'           => [ 1, \&hand_over ],
	'immediate shutdown' => [ 1, \&crash ],
	'worker killed'      => [ 1, \&kill_worker ],
	'worker terminated'  => [ 1, sub { signal_worker('TERM') } ],
	'worker cancelled'   => [ 1, sub { signal_worker('INT') } ],
	'rollback'           => [ 2, sub { sql($node, "BEGIN; SELECT step($_[0]), stray($_[0]); ROLLBACK") } ],
	'savepoint'          => [
		3,
		sub {
			sql($node, "BEGIN; SELECT step($_[0]); SAVEPOINT a; SELECT step($_[0]); SAVEPOINT b; SELECT stray($_[0]);
			            ROLLBACK TO " . (rand() < 0.5 ? 'a' : 'b') . "; SELECT step($_[0]); COMMIT");
		}
	],
	'writer terminated' => [
		2, sub { $node->psql('postgres', "BEGIN; SELECT step($_[0]), stray($_[0]); SELECT pg_terminate_backend(pg_backend_pid())") }
	],
	'prepared, then committed'   => [ 3, sub { prepare($_[0], "step($_[0])",                'COMMIT') } ],
	'prepared, then rolled back' => [ 2, sub { prepare($_[0], "step($_[0]), stray($_[0])", 'ROLLBACK') } ],
);

# Dealt from a shuffled deck, so that even a short run has every sort.
srand $seed;
start_load();
my @deck;
for (1 .. $faults)
{
	@deck = map { ($_) x $sorts{$_}[0] } sort keys %sorts unless @deck;
	my ($sort) = splice @deck, rand @deck, 1;
	my $writer = 3 + int rand 3;

	finish_prepared($writer);
	$sorts{$sort}[1]->($writer);
	$count{$sort}++;
}
$load->kill_kill;
finish_prepared($_) for 3 .. 5;
await($node, q{SELECT count(*) = 0 FROM pg_stat_activity WHERE application_name = 'pgbench'});
sound($node, "every kind is sound after $faults faults");
synced($node, '');
await($node, 'SELECT sum(pending_probes) = 0 FROM cmq.guides');
sound($node, 'and so are those that depend on the past, are guided or predict', queries => [qw(sticky parked hailed sailing rolling)]);
is( sql($node, q{SELECT string_agg(DISTINCT state, ' '), min(last_seq) > 6 FROM cmq.guides;
	SELECT count(DISTINCT seq), max(seq) = (SELECT last_seq FROM cmq.guides WHERE objects = 'cars'::regclass), bool_or(radius > 0)
	FROM cars c JOIN cars_guidance ON object_id = id
	WHERE probe OR radius = 0 OR (center = geom AND NOT EXISTS (
		SELECT FROM zones z WHERE ST_DWithin(ST_Segmentize(ST_Boundary(z.geom), 0.001)::geography, center::geography, radius)))}),
	"live|t\n60|t|t", "each car's guidance is for its last fix, and keeps it off the fences");

# These may merge steps, and their events depend on how the writers interleave.
replays($node, $_, 'anchor_id, object_id', 'rank') for qw(closest hailed);
replays($node, 'ringed', 'anchor_id, from_azimuth', 'to_azimuth, object_id');

for my $row (split /\n/, sql($node, 'SELECT id, steps FROM writers'))
{
	my ($writer, $steps) = split /\|/, $row;
	sql($node, "DO 'BEGIN FOR i IN 1 .. $steps LOOP PERFORM step($writer); COMMIT; END LOOP; END'", 'calm');
}

sound($node, 'so are the queries that joined tables of two workers', queries => [ map { "joined_$_" } 0 .. $count{handover} - 1 ]);
for my $query (qw(fenced nearby routed sticky parked), map { "docked_$_" } 0 .. $ferries - 1)
{
	my $history = qq{
		SELECT object_id, count(*), md5(string_agg(concat_ws(' ', kind, cause, to_jsonb(e) -> 'anchor_id', geom), ',' ORDER BY seq))
		FROM ${query}_events e GROUP BY 1 ORDER BY 1};
	is(synced($node, $history), synced($node, $history, 'calm'), "each object's events in $query are those of a calm run");
}

# A predicted moment is found by a search, which a restart begins elsewhere. Rows end in their times.
sub as_in_calm_run
{
	my ($select, $name) = @_;
	my ($rows, $calm) = map { [ split /\n/, sql($node, $select, $_) ] } qw(postgres calm);
	my @different = grep {
		my ($what, @times) = split /\|/, $rows->[$_];
		my ($calm_what, @calm_times) = split /\|/, $calm->[$_] // '';
		$what ne $calm_what || grep { abs($times[$_] - $calm_times[$_]) > 0.001 } 0 .. $#times
	} 0 .. $#$rows;

	return ok(@$rows && @$rows == @$calm && !@different, $name)
	  || diag(@$rows . ' rows against ' . @$calm . "\n", map { "$rows->[$_] against $calm->[$_]\n" } splice @different, 0, 5);
}

# Wherever the seed has left the others, this one has something to forecast.
for my $table (qw(ships trams))
{
	sql($node, "INSERT INTO $table SELECT 7, max(at), 15, 90, ST_Point(10.031, 50, 4326) FROM $table; SELECT cmq.sync()", $_) for qw(postgres calm);
}
for my $query (qw(sailing rolling))
{
	as_in_calm_run("SELECT (object_id, anchor_id, kind, cause), extract(epoch FROM at) FROM ${query}_events ORDER BY object_id, seq",
		"so are those in $query, to a millisecond");
	as_in_calm_run("SELECT (object_id, anchor_id), extract(epoch FROM lower(during)), extract(epoch FROM upper(during))
	                FROM ${query}_forecast ORDER BY 1, 2", 'and its forecast');
}
as_in_calm_run('SELECT (object_id, payload) FROM trams_guidance ORDER BY 1', 'and the guidance of trams');

my $events = sql($node, 'SELECT sum(last_seq) FROM cmq.queries');
cmp_ok($events, '>', 20 * $faults, 'the writers raised events meanwhile');
is(sql($node, 'SELECT count(*) FROM cmq._queue'), 0, 'the queue is empty');
unlike(slurp_file($node->logfile), qr/terminated by signal (?!9)|is damaged|has gone/, 'nothing else went wrong');
diag("$events events through: ", join ', ', map { "$count{$_} $_" } sort keys %count) if $ENV{CMQ_FAULTS};

done_testing();

# Nothing that races with a table's move to another worker is left behind with the old one.
use strict;
use warnings;

use Cmq qw(start_node sql synced events);
use Fleet qw(await session configure);
use IPC::Run;
use Test::More;

my $node = start_node('handover', settings => 'cmq.workers = 2');
my $origin = 'ST_Point(0, 0, 3857)';

# Tracked tables, all served by the worker with that number.
sub tables_on
{
	my ($worker, $columns, @names) = @_;
	for my $name (@names)
	{
		sql($node, "CREATE TABLE $name (id integer PRIMARY KEY, $columns)");
		sql($node, qq{DO \$\$ DECLARE filler text; BEGIN
			WHILE cmq._least_busy_worker() <> $worker LOOP
				filler := 'filler_' || nextval('fillers');
				EXECUTE format('CREATE TABLE %I (LIKE home INCLUDING ALL)', filler);
				PERFORM cmq.track(filler::regclass);
			END LOOP;
			PERFORM cmq.track('$name');
		END \$\$});
	}
	return;
}

my $points = 'at timestamptz, speed float8, heading float8, geom geometry(Point, 3857)';
sql($node, 'CREATE SEQUENCE fillers');
tables_on(0, $points, 'home');

# A network of one road, which runs east and then turns north.
sub network_on
{
	my ($worker, $name) = @_;
	tables_on($worker, 'source integer, target integer, geom geometry(LineString, 3857)', $name);
	return sql($node, qq{INSERT INTO $name VALUES (1, 1, 2, 'SRID=3857;LINESTRING(0 0, 100 0, 100 900)');
	                     SELECT cmq.create_network('$name', '$name')});
}

sub move { my ($table) = @_; return "SELECT cmq.watch_near('${table}_moved', 'home', 1, centers => '$table');" }

# The second starts while the first is open, and commits after it.
sub race
{
	my ($first, $second) = @_;
	my $open = session($node, "BEGIN; $first");
	my $gate = session($node, 'SELECT pg_advisory_lock(1)');
	my $late = IPC::Run::start([ qw(psql -Xq -v ON_ERROR_STOP=1 -c), "$second; SELECT pg_advisory_xact_lock(1)", $node->connstr('postgres') ],
		'>', \my $output, '2>', \my $errors);

	await($node, 'SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted)');
	$open->query_safe('COMMIT');
	$_->quit for $open, $gate;
	return $late->finish || die $errors;
}

sub apart
{
	return sql($node, 'SELECT count(*) FROM cmq._tables t, cmq._joined_tables(t.id) j WHERE j.worker <> t.worker');
}

tables_on(1, $points, 'timed');
sql($node, qq{SELECT cmq.track('timed', time_column => 'at', clock => 'data');
              SELECT cmq.watch_near('stay', 'timed', 10, center => $origin, dwell => '10 s');
              INSERT INTO timed (id, at, geom) VALUES (1, to_timestamp(0), $origin)});
race(move('timed'), q{SELECT cmq.advance('timed', to_timestamp(100))});
is(events($node, 'stay', 'kind'), 'enter, dwell', 'cmq.advance follows the table');

tables_on(1, $points, 'left_alone');
sql($node, "SELECT cmq.watch_near('ended', 'left_alone', 10, center => $origin)");
race(move('left_alone'), 'DROP TABLE ended');
is(synced($node, 'SELECT id FROM cmq._progress EXCEPT SELECT id FROM cmq._queries'), '', 'so does the end of a query');

tables_on(1, $points, qw(trams buses));
network_on(1, $_) for qw(rails lanes);
race(q{SELECT cmq.track('trams', network => 'rails')}, move('rails'));
is(apart(), 0, 'a table that is being matched to a network moves with it');

my $old = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
sql($node, q{SELECT cmq.track('buses', network => 'lanes')});
$old->{stdin} .= "\\set ON_ERROR_STOP off\n";
is($old->query(move('lanes') . "\n\\echo :LAST_ERROR_SQLSTATE\nCOMMIT"), '40001', 'a snapshot that does not see such a table cannot move it');
$old->quit;

tables_on(1, $points, qw(parted near_kin far_kin));
sql($node, q{SELECT cmq.watch_near('parting', 'parted', 1, centers => 'near_kin'), cmq.watch_near('kin', 'near_kin', 1, centers => 'far_kin')});
race(q{SELECT cmq.unwatch('parting')}, move('parted'));
is(apart(), 0, 'a link that goes meanwhile splits no other');

tables_on(1, $points, 'moved_away');
sql($node, "SELECT cmq.watch_near('stale', 'moved_away', 10, center => $origin)");
$old = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
sql($node, move('moved_away'));
$old->{stdin} .= "\\set ON_ERROR_STOP off\n";
is($old->query("DROP TABLE stale;\n\\echo :LAST_ERROR_SQLSTATE\nCOMMIT"), '40001', 'nor can one that is older than a move give orders');
$old->quit;

tables_on(1, $points, 'held');
synced($node, "SELECT cmq.watch_near('locked', 'held', 10, center => $origin)");
my $holder = session($node, 'BEGIN; LOCK locked');
sql($node, "INSERT INTO held (id, geom) VALUES (1, $origin)");
my $waiter = IPC::Run::start([ qw(psql -Xq -c), q{SELECT cmq.sync('locked', '2 s')}, $node->connstr('postgres') ], '>', \my $output, '2>', \my $errors);
await($node, q{SELECT EXISTS (SELECT FROM pg_stat_activity WHERE query LIKE 'SELECT cmq.sync%' AND wait_event = 'Extension')});
sql($node, move('held'));
$waiter->finish;
like($errors, qr/timed out/, 'cmq.sync goes on waiting for changes that were set aside');
$holder->quit;
is(events($node, 'locked', 'kind'), 'enter', 'which the new worker publishes');

# The car has turned the corner. Were it without a network for a moment, it would seem not to have.
tables_on(1, $points, 'cars');
network_on(1, 'old_roads');
network_on(0, 'new_roads');
sql($node, qq{
	SELECT cmq.track('cars', time_column => 'at', clock => 'data', speed_column => 'speed', heading_column => 'heading',
	                 network => 'old_roads', predict => true);
	SELECT cmq.watch_near('turned', 'cars', 50, center => ST_Point(100, 400, 3857));
	INSERT INTO cars VALUES (1, to_timestamp(0), 10, 90, ST_Point(10, 0, 3857));
	SELECT cmq.advance('cars', to_timestamp(49));
	SELECT cmq.track('cars', network => 'new_roads')});
is(events($node, 'turned', 'kind'), 'enter', 'a table keeps its old network until it has the new one');

tables_on(1, $points, 'vans');
network_on(1, 'old_ways');
network_on(0, 'new_ways');
sql($node, qq{
	INSERT INTO vans (id, geom) VALUES (1, ST_Point(10, 0, 3857));
	SELECT cmq.watch_near('reached', 'vans', 50, center => $origin, along => 'old_ways');
	SELECT cmq.alter_query('reached', along => 'new_ways')});
is(events($node, 'reached', 'kind'), 'enter', 'and so does a query');
ok(!$node->log_contains(qr/"public.reached" failed/), 'which does not fail on the way');

# The new worker restarts to give back a failed query's memory, which must not come before its commit.
tables_on(1, $points, 'comers');
sql($node, 'INSERT INTO home (id, geom) SELECT i, ST_Point(i, 0, 3857) FROM generate_series(1, 2000) i');
configure($node, 'cmq.max_memory', '8MB');
sql($node, q{BEGIN; SELECT cmq.watch_near('vast', 'home', 1e6, centers => 'home');} . move('comers') . 'COMMIT');
is($node->psql('postgres', q{SELECT cmq.sync(timeout => '20 s')}), 0, 'a move goes through beside a query that runs out of memory');
is(sql($node, q{SELECT name FROM cmq.queries WHERE state <> 'live'}), 'vast', 'which fails alone');

done_testing();

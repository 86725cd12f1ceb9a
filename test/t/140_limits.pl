# Limits refuse quickly and clearly under a cap on memory, and a steady load levels off.
# With CMQ_LONG, the sizes are a million objects and ten million rows.
use strict;
use warnings;

use Cmq qw(start_node sql synced $IN);
use Fleet qw(%KINDS @QUERIES $STIR $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound fleet sound refused worker_pid session configure resident_mb cap);
use PostgreSQL::Test::Utils;
use Test::More;

my $long = $ENV{CMQ_LONG};
my $node = start_node('limits', settings => "autovacuum = off\nmax_wal_size = 4GB");
sql($node, $DEVICE_TABLES . $DEVICE_WATCH . device_round(1));
fleet($node);

# Idle.
my $pid = worker_pid($node);
my $ticks = sub { my @fields = split ' ', slurp_file("/proc/$pid/stat"); $fields[13] + $fields[14] };
my $written = q{SELECT pg_snapshot_xmax(pg_current_snapshot())};
sql($node, 'CREATE EXTENSION pg_walinspect');
my ($used, $xid, $lsn) = ($ticks->(), sql($node, $written), sql($node, 'SELECT pg_current_wal_flush_lsn()'));
sleep 3;
cmp_ok($ticks->() - $used, '<=', 3, 'an idle worker uses at most 1 % of a core');
is(sql($node, $written), $xid, 'begins no writing transaction');
is(sql($node, qq{SELECT count(*) FROM generate_series(1, 1), LATERAL (SELECT pg_current_wal_flush_lsn() AS upto OFFSET 0) x
                 WHERE CASE WHEN upto > '$lsn' THEN EXISTS (SELECT FROM pg_get_wal_records_info('$lsn', upto)
                                                            WHERE resource_manager <> 'Standby') END}),
	0, 'and writes no WAL');

# A steady load, with objects that come and go, and rejections. Pages touched stand in for time.
sql($node, qq{SELECT cmq.alter_query(name, keep_events => '0') FROM cmq.queries;
	CREATE SEQUENCE ids START 1000;
	CREATE PROCEDURE churn() LANGUAGE plpgsql AS \$\$ BEGIN FOR i IN 1 .. 100 LOOP
		DELETE FROM vehicles WHERE id >= 1000;
		$STIR
		DELETE FROM cars WHERE id >= 1000;
		DELETE FROM ships WHERE id >= 1000;
		INSERT INTO cars SELECT nextval('ids'), ST_Point(j * 30, 0, 3857) FROM generate_series(1, 10) j;
		INSERT INTO ships SELECT nextval('ids'), to_timestamp(100), 2, 0, ST_Point(0, j * -30, 3857) FROM generate_series(1, 10) j;
		INSERT INTO vehicles SELECT nextval('ids'), currval('ids'), ST_Point(10, 50 + j % 2 * 50, 4326) FROM generate_series(1, 40) j;
		COMMIT;
		PERFORM cmq.sync();
	END LOOP; END \$\$});
my $touched = q{SELECT sum(heap_blks_hit + heap_blks_read + idx_blks_hit + idx_blks_read) FROM pg_statio_user_tables WHERE schemaname = 'cmq'};
my @rounds = map {
	my $before = sql($node, $touched);
	sql($node, 'CALL churn()');
	synced($node, 'VACUUM');
	+{  touches => sql($node, $touched) - $before,
		rows => sql($node, 'SELECT ' . join ' + ', map { "(SELECT count(*) FROM $_)" } 'cmq._queue', 'cmq._state', 'cmq._rejected',
			qw(cars_guidance passing_forecast), map { "${_}_events" } @QUERIES, qw(parked passing)),
		pages => sql($node, q{SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND relnamespace = 'cmq'::regnamespace}),
		engine => sql($node, 'SELECT sum(memory_bytes) FROM cmq.stats'),
		process => resident_mb($pid, 'RssAnon') }
} 1 .. ($long ? 30 : 5);
cmp_ok($rounds[-1]{$_}, '<=', $rounds[2]{$_} * 1.25, "a steady load levels off: $_") for qw(touches rows pages engine process);
sql($node, q{DELETE FROM vehicles WHERE id >= 1000; SELECT cmq.unwatch(name) FROM cmq.queries; DROP TABLE cars, ships CASCADE;}
	  . join '', (map { "SELECT cmq.$_;" } values %KINDS), $DEVICE_TABLES, $DEVICE_WATCH, device_round(1));

refused($node, q{SELECT cmq.watch_nearest('q', 'vehicles', 100001, centers => 'depots')}, qr/"k" is 100001.*HINT.*100000/s, 'k has a limit');
sql($node, qq{CREATE TABLE named (id text PRIMARY KEY, geom geometry(Geometry, 4326)); SELECT cmq.track('named');
              INSERT INTO named VALUES (repeat('x', 1000), $IN), (repeat('y', 1001), $IN)});
like(synced($node, q{SELECT left(id, 1), reason FROM cmq.rejected WHERE source = 'named'::regclass}), qr/^y\|.*\bid\b.*$/, 'so has an id');
if ($long)
{
	sql($node, q{INSERT INTO named VALUES ('vast', ST_Segmentize('SRID=4326;LINESTRING(0 0, 1 0)'::geometry, 0.99e-7))});
	like(synced($node, q{SELECT reason FROM cmq.rejected WHERE id = 'vast'}), qr/vertices/, 'and a geometry');
}
configure($node, 'cmq.max_queries', sql($node, 'SELECT count(*) FROM cmq._queries'));
refused($node, "SELECT cmq.watch_near('q', 'vehicles', 1, center => $IN)", qr/too many.*HINT.*cmq.max_queries/s, 'and the number of queries');
refused($node, q{SELECT cmq.guide('vehicles')}, qr/too many.*HINT.*cmq.max_queries/s, 'guides included');
configure($node, 'cmq.max_queries');

# Every object would pair with every other: at registration, and in one later statement.
my $crowd = $long ? 1_000_000 : 60_000;
my $fill = "SELECT i, ST_Point(i % 1000, i / 1000) FROM generate_series(1, $crowd) i";
sql($node, "CREATE TABLE crowd (id integer PRIMARY KEY, geom geometry); INSERT INTO crowd $fill; SELECT cmq.track('crowd');
            CREATE TABLE comers (LIKE crowd INCLUDING ALL); SELECT cmq.track('comers', srid => 0)");
configure($node, 'cmq.max_pairs', 200_000) unless $long;
synced($node, '');
$pid = worker_pid($node);
cap($pid, $long ? 3000 : 300);

sub fails_alone
{
	my ($sql, $pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	sql($node, "$sql; $STIR");
	like(synced($node, q{SELECT error FROM cmq.queries WHERE name = 'vast'}), $pattern, $name);
	sound($node, 'and the others go on');
	return sql($node, q{SELECT cmq.unwatch('vast')});
}

fails_alone(q{SELECT cmq.watch_near('vast', 'crowd', 1e6, centers => 'crowd')}, qr/cmq.max_pairs/, 'pairing all with all fails');
fails_alone(q{SELECT cmq.watch_nearest('vast', 'crowd', 100000, centers => 'crowd')}, qr/cmq.max_pairs/, 'so does a vast k');
fails_alone(qq{SELECT cmq.watch_near('vast', 'comers', 1e6, centers => 'crowd'); INSERT INTO comers $fill},
	qr/cmq.max_pairs/, 'and a crowd that arrives later');
sql($node, q{CREATE TABLE drifters (LIKE crowd INCLUDING ALL); INSERT INTO drifters SELECT * FROM crowd LIMIT 1000;
             SELECT cmq.track('drifters', predict => true)});
fails_alone(q{SELECT cmq.watch_near('vast', 'drifters', 1e6, centers => 'crowd', forecast => '1 hour')}, qr/cmq.max_pairs/, 'and a predicted one');
sql($node, q{CREATE TABLE led (LIKE crowd INCLUDING ALL); INSERT INTO led TABLE drifters; SELECT cmq.guide('led')});
fails_alone(q{SELECT cmq.watch_near('vast', 'led', 1e6, centers => 'crowd')}, qr/cmq.max_pairs/, 'and a guided one');
sql($node, 'DROP TABLE led CASCADE;' . device_round(2));
devices_sound($node, 2, 'guidance and prediction go on too');
is(worker_pid($node), $pid, 'all within the cap on memory');
diag(sprintf 'the worker peaked at %d MB', resident_mb($pid, 'VmHWM')) if $long;

configure($node, 'cmq.max_pairs', 1_000_000_000);
configure($node, 'cmq.max_memory', -1);
cap($pid, 50);
fails_alone(q{SELECT cmq.watch_near('vast', 'crowd', 1e6, centers => 'crowd')}, qr/out of memory/, 'a failed allocation fails the largest query');
ok($node->log_contains(qr/ERROR:  out of memory/), 'and is logged');
sql($node, device_round(3));
devices_sound($node, 3, 'guidance and prediction outlive it');

my $rows = $long ? 10_000_000 : 600_000;
sql($node, qq{CREATE TABLE log (id integer, at timestamptz, geom geometry(Point, 4326));
              SELECT cmq.track('log', id_column => 'id', time_column => 'at', history => true);
              SELECT cmq.watch_near('logged', 'log', 100, center => $IN)});
my $writer = session($node, "INSERT INTO log VALUES (0, to_timestamp(0), $IN)");
cap($writer->query_safe('SELECT pg_backend_pid()'), 10);
$writer->query_safe("INSERT INTO log SELECT i % 1000, to_timestamp(1 + i / 1000), $IN FROM (SELECT generate_series(1, $rows) i) x");
$writer->quit;
is(synced($node, q{SELECT fixes FROM cmq.stats WHERE objects = 'log'::regclass}), $rows + 1, "$rows rows in one statement take the writer under 10 MB");
sound($node, 'and reach the result', queries => ['logged']);

done_testing();

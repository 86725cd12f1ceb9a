# Queries, results, timers and seq carry on through a dump, a copy of the database and pg_upgrade.
use strict;
use warnings;

use Cmq qw(start_node sql synced $IN $OUT);
use Fleet qw(@QUERIES $TABLES $WATCH $STIR $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound sound await);
use PostgreSQL::Test::Utils;
use Test::More;

my $old = start_node('old', settings => q{shared_preload_libraries = 'continuous_mq'});
my $new = start_node('new', bare => 1);
my $files = PostgreSQL::Test::Utils::tempdir();
my $roles = 'CREATE ROLE alice; CREATE ROLE backup LOGIN IN ROLE pg_read_all_data';

sql($_, $roles) for ($old, $new);
sql(
	$old, qq{
	GRANT CREATE ON SCHEMA public TO alice;
	SET ROLE alice;
	$TABLES $WATCH $DEVICE_TABLES $DEVICE_WATCH @{[ device_round(1) ]}
	CREATE TYPE mood AS ENUM ('idle', 'busy');
	CREATE TABLE log (id text, at timestamptz, mood mood, geom geometry(Point, 4326)) PARTITION BY HASH (id);
	CREATE TABLE log_0 PARTITION OF log FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE log_1 PARTITION OF log FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	SELECT cmq.track('log', id_column => 'id', time_column => 'at', history => true, clock => 'data');
	SELECT cmq.watch_near('stay', 'log', 100, center => $IN, dwell => '100 s', filter => 'mood = ''busy''');
	INSERT INTO log VALUES ('a', to_timestamp(0), 'busy', $IN)});
synced($old, '');

# These stay in the queue: a visit of one fix, and a query that has yet to start.
$old->append_conf('postgresql.conf', 'max_worker_processes = 0');
$old->restart;
sql(
	$old, qq{SET client_min_messages = error; $STIR $STIR @{[ device_round(2) ]}
	INSERT INTO log VALUES ('b', to_timestamp(10), 'busy', $IN), ('c', to_timestamp(10), 'idle', $IN);
	INSERT INTO log VALUES ('b', to_timestamp(20), 'busy', $OUT);
	SELECT cmq.watch_near('late', 'vehicles', 2000, center => $IN)});
cmp_ok(sql($old, 'SELECT count(*) FROM cmq._queue'), '>=', 5, 'fixes wait in the queue');

sub carries_on
{
	my ($node, $database, $how) = @_;

	sql($node, "$STIR SELECT cmq.advance('log', to_timestamp(500));
	            SELECT cmq.watch_near('fresh', 'vehicles', 2000, center => $IN)", $database);
	sound($node, "queries carry on after $how", database => $database, queries => [ @QUERIES, qw(stay late fresh) ]);
	is( synced($node, q{SELECT string_agg(concat_ws(' ', seq, kind, object_id, extract(epoch FROM at)::integer), ', ' ORDER BY seq)
	                    FROM stay_events}, $database),
		'1 enter a 0, 2 enter b 10, 3 exit b 20, 4 dwell a 100',
		'with the queued visit, the timer and seq');
	devices_sound($node, 2, 'with the queued round of devices', $database);
	sql($node, device_round(3), $database);
	devices_sound($node, 3, 'and the next', $database);
	return;
}

$old->command_ok([ 'pg_dump', '-U', 'backup', '-f', "$files/plain", 'postgres' ], 'pg_read_all_data is enough to dump');
sql($new, "CREATE DATABASE $_") for qw(plain parallel unordered);
$new->command_ok([ qw(psql -Xq -v ON_ERROR_STOP=1 -f), "$files/plain", 'plain' ], 'a plain dump restores');
carries_on($new, 'plain', 'a plain restore');

$old->command_ok([ qw(pg_dump -Fd -j 2 -f), "$files/directory", 'postgres' ], 'a parallel dump');
$new->command_ok([ qw(pg_restore -e -j 4 -d parallel), "$files/directory" ], 'restores in parallel');
carries_on($new, 'parallel', 'a parallel restore');

# A parallel restore may make the triggers before it has loaded all else, while a monitor looks on.
my @contents = split /^/, (run_command([ qw(pg_restore -l), "$files/directory" ]))[0];
my $last = qr/TABLE DATA cmq _(state|applied) /;
append_to_file("$files/early", join '', grep { !/$last/ } @contents);
append_to_file("$files/late",  join '', grep { /$last/ } @contents);
my $leader = $new->background_psql('unordered');
$leader->query_safe(q{SET application_name = 'pg_restore'});
$new->command_ok([ qw(pg_restore -e -d unordered -L), "$files/early", "$files/directory" ], 'a restore is half done');
like(($new->psql('unordered', q{SELECT FROM cmq.queries; SELECT cmq.sync(timeout => '500 ms')}))[2],
	qr/Let the restore finish/, 'the worker waits for it');
$new->command_ok([ qw(pg_restore -e -d unordered -L), "$files/late", "$files/directory" ], 'and it finishes');
$leader->quit;
carries_on($new, 'unordered', 'a restore in an unlucky order');

sql($new, 'CREATE DATABASE copied TEMPLATE plain');
sql($new, $STIR, $_) for qw(plain copied);
sound($new, "a database with a worker can be copied: $_", database => $_) for qw(plain copied);
sql($new, 'ALTER DATABASE copied RENAME TO renamed');
sql($new, $STIR, 'renamed');
sound($new, 'and renamed', database => 'renamed');
sql($new, "DROP DATABASE $_" . ($_ eq 'plain' ? ' (FORCE)' : '')) for qw(plain parallel unordered renamed);
ok(await($new, q{SELECT count(*) = 0 FROM pg_stat_activity WHERE backend_type LIKE 'continuous_mq%'}), 'and dropped, with its worker');
$new->stop;

my $upgraded = start_node('upgraded', bare => 1, settings => q{shared_preload_libraries = 'continuous_mq'});
$_->stop for ($old, $upgraded);
my $programs = $old->config_data('--bindir');
chdir $files or die "cannot enter $files";
command_ok(
	[   'pg_upgrade', '--no-sync', '-d', $old->data_dir, '-D', $upgraded->data_dir, '-b', $programs, '-B', $programs,
		'-s', $old->host, '-p', $old->port, '-P', $upgraded->port ],
	'pg_upgrade');
chdir $ENV{TESTDIR} or die 'cannot go back';
$upgraded->start;
carries_on($upgraded, 'postgres', 'pg_upgrade');

done_testing();

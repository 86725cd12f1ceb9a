# Trouble degrades as promised, shows in the views and the log, stops no other query, and passes.
use strict;
use warnings;

use Cmq qw(start_node sql synced events poll $IN $OUT);
use Fleet qw(@QUERIES $STIR $WORKER fleet sound states refused await worker_pid session configure);
use Test::More;

my $node = start_node('degrade', init => { allows_streaming => 1 }, settings => 'shared_buffers = 32MB');
fleet($node);

sub others { my ($query) = @_; return (queries => [ grep { $_ ne $query } @QUERIES ]) }

sub error_of
{
	my ($query) = @_;
	await($node, "SELECT state = 'failed' FROM cmq.queries WHERE name = '$query'");
	return sql($node, "SELECT error FROM cmq.queries WHERE name = '$query'");
}

for my $query (@QUERIES)
{
	for my $lock ("LOCK $query", "LOCK ${query}_events IN SHARE MODE", "SELECT FROM $query FOR UPDATE")
	{
		my $holder = session($node, "BEGIN; $lock");
		sql($node, $STIR x 3);
		sound($node, "$lock: the others go on", others($query));
		is(sql($node, 'SELECT name, state FROM cmq.queries WHERE waiting'), "$query|live", 'it shows as waiting');
		$holder->quit;
	}
	ok($node->log_contains(qr/"public.$query" is waiting for a lock/), 'and in the log');
	sound($node, "$query catches up");
}

# What is set aside is as durable as what is published.
sql($node, "INSERT INTO vehicles VALUES (100, 'bus', ST_Point(0, 0, 4326))");
synced($node, '');
my $holder = session($node, 'BEGIN; LOCK fenced');
sql($node, "UPDATE vehicles SET geom = ST_Point($_, 4326) WHERE id = 100") for ('10, 50', '0, 0');
refused($node, q{SELECT cmq.sync('fenced', '300 ms')}, qr/tables of "fenced" are locked.*HINT/s, 'cmq.sync names the lock');
await($node, q{SELECT waiting AND NOT EXISTS (SELECT FROM cmq._queue) FROM cmq.queries WHERE name = 'fenced'});
$node->stop('immediate');
$holder->{run}->kill_kill;
$node->start;
is(synced($node, q{SELECT string_agg(kind, ' ' ORDER BY seq) FROM fenced_events WHERE object_id = 100}),
	'enter exit', 'a visit made under a lock outlives a crash');

configure($node, 'cmq.max_backlog', '1MB');
$holder = session($node, 'BEGIN; LOCK fenced');
sql($node, q{INSERT INTO vehicles SELECT i, 'van', ST_Point(10.07, 50.03 + i * 1e-8, 4326) FROM generate_series(1000, 26000) i});
like(error_of('fenced'), qr/cmq.max_backlog/, 'past its backlog, a query fails');
refused($node, q{SELECT cmq.sync('fenced')}, qr/has failed.*HINT.*cmq.resume/s, 'cmq.sync says so');
is(sql($node, 'SELECT count(*) FROM cmq._backlog'), 0, 'the backlog is freed');
$holder->quit;
sql($node, q{DELETE FROM vehicles WHERE id >= 1000; SELECT cmq.resume('fenced')});
sound($node, 'cmq.resume brings it back');

# A user's code on a query's tables, which fails or never ends.
configure($node, 'cmq.user_code_timeout', '300ms');
sql(
	$node, q{
	CREATE FUNCTION stall(anyelement) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
	AS 'BEGIN PERFORM pg_sleep(1000) FROM pg_stat_activity WHERE pid = pg_backend_pid() AND backend_type LIKE ''cont%''; RETURN true; END';
	CREATE FUNCTION stall_trigger() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM public.stall(1); RETURN NULL; END'});
my @troubles = (
	[ 'ALTER TABLE % ADD CONSTRAINT c CHECK (false) NOT VALID', 'ALTER TABLE % DROP CONSTRAINT c', qr/violates check/ ],
	[ 'ALTER TABLE % RENAME object_id TO o', 'ALTER TABLE % RENAME o TO object_id', qr/"object_id" .* is missing/ ],
	[ 'CREATE TRIGGER t AFTER INSERT ON % EXECUTE FUNCTION stall_trigger()', 'DROP TRIGGER t ON %', qr/user_code_timeout/ ],
	[ 'ALTER TABLE % ADD CONSTRAINT c CHECK (stall(object_id))', 'ALTER TABLE % DROP CONSTRAINT c', qr/user_code_timeout/ ],
	[ 'CREATE INDEX i ON % (stall(object_id))',                  'DROP INDEX i',                    qr/user_code_timeout/ ],
	[ 'ALTER TABLE % ADD c boolean DEFAULT stall(1)',            'ALTER TABLE % DROP c',            qr/user_code_timeout/ ]);
for my $i (0 .. $#troubles)
{
	my $query = $QUERIES[ $i % @QUERIES ];
	my ($cause, $cure) = map { s/%/$query/r } @{ $troubles[$i] }[ 0, 1 ];

	sql($node, "$cause; $STIR");
	like(error_of($query), $troubles[$i][2], "$cause fails the query");
	sound($node, 'alone', others($query));
	ok($node->log_contains(qr/"public.$query" failed/), 'with a line in the log');
	sql($node, "$cure; SELECT cmq.resume('$query')");
	sound($node, 'until it is resumed');
}
sql($node, q{SELECT cmq.alter_query('nearby', filter => 'stall(kind)')});
like(error_of('nearby'), qr/user_code_timeout/, 'an endless filter fails its query');
sql(
	$node, q{
	CREATE FUNCTION persist(depth integer, value text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS $$
	BEGIN
		LOOP
			BEGIN
				RETURN CASE depth WHEN 0 THEN public.stall(value) ELSE public.persist(depth - 1, value) END;
			EXCEPTION WHEN query_canceled THEN
			END;
		END LOOP;
	END $$;
	SELECT cmq.alter_query('nearby', filter => 'persist(5, kind)')});
like(error_of('nearby'), qr/user_code_timeout/, 'so does one that traps the cancel, and tries again');
sql($node, "ALTER TABLE fenced ADD CONSTRAINT c CHECK (persist(5, object_id::text)); $STIR");
like(error_of('fenced'), qr/user_code_timeout/, 'and such code on its tables');
sql($node, q{ALTER TABLE fenced DROP CONSTRAINT c; SELECT cmq.resume('fenced'), cmq.alter_query('nearby', filter => NULL)});
sound($node, 'and changing it starts the query again');

# A timeout leaves GEOS with a request to stop, which its next call would take for an answer.
sql($node, 'UPDATE zones SET geom = ST_Buffer(geom, 0.0001)');
sound($node, 'no zone is taken to be invalid after a timeout');

for my $open ('BEGIN; LISTEN fenced; COMMIT; BEGIN; SELECT', 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM fenced',
	"BEGIN; INSERT INTO vehicles VALUES (200, 'bus', $IN)")
{
	$holder = session($node, $open);
	sql($node, $STIR x 20);
	sound($node, "results go on beside: $open");
	$holder->query('COMMIT');
	$holder->quit;
}
sound($node, 'and the late commit is not lost');

# Half of the server's queue of notifications is 4 GB, so only the long run fills it.
if ($ENV{CMQ_LONG})
{
	my $notified = q{SELECT bool_and(notified_seq = last_seq) FROM cmq._progress};
	$holder = session($node, 'BEGIN; LISTEN fenced; COMMIT; BEGIN; SELECT');
	sql($node, q{SET client_min_messages = error; SELECT count(pg_notify('filler', rpad(i::text, 7900))) FROM generate_series(1, 20000) i})
	  while sql($node, 'SELECT pg_notification_queue_usage() < 0.5') eq 't';
	sql($node, $STIR);
	sound($node, 'results go on while the queue of notifications is nearly full');
	is(sql($node, $notified), 'f', 'notifications wait');
	$holder->quit;
	poll($node, $notified, 'and are sent once there is room');
}

# Case 43.
my $id = sql($node, q{SELECT id FROM cmq._tables WHERE relation = 'vehicles'::regclass});
for my $sabotage ("DROP TRIGGER cmq_${id}_update ON vehicles", 'ALTER TABLE vehicles DISABLE TRIGGER ALL',
	"ALTER TABLE vehicles ENABLE REPLICA TRIGGER cmq_${id}_update",
	"CREATE OR REPLACE TRIGGER cmq_${id}_update AFTER UPDATE ON vehicles EXECUTE FUNCTION stall_trigger()")
{
	my (undef, undef, $warning) = $node->psql('postgres', "$sabotage; $STIR");
	like($warning, qr/have stopped.*HINT.*cmq.refresh/s, "$sabotage warns");
	like(states($node), qr/^failed: a trigger on table "vehicles" was \w+$/, 'and fails the queries');
	sql($node, q{SELECT cmq.refresh('vehicles')});
	sound($node, 'cmq.refresh mends them');
}
sql($node, "ALTER TABLE vehicles ENABLE TRIGGER ALL; SET session_replication_role = replica; $STIR");
sound($node, 'ENABLE TRIGGER leaves no write unseen');

# Case 44.
sql($node, qq{SELECT cmq.watch_near('dwelling', 'vehicles', 1, center => ST_Point(0, 1, 4326), dwell => '2 s');
              UPDATE vehicles SET geom = ST_Point(0, 1, 4326) WHERE id = 1});
synced($node, "SELECT pg_terminate_backend(pid) FROM $WORKER");
poll($node, q{SELECT count(*) = 1 FROM dwelling_events WHERE kind = 'dwell'}, 'a dwell fires after the worker is terminated');

# Case 45.
$node->append_conf('postgresql.conf', q{synchronous_standby_names = 'absent'});
$node->restart;
sql($node, "SET synchronous_commit = local; UPDATE vehicles SET geom = $OUT WHERE id = 1");
poll($node, "SELECT wait_event = 'SyncRep' FROM $WORKER", "the worker's commit waits for the standby");
{
	local $ENV{PGCTLTIMEOUT} = 15;
	ok($node->stop('fast', fail_ok => 1), 'a fast shutdown does not wait for it');
}
$node->append_conf('postgresql.conf', q{synchronous_standby_names = ''});
$node->start;
is(events($node, 'dwelling', 'kind'), 'enter, dwell, exit', 'no event is doubled');

$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
$node->restart;
like(($node->psql('postgres', $STIR))[2], qr/could not start.*HINT.*max_worker_processes/s, 'with no slot, writers are warned');
is(sql($node, q{SELECT bool_and(lag > '0') FROM cmq.stats}), 't', 'the lag shows');
refused($node, q{SELECT cmq.sync(timeout => '100 ms')}, qr/timed out.*max_worker_processes/s, 'cmq.sync hints at the cause');
$node->append_conf('postgresql.conf', 'max_worker_processes = 8');
$node->restart;
sound($node, 'nothing is lost');

# A worker that cannot start pauses before it connects, for longer each time.
synced($node, q{INSERT INTO cmq._state SELECT min(id), 1e15, '\x00' FROM cmq._tables});
my $offset = -s $node->logfile;
kill 'TERM', worker_pid($node);
$node->wait_for_log(qr/(is damaged.*){2}starts again in 2 s/s, $offset);
is(sql($node, "SELECT count(*) FROM $WORKER"), 0, 'a worker that keeps failing backs off, and says so');
sql($node, "DELETE FROM cmq._state WHERE n = 1e15; $STIR");
sound($node, 'and recovers with the cause');

done_testing();

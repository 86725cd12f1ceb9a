# A restart, clean or by crash, loses and doubles nothing; timers outlive it and fire once.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified events poll fence $IN $OUT);
use Test::More;

my $node = start_node('restart');

sub bounce
{
	$node->stop(shift);
	$node->start;
	return;
}

# Case 6.
fence($node);
for my $mode ('fast', 'immediate')
{
	sql($node, "DELETE FROM vehicles; INSERT INTO vehicles VALUES (1, $IN)");
	my $before = synced($node, 'SELECT count(*) FROM in_zone_events');
	bounce($mode);
	sql($node, "UPDATE vehicles SET geom = $IN");
	sql($node, "UPDATE vehicles SET geom = $OUT");
	is(synced($node, "SELECT string_agg(kind, ' ' ORDER BY seq) FROM in_zone_events WHERE seq >= $before"),
		'enter exit', "one enter and one exit across a $mode restart");
}

# With no worker, steps pile up. The next one must start from where the queue begins, and not from
# the tables as they are now: the object is inside only while the zone is moved over it.
$node->append_conf('postgresql.conf', 'max_worker_processes = 0');
bounce('fast');
$node->psql(
	'postgres', qq{
	UPDATE zones SET geom = ST_Translate(geom, 0.015, 0);
	UPDATE vehicles SET geom = $IN;
	SELECT cmq.watch_near('near', 'vehicles', 10, center => $OUT);
	UPDATE vehicles SET geom = $OUT;
	SELECT cmq.alter_query('near', center => $IN);
	UPDATE zones SET geom = ST_Translate(geom, 1, 0)}, stderr => \my $warning);
like($warning, qr/could not start the continuous_mq worker/, 'writers go on without a worker');
$node->append_conf('postgresql.conf', 'max_worker_processes = 8');
bounce('immediate');
is(synced($node, q{SELECT string_agg(kind || ' ' || cause, ', ' ORDER BY seq) FROM in_zone_events WHERE seq > 4}),
	'enter anchor, exit move, enter move, exit anchor', 'queued steps are replayed against the state before them');
is(events($node, 'near', 'kind, cause'), 'enter move, exit anchor', 'and a query changes at its place among them');
is(synced($node, q{SELECT fixes FROM cmq.stats WHERE objects = 'vehicles'::regclass}), 8, 'counters carry on');

# What depends on the past: a margin, a waiting change, a dwell, suspect fixes, silence.
sql(
	$node, qq{
	CREATE TABLE log (id integer, at timestamptz, kind text, geom geometry(Point, 4326));
	SELECT cmq.track('log', id_column => 'id', time_column => 'at', history => true, clock => 'data',
	                 expire_after => '1000 s', max_speed => 200);
	SELECT cmq.watch_near('stay', 'log', 100, center => $IN, margin => 50, debounce => '30 s', dwell => '100 s',
	                      filter => 'kind = ''bus''');
	SELECT cmq.watch_nearest('first', 'log', 1, center => $IN)});
my $edge = 'ST_Point(10.005, 50.0061, 4326)';
for my $step (
	"1, 0, $IN", "2, 1, ST_Point(0, 0, 4326)", "1, 10, $edge", "2, 20, $IN", "2, 40, $IN",
	"1, 50, $edge", "2, 60, $IN", "1, 45, $OUT", "2, 500, $IN")
{
	sql($node, "INSERT INTO log SELECT id, to_timestamp(t), 'bus', p FROM (VALUES ($step)) x (id, t, p)");
	synced($node, '');
	sql($node, q{SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE backend_type = 'continuous_mq worker'})
	  if $step =~ /^2, 40/;
	bounce('immediate');
}
sql($node, q{SELECT cmq.advance('log', to_timestamp(2000))});
is( events($node, 'stay', 'kind, object_id, extract(epoch FROM at)::integer'),
	'enter 1 0, enter 2 60, dwell 1 100, dwell 2 160, exit 1 1050, exit 2 1500',
	'a crash after every fix changes no event');
is(events($node, 'first'), 'enter 1, exit 1, enter 2, exit 2', 'nor those of a nearest query');

# Preloaded, the worker starts with the server, and timers fire with no call of ours.
$node->append_conf('postgresql.conf', q{shared_preload_libraries = 'continuous_mq'});
sql($node, q{SELECT cmq.track('vehicles', expire_after => '1 hour');
             SELECT cmq.watch_near('dwelling', 'vehicles', 10, center => ST_Point(0, 0, 4326), dwell => '2 s')});
sql($node, 'UPDATE vehicles SET geom = ST_Point(0, 0, 4326)');
bounce('immediate');
poll($node, q{SELECT count(*) = 1 FROM dwelling_events WHERE kind = 'dwell'}, "a dwell fires on the server's clock");
sql($node, q{SELECT cmq.track('vehicles', expire_after => '1 s')});
poll($node, q{SELECT count(*) = 0 FROM dwelling}, 'and so does silence');
bounce('fast');
is(events($node, 'dwelling', 'kind, cause'), 'enter move, dwell timer, exit expire', 'each once');
verified($node, 'dwelling');

done_testing();

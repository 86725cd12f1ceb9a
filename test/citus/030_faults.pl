# Timers, tenants and failures, while nodes and shards come and go.
use strict;
use warnings;

use Citus qw(start_cluster start_server add_node move_shard node_of);
use Cmq qw(sql synced verified events poll $IN $OUT);
use Fleet qw(sound refused session await worker_pid);
use PostgreSQL::Test::Cluster;
use Test::More;

my ($db, @nodes) = start_cluster();

sql($db, qq{
	CREATE TABLE vehicles (id integer PRIMARY KEY, geom geometry(Point, 4326));
	CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Polygon, 4326));
	SELECT create_distributed_table('vehicles', 'id'), create_reference_table('zones');
	INSERT INTO zones VALUES (1, ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326));
	SELECT cmq.watch_within('in_zone', 'vehicles', areas => 'zones')});
my ($one, $two) = map { sql($db, 'SELECT min(i) FROM generate_series(1, 50) i WHERE ' . node_of('vehicles', 'i') . ' = ' . $_->port) } @nodes;
my $port = $nodes[0]->port;

# A node that is down.
$nodes[0]->stop;
sql($db, "INSERT INTO vehicles VALUES ($two, $IN)");
poll($db, 'SELECT count(*) = 1 FROM in_zone', 'the other node goes on while one is down');
refused($db, q{SELECT cmq.sync('in_zone', '200 ms')}, qr/timed out: node 127.0.0.1:$port gave no answer/, 'sync names the node');
is(sql($db, 'SELECT node FROM cmq.node_stats WHERE error IS NOT NULL'), "127.0.0.1:$port", 'and so does cmq.node_stats');
is(sql($db, 'SELECT state, anchors, pairs FROM cmq.queries'), 'live|1|1', 'cmq.queries still answers');
$nodes[0]->start;

# A coordinator that is down.
$db->stop('immediate');
sql($nodes[0], "INSERT INTO vehicles VALUES ($one, $IN)");
await($nodes[0], 'SELECT EXISTS (TABLE cmq._outbox)');
$nodes[0]->stop('immediate');
$nodes[0]->start;
$db->start;
is(events($db, 'in_zone'), "enter $two, enter $one", 'a node keeps its events for the coordinator, through a crash');

# A query that fails on one node.
sql($db, q{
	CREATE TABLE rings (LIKE zones INCLUDING ALL);
	SELECT create_reference_table('rings');
	SELECT cmq.watch_within('fragile', 'vehicles', areas => 'rings')});
$nodes[0]->append_conf('postgresql.conf', 'cmq.max_pairs = 300');
$nodes[0]->restart;
sql($db, 'INSERT INTO rings SELECT i, geom FROM zones, generate_series(1, 400) i');
refused($db, q{SELECT cmq.sync('fragile')}, qr/has failed: on node 127.0.0.1:$port: .*cmq.max_pairs/, 'a failure names its node');
sql($db, "UPDATE vehicles SET geom = $OUT WHERE id = $two");
verified($db, 'in_zone', 'other queries go on');
sql($db, q{DELETE FROM rings WHERE id > 10; SELECT cmq.resume('fragile')});
sound($db, 'it resumes, with the difference as events', queries => ['fragile']);
sql($db, q{SELECT cmq.unwatch('fragile')});

# A result that is locked.
my $locker = session($db, 'BEGIN; LOCK TABLE in_zone');
sql($db, "UPDATE vehicles SET geom = $IN");
refused($db, q{SELECT cmq.sync('in_zone', '500 ms')}, qr/are locked/, 'sync reports a locked result');
$locker->quit;
sound($db, 'and it catches up', queries => ['in_zone']);

# What the objects' past decides goes with their shards.
sql($db, q{
	CREATE TABLE ships (id integer PRIMARY KEY, at timestamptz, geom geometry(Point, 4326));
	SELECT create_distributed_table('ships', 'id', colocate_with => 'vehicles');
	SELECT cmq.track('ships', time_column => 'at', clock => 'data', expire_after => '100 s');
	SELECT cmq.watch_within('moored', 'ships', areas => 'zones', margin => 100, dwell => '30 s');
	SELECT cmq.watch_within('settled', 'ships', areas => 'zones', debounce => '20 s')});
my $timeline = 'kind, cause, extract(epoch FROM at)::integer';
sql($db, "INSERT INTO ships VALUES ($one, to_timestamp(0), $IN)");
move_shard($db, 'ships', $one, 'block_writes');
sql($db, 'SELECT cmq.advance($$ships$$, to_timestamp(40))');
sql($db, 'UPDATE ships SET at = to_timestamp(50), geom = ST_Point(10.0105, 50.005, 4326)');
move_shard($db, 'ships', $one, 'block_writes');
sql($db, 'SELECT cmq.advance($$ships$$, to_timestamp(200))');
is(events($db, 'moored', $timeline), 'enter insert 0, dwell timer 30, exit expire 150',
	'a dwell timer, a margin and an expiry all move with the shard');
is(sql($db, q{SELECT string_agg(kind, ' ' ORDER BY seq) FROM settled_events}), 'enter exit', 'and so does a debounce');

refused($db, "BEGIN; UPDATE ships SET at = at; SELECT cmq.advance('ships', now())", qr/COMMIT first/, 'a clock cannot overtake fixes');

# Two shards change places while one node's worker is held up.
sub beacon_on
{
	my ($node) = @_;
	return sql($db, 'SELECT min(i) FROM generate_series(1, 20) i WHERE ' . node_of('beacons', 'i') . ' = ' . $node->port);
}
sql($db, qq{
	CREATE TABLE beacons (LIKE ships INCLUDING ALL);
	SELECT create_distributed_table('beacons', 'id', colocate_with => 'none');
	INSERT INTO beacons SELECT i, to_timestamp(0), $IN FROM generate_series(1, 20) i;
	SELECT cmq.track('beacons', time_column => 'at', clock => 'data', expire_after => '100 s');
	SELECT cmq.watch_within('lit', 'beacons', areas => 'zones');
	SELECT cmq.sync()});
my ($going, $coming) = map { beacon_on($_) } @nodes;
my $late = worker_pid($nodes[0]);
kill 'STOP', $late;
move_shard($db, 'beacons', $going, 'block_writes');
sql($db, "UPDATE beacons SET at = to_timestamp($_)") for 90, 180;
move_shard($db, 'beacons', $coming, 'block_writes');
await($nodes[0], 'SELECT EXISTS (TABLE cmq._parcels)');

# The other node then hangs, on the connection that the late one has kept.
my @hung = split /\n/, sql($nodes[1], q{SELECT pid FROM pg_stat_activity WHERE application_name = 'continuous_mq'});
kill 'STOP', @hung;
kill 'CONT', $late;
await($nodes[0], 'SELECT EXISTS (SELECT FROM cmq._outbox WHERE shard IS NOT NULL)');
sql($db, "DELETE FROM beacons WHERE id = $coming");
poll($db, 'SELECT count(*) = 19 FROM lit', 'a node that hangs does not hold up one that has a parcel for it');
kill 'CONT', @hung;
is(synced($db, q{SELECT count(*) FROM lit_events WHERE cause = 'expire'}), 0, 'the old node fires no timer of a shard that has left');
sql($db, q{SELECT cmq.unwatch('lit'), cmq.untrack('beacons'); DROP TABLE beacons});

# A partitioned log.
sql($db, qq{
	CREATE TABLE log (id integer, at timestamptz, geom geometry(Point, 4326), PRIMARY KEY (id, at)) PARTITION BY RANGE (at);
	CREATE TABLE log_early PARTITION OF log FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
	SELECT create_distributed_table('log', 'id', colocate_with => 'vehicles');
	INSERT INTO log SELECT i, '2019-01-01', $IN FROM generate_series(1, 8) i;
	SELECT cmq.track('log', id_column => 'id', time_column => 'at', history => true);
	SELECT cmq.watch_within('logged', 'log', areas => 'zones');
	CREATE TABLE log_late PARTITION OF log FOR VALUES FROM ('2020-01-01') TO (MAXVALUE);
	INSERT INTO log SELECT i, '2021-01-01', $OUT FROM generate_series(1, 3) i});
move_shard($db, 'log', 4, 'block_writes');
sql($db, "INSERT INTO log VALUES (4, '2021-01-01', $OUT); DROP TABLE log_early");
is(synced($db, 'SELECT pairs, last_seq FROM cmq.queries WHERE name = $$logged$$'), '4|12',
	'a partitioned table is followed through new partitions, old ones and a move');

# A new node takes its share, and an old one leaves.
sql($db, qq{
	INSERT INTO vehicles SELECT i, ST_Point(10 + i / 1e4, 50.005, 4326) FROM generate_series(51, 150) i;
	SELECT cmq.watch_nearest('closest', 'vehicles', 5, center => $IN)});
my $before = synced($db, 'SELECT sum(last_seq) FROM cmq.queries');
my $third = add_node($db, start_server('node3'));
sql($db, "SELECT citus_drain_node('127.0.0.1', $port, 'block_writes'); SELECT cmq.sync()");
sql($db, "CALL citus_cleanup_orphaned_resources(); SELECT citus_remove_node('127.0.0.1', $port)");
$nodes[0]->stop;
is(synced($db, 'SELECT sum(last_seq) FROM cmq.queries'), $before, 'replacing a node raises no event');
is(sql($db, q{SELECT count(*) FROM cmq.node_stats WHERE objects = 'vehicles'::regclass AND object_count > 0}), 2, 'the new node has objects');
sql($db, 'UPDATE vehicles SET geom = ST_Translate(geom, -0.003, 0); UPDATE zones SET geom = ST_Translate(geom, -0.001, 0)');
sound($db, 'and serves them', queries => [qw(in_zone closest)]);

# A node that is restored from a backup.
$third->backup('earlier');
sql($db, 'UPDATE vehicles SET geom = ST_Translate(geom, -0.0002, 0); SELECT cmq.sync();' x 40);
$third->stop;
my $restored = PostgreSQL::Test::Cluster->new('restored');
$restored->init_from_backup($third, 'earlier');
$restored->start;
sql($db, "SELECT citus_update_node(nodeid, nodename, @{[ $restored->port ]}) FROM pg_dist_node WHERE nodeport = " . $third->port);
await($db, 'SELECT bool_and(metadatasynced) FROM pg_dist_node');
sql($db, qq{SELECT cmq.refresh('vehicles'), cmq.unwatch('closest'); SELECT cmq.watch_nearest('closest', 'vehicles', 5, center => $IN)});
sound($db, 'a restored node is heard again', queries => [qw(in_zone closest)]);

# A node that leaves before it has sent the state of its shards.
my ($pid, $leaving) = (worker_pid($nodes[1]), $nodes[1]->port);
kill 'STOP', $pid;
sql($db, "SELECT citus_drain_node('127.0.0.1', $leaving, 'block_writes'); CALL citus_cleanup_orphaned_resources(); SELECT citus_remove_node('127.0.0.1', $leaving)");
kill 'KILL', $pid;
$nodes[1]->stop('immediate');
sql($db, 'UPDATE vehicles SET geom = ST_Translate(geom, 0.002, 0) WHERE id % 2 = 0');
refused($db, q{SELECT cmq.sync('in_zone', '300 ms')}, qr/state of a shard.*call cmq.refresh/, 'sync tells of a shard that has no state');
sql($db, q{SELECT cmq.refresh('vehicles')});
sound($db, 'and cmq.refresh reads it anew', queries => ['in_zone']);

# A query that ends by itself.
sql($db, qq{SELECT cmq.watch_nearest('brief', 'vehicles', 2, center => $IN, until => now() + interval '2 s')});
poll($db, q{SELECT state = 'expired' AND last_seq >= 4 AND pairs = 0 FROM cmq.queries WHERE name = 'brief'}, 'until ends a merged query');
is(sql($db, q{SELECT count(*) FROM brief_events WHERE cause = 'expire' AND kind <> 'exit'}), 0, 'with exits alone');

done_testing();

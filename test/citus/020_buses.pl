# Austin's buses on a cluster, through crashes, moves of shards and a new node.
use strict;
use warnings;

use Citus qw(start_cluster start_server add_node move_shard move_sql node_of);
use Cmq qw(sql synced load_csv);
use Fleet qw(refused await);
use Test::More;

my ($db, @nodes) = start_cluster('fsync = on');

sql($db, q{
	CREATE TABLE file (id integer, at timestamptz, lon float8, lat float8, speed float8, kind text);
	CREATE TABLE shapes (name text, geom geometry)});
load_csv($db, 'file', 'tracks_bus_austin.csv.gz');
load_csv($db, 'shapes', 'polygons_austin_neighbourhoods.csv');
sql($db, q{
	ALTER TABLE shapes ADD id serial PRIMARY KEY, ALTER geom TYPE geometry(Geometry, 4326) USING ST_SetSRID(geom, 4326);
	CREATE INDEX ON shapes USING gist (geom);
	CREATE TABLE visits AS
	WITH fixes AS (SELECT id, at, ARRAY(SELECT z.id FROM shapes z WHERE ST_Intersects(z.geom, ST_Point(lon, lat, 4326))) AS zones
	               FROM (SELECT DISTINCT id, at, lon, lat FROM file) f),
	steps AS (SELECT *, lag(zones, 1, '{}') OVER (PARTITION BY id ORDER BY at) AS before FROM fixes)
	SELECT 'enter' AS kind, zone, id, at FROM steps, unnest(zones) zone WHERE zone <> ALL (before)
	UNION ALL
	SELECT 'exit', zone, id, at FROM steps, unnest(before) zone WHERE zone <> ALL (zones);
	CREATE TABLE parts AS SELECT *, width_bucket(rank() OVER (ORDER BY at), 1, count(*) OVER () + 1, 40) AS part FROM file;
	CREATE INDEX ON parts (part);
	CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Geometry, 4326));
	SELECT create_reference_table('zones');
	INSERT INTO zones SELECT id, geom FROM shapes});

sub create_log
{
	my ($log) = @_;
	return sql($db, qq{
		CREATE TABLE $log (LIKE file);
		ALTER TABLE $log REPLICA IDENTITY FULL;
		SELECT create_distributed_table('$log', 'id');
		SELECT cmq.track('$log', id_column => 'id', lon_column => 'lon', lat_column => 'lat', time_column => 'at', history => true, clock => 'data');
		SELECT cmq.watch_within('in_$log', '$log', areas => 'zones')});
}

sub feed_sql
{
	my ($log, @parts) = @_;
	return join '', map { "INSERT INTO $log SELECT id, at, lon, lat, speed, kind FROM parts WHERE part = $_;" } @parts;
}

sub check_visits
{
	my ($log) = @_;
	my $found = "SELECT kind, anchor_id, object_id, at FROM in_${log}_events";

	is(synced($db, "SELECT count(*) FROM in_${log}_events WHERE kind = 'enter'"), 10213, "$log: 10,213 enters");
	is(sql($db, "SELECT count(*) FROM (($found EXCEPT ALL TABLE visits) UNION ALL (TABLE visits EXCEPT ALL $found)) x"),
		0, "$log: exactly PostGIS's visits")
	  or diag sql($db, qq{SELECT part, get_shard_id_for_distribution_column('$log', id), count(*)
		FROM (TABLE visits EXCEPT ALL $found) x JOIN parts USING (id, at) GROUP BY 1, 2 ORDER BY 1, 2; TABLE cmq.node_stats});
	is( sql($db, qq{SELECT max(seq) = count(*), bool_and(at >= before)
			FROM (SELECT seq, at, lag(at) OVER (PARTITION BY object_id ORDER BY seq) AS before FROM in_${log}_events) e}),
		't|t', "$log: seq has no gap, and each bus's events keep their order");
	return;
}

create_log('calm');
sql($db, feed_sql('calm', 1 .. 40));
check_visits('calm');

create_log('stormy');
my ($bus, $other) = split /\n/, sql($db, 'SELECT min(id) FROM file GROUP BY ' . node_of('stormy', 'id') . ' ORDER BY ' . 'bool_or(' . node_of('stormy', 'id') . ' = ' . $nodes[1]->port . ')');

# The node goes down with fixes in its queue.
sql($db, feed_sql('stormy', 1 .. 6));
$nodes[0]->stop('immediate');
my $port = $nodes[0]->port;
refused($db, q{SELECT cmq.sync(timeout => '300 ms')}, qr/timed out: node 127.0.0.1:$port gave no answer/, 'sync names a node that is down');
$nodes[0]->start;

# The coordinator goes down while the nodes send.
sql($db, feed_sql('stormy', 7 .. 12));
$db->stop('immediate');
$db->start;

sql($db, feed_sql('stormy', 13 .. 18));
move_shard($db, 'stormy', $bus, 'block_writes');
$_->stop('immediate') for @nodes;
$_->start for @nodes;

# Writes go on while a shard moves by logical replication, and then to a node that is new.
for my $step ([ 19 .. 29 ], [ 30 .. 40 ])
{
	my $to = $step->[0] == 30 ? add_node($db, start_server('node3', 'fsync = on')) : undef;
	if ($to)
	{
		refused($db, move_sql('stormy', $other, 'block_writes', $to), qr/HINT:  Call replicate_reference_tables/, 'a shard needs its anchors');
		sql($db, 'SELECT replicate_reference_tables(); CALL citus_cleanup_orphaned_resources()');
	}
	my $mover = $db->background_psql('postgres');
	$mover->query_until(qr/moving/, "SET client_min_messages = warning;\n\\echo moving\n" . move_sql('stormy', $other, 'force_logical', $to) . "\n");
	sql($db, feed_sql('stormy', $_) . 'SELECT pg_sleep(0.2)') for @$step;
	$mover->query_safe('SELECT 1');
	$mover->quit;
}
check_visits('stormy');
is(sql($db, q{SELECT count(*) FILTER (WHERE object_count > 0) > 1, sum(object_count) = (SELECT count(DISTINCT id) FROM file)
              FROM cmq.node_stats WHERE objects = 'stormy'::regclass}), 't|t', 'each bus is on one node');

done_testing();

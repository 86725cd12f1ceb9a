# Every query that Citus can serve, against its definition and against one server's events.
use strict;
use warnings;

use Citus qw(start_cluster move_shard);
use Cmq qw(sql synced verified events $IN $OUT);
use Fleet qw(sound replays session await);
use Test::More;

my ($db, @nodes) = start_cluster();

sql($db, qq{
	CREATE TABLE vehicles (id integer PRIMARY KEY, kind text, geom geometry(Point, 4326));
	CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Polygon, 4326));
	SELECT create_distributed_table('vehicles', 'id'), create_reference_table('zones');
	INSERT INTO zones VALUES (1, ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326));
	INSERT INTO vehicles VALUES (1, 'bus', $IN), (2, 'bus', $OUT)});
sql($db, q{SELECT cmq.watch_within('in_zone', 'vehicles', areas => 'zones', notify => 'events')});
is(events($db, 'in_zone', 'kind, cause, object_id'), 'enter initial 1', 'a query starts from the rows of the shards');

my $listener = session($db, 'LISTEN in_zone');
sql($db, "INSERT INTO vehicles SELECT i, 'taxi', $IN FROM generate_series(3, 22) i; SELECT cmq.sync()");
is_deeply([ sort { $a <=> $b } $listener->query_safe('SELECT 1') =~ /"object_id":(\d+)/g ], [ 3 .. 22 ],
	'one LISTEN hears every node');
$listener->quit;

sql($db, "BEGIN; UPDATE vehicles SET geom = $OUT; ROLLBACK");
sql($nodes[0], 'DELETE FROM vehicles WHERE id > 20');
is(synced($db, 'SELECT count(*) FROM in_zone'), 19, 'a rollback leaves no trace, and a write through a node counts');
is(sql($db, 'SELECT object_count, fixes, lag IS NOT NULL FROM cmq.stats WHERE objects = $$vehicles$$::regclass'),
	'20|20|t', 'cmq.stats adds the nodes up');
is(sql($db, 'SELECT count(*), sum(object_count), bool_and(object_count > 0 AND memory_bytes > 0) FROM cmq.node_stats'),
	'2|20|t', 'cmq.node_stats tells them apart');
is(sql($db, 'SELECT state, anchors, pairs, last_seq FROM cmq.queries'), 'live|1|19|23', 'cmq.queries counts the cluster');
is(sql($db, q{SELECT count(*) FROM cmq.positions('vehicles') p JOIN (SELECT * FROM vehicles OFFSET 0) v ON p.id = v.id::text AND p.geom = v.geom}),
	20, 'cmq.positions gathers the nodes');
is(sql($db, q{SELECT radius >= 0, ST_AsText(center) FROM cmq.safe_region('vehicles', '2')}), 't|POINT(10.02 50.005)',
	'cmq.safe_region finds its node');
is(sql($db, q{SELECT anchor_id FROM cmq.anchors('in_zone')}), 1, 'cmq.anchors reads a reference table');
sql($db, 'UPDATE vehicles SET geom = ST_Point(10, 95, 4326) WHERE id <= 8');
is(synced($db, 'SELECT string_agg(id, $$ $$ ORDER BY id) FROM cmq.rejected'), '1 2 3 4 5 6 7 8', 'cmq.rejected gathers the nodes');
sql($db, 'TRUNCATE vehicles');
is(synced($db, 'SELECT count(*) FROM in_zone'), 0, 'TRUNCATE empties the result');
sql($db, q{SELECT cmq.unwatch('in_zone')});

# Positions lie on a coarse grid, so that ties and points on edges abound.
my $spot = 'ST_Point(10 + floor(random() * 12) / 100, 50 + floor(random() * 12) / 100, 4326)';
sql($db, qq{
	CREATE TABLE depots (id text PRIMARY KEY, geom geometry(Point, 4326));
	CREATE TABLE riders (tenant integer, id integer, geom geometry(Point, 4326), PRIMARY KEY (tenant, id));
	CREATE TABLE drivers (LIKE riders INCLUDING ALL);
	SELECT create_reference_table('depots'), create_distributed_table('riders', 'tenant'), create_distributed_table('drivers', 'tenant');
	SELECT cmq.track('riders', id_column => 'id'), cmq.track('drivers', id_column => 'id')});
my $center = 'ST_Point(10.05, 50.05, 4326)';
my %calls = (
	fenced    => q{watch_within(%s, 'vehicles', areas => 'zones')},
	boxed     => "watch_within(%s, 'vehicles', area => ST_Expand($center, 0.02))",
	carried   => q{watch_within(%s, 'vehicles', area => ST_MakeEnvelope(-1500, -1500, 1500, 1500), centers => 'depots')},
	nearby    => q{watch_near(%s, 'vehicles', 2000, centers => 'depots', filter => 'kind <> ''van''')},
	closest   => q{watch_nearest(%s, 'vehicles', 4, centers => 'depots')},
	unordered => "watch_nearest(%s, 'vehicles', 5, center => $center, ordered => false, max_distance => 3000)",
	paired    => q{watch_near(%s, 'drivers', 3000, centers => 'drivers', match_column => 'tenant')},
	hailed    => q{watch_nearest(%s, 'drivers', 2, centers => 'riders', match_column => 'tenant')},
	ringed    => q{watch_surrounders(%s, 'drivers', centers => 'riders', match_column => 'tenant', object_radius => 130)},
	among     => q{watch_nearest(%s, 'depots', 2, center => ST_Point(10, 50, 4326))});
my @queries = sort keys %calls;
sql($db, 'SELECT cmq.' . sprintf($calls{$_}, "'$_'")) for @queries;

sub stir
{
	my ($seed) = @_;
	my $upsert = sub {
		my ($table, $key, $select) = @_;
		return "CREATE TEMP TABLE s AS $select; INSERT INTO $table TABLE s ON CONFLICT ($key) DO UPDATE SET geom = excluded.geom; DROP TABLE s;";
	};
	return sql($db, "SELECT setseed($seed / 100.0);"
		  . $upsert->('vehicles', 'id', "SELECT i, (ARRAY['bus', 'van'])[i % 2 + 1], $spot FROM generate_series(1, 80) i WHERE random() < 0.4")
		  . $upsert->('depots', 'id', "SELECT 'd' || i, $spot FROM generate_series(1, 6) i WHERE random() < 0.4")
		  . $upsert->('zones', 'id', "SELECT i, ST_Expand($spot, 0.02) FROM generate_series(1, 4) i WHERE random() < 0.3")
		  . $upsert->('drivers', 'tenant, id', "SELECT i % 7, i, $spot FROM generate_series(1, 60) i WHERE random() < 0.4")
		  . $upsert->('riders', 'tenant, id', "SELECT i % 7, i, ST_Translate($spot, 0.0031, 0.0047) FROM generate_series(1, 14) i WHERE random() < 0.4")
		  . join '', map { "DELETE FROM $_ WHERE hashint8(hashtext(id::text)::bigint + $seed) % 9 = 0;" } qw(vehicles depots drivers riders));
}

for my $round (1 .. 8)
{
	stir($round);
	sound($db, "round $round", queries => \@queries);
	next unless $round % 2;
	my $events = 'SELECT sum(last_seq) FROM cmq.queries';
	my $before = sql($db, $events);
	move_shard($db, $round % 4 == 1 ? 'vehicles' : 'drivers', $round, 'block_writes');
	is(synced($db, $events), $before, 'moving a shard raises no event');
	$_->restart for $round == 5 ? ($db, @nodes) : ();
}
is(sql($db, 'SELECT string_agg(name, $$ $$) FROM cmq.queries WHERE pairs = 0 OR last_seq < 10'), '', 'every query had work');
replays($db, 'closest', 'anchor_id, object_id', 'rank');
replays($db, 'hailed', 'anchor_id, object_id', 'rank');
replays($db, 'ringed', 'anchor_id, from_azimuth', 'to_azimuth, object_id');
replays($db, 'fenced', 'anchor_id, object_id', '1');

sql($db, q{SELECT cmq.alter_query('closest', k => 7), cmq.alter_query('nearby', distance => 900, filter => NULL), cmq.alter_query('hailed', k => 1)});
sound($db, 'after alter_query', queries => \@queries);

sql($db, q{DELETE FROM fenced WHERE object_id % 2 = 0; DELETE FROM closest WHERE rank = 1});
cmp_ok(sql($db, "SELECT count(*) FROM cmq.verify('$_')"), '>', 0, "cmq.verify sees damage to $_") for qw(fenced closest);
sql($db, q{SELECT cmq.refresh('vehicles')});
verified($db, $_, "cmq.refresh mends $_") for qw(fenced closest);

sql($db, q{SELECT cmq.unwatch(name) FROM cmq.queries; SELECT cmq.untrack('riders'), cmq.untrack('drivers'); CALL citus_cleanup_orphaned_resources()});
for my $server ($db, @nodes)
{
	await($server, 'SELECT NOT EXISTS (TABLE cmq._applied)');
	is( sql($server, q{SET citus.override_table_visibility = off;
			SELECT (SELECT count(*) FROM pg_trigger WHERE tgname LIKE 'cmq%') + (SELECT count(*) FROM pg_class WHERE relname LIKE '\_result%')
			     + (SELECT count(*) FROM cmq._tables) + (SELECT count(*) FROM cmq._state) + (SELECT count(*) FROM cmq._holdings)}),
		0, 'unwatch leaves nothing on ' . $server->name);
}

done_testing();

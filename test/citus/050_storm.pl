# Writers on every server, while shards move and servers crash, against one server's events.
use strict;
use warnings;

use Citus qw(start_cluster move_sql);
use Cmq qw(sql synced);
use File::Temp;
use Fleet qw(sound replays await $WORKER);
use IPC::Run;
use Test::More;

my $seed = $ENV{CMQ_SEED} // 1;
my $faults = $ENV{CMQ_FAULTS} // 8;
srand $seed;

my ($db, @nodes) = start_cluster();
my @servers = ($db, @nodes);

# A vehicle's place follows from its id and its count of moves, so the fixes can be told afterwards.
sql($db, q{
	CREATE FUNCTION place(id integer, n integer) RETURNS geometry IMMUTABLE LANGUAGE sql
	RETURN ST_Point(hashint4(id * 100000 + n) & 15, hashint4(-id * 100000 - n) & 15, 3857);
	CREATE TABLE vehicles (id integer PRIMARY KEY, n integer, geom geometry(Point, 3857));
	CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Geometry, 3857));
	CREATE TABLE calm (LIKE vehicles INCLUDING ALL);
	INSERT INTO zones SELECT i, ST_Expand(place(i, -1), 3) FROM generate_series(1, 5) i;
	INSERT INTO vehicles SELECT i, 0, place(i, 0) FROM generate_series(1, 40) i;
	INSERT INTO calm TABLE vehicles;
	SELECT create_distributed_table('vehicles', 'id'), create_reference_table('zones');
	SELECT cmq.watch_within('fenced', 'vehicles', areas => 'zones', margin => 1.5);
	SELECT cmq.watch_within('calmly_fenced', 'calm', areas => 'zones', margin => 1.5);
	SELECT cmq.watch_nearest('closest', 'vehicles', 6, center => ST_Point(8, 8, 3857))});

my $step = 'SET n = n + 1, geom = place(id, n + 1)';

# Each goes on while this file is there, whatever fails.
my $flag = File::Temp->new;
my $script = 'while [ -e "$2" ]; do yes "$1" | head -20 | psql -Xq "$0" >/dev/null 2>&1 || sleep 0.1; done 2>/dev/null';
my @writers = map {
	IPC::Run::start([ 'sh', '-c', $script, $servers[$_]->connstr('postgres'), "UPDATE vehicles $step WHERE id % 3 = $_; SELECT pg_sleep(0.02);", "$flag" ])
} 0 .. $#servers;

my $moves = 0;
for my $fault (1 .. $faults)
{
	my $server = $servers[ rand @servers ];
	my $mode = $fault % 4 == 3 ? 'force_logical' : 'block_writes';

	# Citus refuses a move while the last one's leftovers are there, or a transaction is in doubt.
	$moves += $db->psql('postgres', 'CALL citus_cleanup_orphaned_resources(); ' . move_sql('vehicles', 1 + int rand 40, $mode)) == 0;
	if ($fault % 2)
	{
		sql($server, "SELECT pg_terminate_backend(pid) FROM $WORKER");
		next;
	}
	$server->stop('immediate');
	$server->start;
}
undef $flag;
$_->finish for @writers;
await($_, 'SELECT NOT EXISTS (TABLE pg_prepared_xacts)') for @nodes;
cmp_ok($moves, '>=', $faults / 2, 'shards have moved');
cmp_ok(sql($db, 'SELECT min(n) FROM vehicles'), '>', $faults, 'and each writer has written');

sound($db, 'after the storm', queries => [qw(fenced closest)]);
replays($db, 'closest', 'object_id', 'rank');
sql($db, qq{
	CREATE TABLE counts AS SELECT id AS counted, n AS last FROM vehicles;
	DO 'BEGIN WHILE EXISTS (SELECT FROM calm JOIN counts ON id = counted AND n < last) LOOP
		UPDATE calm $step FROM counts WHERE id = counted AND n < last; END LOOP; END'});
my ($stormy, $calm) = map {
	"SELECT object_id, anchor_id, row_number() OVER (PARTITION BY object_id, anchor_id ORDER BY seq), kind, cause, geom FROM ${_}_events"
} qw(fenced calmly_fenced);
is(synced($db, "SELECT count(*) FROM (($stormy EXCEPT $calm) UNION ALL ($calm EXCEPT $stormy)) x"),
	0, "each vehicle's events are those of one undisturbed server");

done_testing();

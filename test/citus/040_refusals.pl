# What a cluster refuses, and what it lets a plain role do.
use strict;
use warnings;

use Citus qw(start_cluster start_server add_node move_sql $PASSWORD);
use Cmq qw(sql synced verified $IN $OUT);
use Fleet qw(sound refused session);
use Test::More;

my ($db, @nodes) = start_cluster();

sql($db, qq{
	CREATE TABLE vehicles (id integer PRIMARY KEY, tenant integer, speed float8, at timestamptz, geom geometry(Point, 4326));
	CREATE TABLE riders (LIKE vehicles INCLUDING ALL);
	CREATE TABLE depots (LIKE vehicles INCLUDING ALL);
	CREATE TABLE stops (LIKE vehicles INCLUDING ALL);
	CREATE TABLE cars (LIKE vehicles INCLUDING ALL);
	SELECT create_distributed_table('vehicles', 'id'), create_distributed_table('riders', 'id'), create_reference_table('depots');
	INSERT INTO vehicles (id, geom) SELECT i, $IN FROM generate_series(1, 8) i;
	INSERT INTO depots (id, geom) VALUES (1, $IN)});
my $watch = q{SELECT cmq.watch_near('nearby', 'vehicles', 100, centers => 'depots')};

refused($db, "SET $_ = off; $watch", qr/while \Q$_\E is off.*HINT:  Set \Q$_\E = on/s, "$_ is named")
  for qw(citus.enable_unsafe_triggers citus.enable_ddl_propagation);
refused($nodes[0], $watch, qr/on a Citus node.*Connect to the coordinator/s, 'a node registers nothing');
refused($nodes[0], 'SELECT cmq.sync()', qr/on a Citus node/, 'and does not sync');
refused($db, "SELECT cmq.$_", qr/would span nodes.*HINT:  Distribute both tables/s, "$_ would span nodes")
  for q{watch_near('q', 'vehicles', 100, centers => 'vehicles')},
  q{watch_nearest('q', 'vehicles', 1, centers => 'riders', match_column => 'tenant')},
  q{watch_near('q', 'stops', 100, centers => 'riders')},
  q{watch_surrounders('q', 'vehicles', centers => 'depots', object_radius => 5)};
refused($db, q{SELECT cmq.watch_near('q', 'vehicles', 100, centers => 'stops')}, qr/HINT:  Call create_reference_table/, 'anchors must reach the nodes');
refused($db, q{SELECT cmq.guide('vehicles', 'circle')}, qr/cannot guide distributed table/, 'guidance is refused');
refused($db, q{SELECT cmq.track('vehicles', time_column => 'at', speed_column => 'speed', heading_column => 'speed', predict => true)},
	qr/cannot have a network or prediction/, 'and so is prediction');
refused($db, "BEGIN; SET citus.force_max_query_parallelization = on; UPDATE vehicles SET tenant = 1; $watch", qr/HINT:  COMMIT first/,
	'registering after a parallel write is refused, where it would wait for ever');
refused($db, q{SELECT create_reference_table('stops'), cmq.track('stops')}, qr/transaction that distributed it.*COMMIT first/s,
	'and so is tracking a table whose shards are not committed');
sql($db, "BEGIN; $watch; ROLLBACK");
is(sql($_, 'SELECT count(*) FROM cmq._tables'), 0, 'nothing of that stays on ' . $_->name) for $db, @nodes;

sql($db, qq{$watch; SELECT cmq.watch_near('local', 'cars', 100, centers => 'depots'); INSERT INTO cars (id, geom) VALUES (1, $IN)});
is(synced($db, 'SELECT count(*) FROM local'), 1, 'an ordinary table of the coordinator is served as on one server');
refused($db, "BEGIN; UPDATE vehicles SET geom = $OUT WHERE id = 1; SELECT cmq.sync()", qr/COMMIT first/, 'sync does not wait for its own writes');
refused($db, q{SELECT create_distributed_table('cars', 'id')}, qr/HINT:  Call cmq.unwatch/, 'a tracked table is not distributed');
refused($db, q{SELECT create_reference_table('cars')}, qr/HINT:  Call cmq.unwatch/, 'or made a reference table');
refused($db, q{SELECT isolate_tenant_to_new_shard('vehicles', 1, 'CASCADE', 'block_writes')}, qr/HINT:  Call cmq.unwatch/, 'or split');
refused($db, "SELECT $_", qr/HINT:  Call cmq.unwatch/, "$_ is refused")
  for q{undistribute_table('vehicles')}, q{alter_distributed_table('vehicles', shard_count => 6, cascade_to_colocated => true)};
sql($db, q{SELECT citus_set_node_property(nodename, nodeport, 'shouldhaveshards', true) FROM pg_dist_node WHERE groupid = 0});
refused($db, move_sql('vehicles', 1, 'block_writes', $db), qr/cannot move a shard .* to the coordinator/, 'a shard does not move to the coordinator');
sql($db, q{CREATE TABLE spread (LIKE cars INCLUDING ALL); SELECT create_distributed_table('spread', 'id', colocate_with => 'none')});
refused($db, q{SELECT cmq.track('spread')}, qr/has shards on the coordinator.*citus_drain_node/s, 'and a table with shards there is not tracked');
sql($db, q{SELECT citus_set_node_property(nodename, nodeport, 'shouldhaveshards', false) FROM pg_dist_node WHERE groupid = 0});
refused($db, 'ALTER TABLE vehicles ALTER geom TYPE geometry', qr/HINT:  Call cmq.unwatch/, 'a watched column keeps its type');
sql($db, 'ALTER TABLE vehicles RENAME geom TO place; ALTER TABLE vehicles RENAME TO fleet');
sql($db, "UPDATE fleet SET place = $OUT WHERE id <= 4; UPDATE cars SET geom = $OUT");
sound($db, 'after all that, and two renames', queries => [qw(local nearby)]);
is(sql($db, 'SELECT count(*) FROM nearby'), 4, 'writes are still seen');

sql($db, 'ALTER TABLE fleet DISABLE TRIGGER USER; ' . "UPDATE fleet SET place = $IN WHERE id = 1");
is(sql($db, q{SELECT state FROM cmq.queries WHERE name = 'nearby'}), 'failed', 'disabling the triggers fails the query');
sql($db, q{SELECT cmq.refresh('fleet')});
sound($db, 'and cmq.refresh starts it again', queries => ['nearby']);

sql($db, q{DROP TABLE fleet CASCADE; SELECT cmq.unwatch('local')});
is(sql($_, 'SELECT count(*) FROM cmq._tables'), 0, 'DROP TABLE ... CASCADE ends the query on ' . $_->name) for $db, @nodes;

sql($db, "CREATE ROLE $_ LOGIN PASSWORD '$PASSWORD'; GRANT CREATE ON SCHEMA public TO $_") for qw(owner stranger);
sql($db, qq{
	SET ROLE owner;
	CREATE TABLE vans (id integer PRIMARY KEY, load integer, geom geometry(Point, 4326));
	SELECT create_distributed_table('vans', 'id');
	SELECT cmq.watch_near('loaded', 'vans', 100, center => $IN, filter => 'load > 0');
	INSERT INTO vans SELECT i, i % 2, $IN FROM generate_series(1, 8) i UNION ALL SELECT 9, 1, ST_Point(0, 99, 4326)});
my $visible = 'SELECT (SELECT count(*) FROM cmq.stats), (SELECT count(*) FROM cmq.node_stats), (SELECT count(*) FROM cmq.rejected)';
is(synced($db, "SET ROLE owner; SELECT count(*) FROM loaded; SELECT count(*) FROM cmq.positions('vans'); $visible"),
	"4\n8\n1|2|1", 'a plain role watches its own distributed table');
is(sql($db, "SET ROLE stranger; $visible; SELECT count(*) FROM unnest('{stats,rejected}'::text[]) s, generate_series(1, 50) i, cmq._survey(s, i)"),
	"0|0|0\n0", 'another sees nothing of it');
refused($_, q{SET ROLE stranger; SELECT cmq.positions('vans')}, qr/permission denied/, 'nor its positions on ' . $_->name) for $db, $nodes[0];
refused($db, q{SET ROLE stranger; SELECT cmq._ask(1, '1 s', 'SELECT 1')}, qr/permission denied/, 'and cannot borrow the links to the nodes');

sql($db, q{SELECT cmq.watch_near('at_depot', 'cars', 100, centers => 'depots')});
my ($depots, $shard) = split /\|/, sql($db, q{
	SELECT id, (SELECT min(shardid) FROM pg_dist_shard WHERE logicalrelid = 'vans'::regclass) FROM cmq._tables WHERE relation = 'depots'::regclass});
sql($db, qq{
	SET ROLE stranger;
	CREATE TABLE lookalike_$shard (id integer, geom geometry(Point, 4326));
	INSERT INTO lookalike_$shard VALUES (7, $OUT);
	SET application_name = 'citus_rebalancer gpid=1';
	CREATE TRIGGER cmq_${depots}_insert_$shard AFTER INSERT ON lookalike_$shard EXECUTE FUNCTION cmq._capture()});
is(synced($db, q{SELECT id FROM cmq.positions('depots')}), 1, 'nor pass a table of its own off as a shard');

my $squatter = session($db, q{
	SET ROLE stranger;
	CREATE TEMP TABLE odd (id integer);
	CREATE TRIGGER cmq_1_insert_1 AFTER INSERT ON odd EXECUTE FUNCTION cmq._capture();
	ALTER TABLE odd ENABLE ALWAYS TRIGGER cmq_1_insert_1;
	DROP TRIGGER cmq_1_truncate_shard ON odd;
	ALTER TABLE odd DISABLE TRIGGER cmq_1_truncate_shard});
is(scalar $db->psql('postgres', 'ALTER TABLE stops ADD note text'), 0, 'nor get in the way of DDL with a trigger named as ours are');
$squatter->quit;
sql($db, 'SET ROLE owner; ALTER TABLE vans RENAME load TO cargo; ALTER TABLE vans RENAME cargo TO load');

sql($db, q{GRANT SELECT, TRIGGER ON vans TO stranger});
sql($db, qq{SET ROLE stranger; SELECT cmq.watch_near('granted', 'vans', 100, center => $IN)});
is(synced($db, 'SELECT count(*) FROM granted'), 8, 'a grant is enough');
sql($db, "REVOKE SELECT ON vans FROM stranger; UPDATE vans SET geom = $OUT");
is(synced($db, q{SELECT state, error ~ 'may no longer read', pairs FROM cmq.queries WHERE name = 'granted'}), 'failed|t|8', 'and a REVOKE takes effect');

sql($db, "ALTER TABLE loaded OWNER TO CURRENT_USER; ALTER TABLE vans OWNER TO CURRENT_USER; DROP OWNED BY owner; DROP ROLE owner");
sql($db, "UPDATE vans SET geom = $IN");
verified($db, 'loaded', 'a query follows its new owner');

sql($db, q{
	CREATE TABLE left_side (LIKE cars INCLUDING ALL);
	CREATE TABLE right_side (LIKE cars INCLUDING ALL);
	SELECT create_distributed_table('left_side', 'id'), create_distributed_table('right_side', 'id', colocate_with => 'left_side');
	SELECT cmq.watch_near('sides', 'left_side', 100, centers => 'right_side', match_column => 'id');
	SELECT update_distributed_table_colocation('right_side', colocate_with => 'none')});
refused($db, move_sql('right_side', 1, 'block_writes'), qr/no longer colocated/, "a tenant's tables do not move apart");
add_node($db, start_server('node3'));
is(scalar $db->psql('postgres', 'DROP TABLE left_side CASCADE'), 0, 'a table is dropped before a new node has heard of its query');

sql($db, 'DROP EXTENSION continuous_mq CASCADE');
is(sql($_, q{SELECT count(*) FROM pg_class WHERE relname LIKE '\_result%'}), 0, 'DROP EXTENSION leaves nothing on ' . $_->name) for @nodes;
sql($db, qq{CREATE EXTENSION continuous_mq; SELECT cmq.watch_near('again', 'vans', 100, center => $IN)});
is(synced($db, 'SELECT count(*) FROM again'), 9, 'and it can be installed again');

# A database that used the extension before it had Citus.
sql($_, 'CREATE DATABASE grown') for $db, @nodes;
sql($_, 'CREATE EXTENSION citus', 'grown') for @nodes;
sql($db, qq{
	CREATE EXTENSION continuous_mq CASCADE;
	CREATE TABLE vans (id integer PRIMARY KEY, geom geometry(Point, 4326));
	INSERT INTO vans SELECT i, $IN FROM generate_series(1, 8) i;
	SELECT cmq.watch_near('parked', 'vans', 100, center => $IN);
	SELECT cmq.sync();
	SELECT cmq.unwatch('parked');
	CREATE EXTENSION citus;
	SELECT citus_set_coordinator_host('127.0.0.1', ${\ $db->port});}
	  . join('', map { "SELECT citus_add_node('127.0.0.1', ${\ $_->port});" } @nodes) . qq{
	SELECT create_distributed_table('vans', 'id');
	SELECT cmq.watch_near('parked', 'vans', 100, center => $IN)}, 'grown');
is(synced($db, 'SELECT count(*) FROM parked', 'grown'), 8, 'a database grows from one server into a cluster');

sql($db, qq{
	SELECT cmq.unwatch('parked');
	SELECT citus_remove_node('127.0.0.1', ${\ $db->port});
	CREATE TABLE depots (LIKE vans INCLUDING ALL);
	SELECT create_reference_table('depots');
	SELECT citus_set_coordinator_host('127.0.0.1', ${\ $db->port})}, 'grown');
like(($db->psql('grown', q{SELECT cmq.track('depots')}))[2], qr/coordinator has no copy.*replicate_reference_tables/s,
	'a coordinator that joined late is told to copy its reference tables');

done_testing();

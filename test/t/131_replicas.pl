# A streaming standby serves results and takes over. A logical subscriber watches and is served.
use strict;
use warnings;

use Cmq qw(start_node sql synced poll $IN);
use Fleet qw(@QUERIES $TABLES $WATCH $STIR $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound fleet sound refused);
use Test::More;

my $primary = start_node('primary', init => { allows_streaming => 'logical' },
	settings => q{shared_preload_libraries = 'continuous_mq'});
sql($primary, $DEVICE_TABLES . $DEVICE_WATCH . device_round(1));
fleet($primary);

my @results = ((map { ($_, "${_}_events") } @QUERIES, qw(parked passing)), qw(cars_guidance passing_forecast));
my $everything = join '', map { "SELECT count(*), md5(string_agg(t::text, ',' ORDER BY t::text)) FROM $_ t;" } @results;

# The subscriber watches replicated tables, and holds copies of the primary's results.
my $subscriber = start_node('subscriber');
sql($subscriber, "$TABLES TRUNCATE vehicles, zones, depots; $WATCH $DEVICE_TABLES $DEVICE_WATCH CREATE DATABASE reader");
sql($subscriber, 'CREATE EXTENSION postgis', 'reader');
my ($schema) = PostgreSQL::Test::Utils::run_command([ qw(pg_dump -s), (map { "-t$_" } @results), $primary->connstr('postgres') ]);
sql($subscriber, $schema, 'reader');
sql($primary, 'CREATE PUBLICATION fixes FOR TABLE vehicles, zones, depots, cars, ships; CREATE PUBLICATION results FOR TABLE ' . join ', ', @results);
my $source = $primary->connstr . ' dbname=postgres';
sql($subscriber, "CREATE SUBSCRIPTION fixes CONNECTION '$source' PUBLICATION fixes");
$subscriber->wait_for_subscription_sync($primary, 'fixes');
sound($subscriber, "a subscriber's first copy is watched");
devices_sound($subscriber, 1, 'guided and predicted');
sql($subscriber, "CREATE SUBSCRIPTION results CONNECTION '$source' PUBLICATION results", 'reader');
$subscriber->wait_for_subscription_sync($primary, 'results', 'reader');

sql($primary, "$STIR DELETE FROM vehicles WHERE id < 10; INSERT INTO vehicles VALUES (100, 'bus', $IN);
               UPDATE vehicles SET id = 101 WHERE id = 100; TRUNCATE depots; INSERT INTO depots VALUES (7, $IN); $STIR");
sql($primary, device_round($_)) for 2, 3;
synced($primary, '');
$primary->wait_for_catchup($_) for qw(fixes results);
sound($subscriber, 'and so is each replicated write');
devices_sound($subscriber, 3, 'of a device too');
my $visits = q{SELECT string_agg(concat_ws(' ', kind, anchor_id), ',' ORDER BY seq) FROM fenced_events
               WHERE cause = 'move' GROUP BY object_id ORDER BY object_id};
is(sql($subscriber, $visits), sql($primary, $visits), 'with the same events');
is(sql($subscriber, $everything, 'reader'), sql($primary, $everything), 'results, events, a mailbox and a forecast can be published');
$subscriber->stop;

$primary->backup('backup');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($primary, 'backup', has_streaming => 1);
$standby->start;
sql($primary, $STIR);
synced($primary, '');
$primary->wait_for_catchup($standby);
is(sql($standby, $everything), sql($primary, $everything), 'a standby serves results and events');
is(sql($standby, q{SELECT DISTINCT state, (SELECT count(*) FROM cmq.verify(name)) FROM cmq.queries}), 'live|0', 'and can verify them');
is(sql($standby, q{SELECT count(*) FROM cmq.positions('vehicles'); SELECT count(*) FROM cmq.stats}), "52\n6", 'and list positions');
refused($standby, 'SELECT cmq.sync()', qr/on a standby.*HINT/s, 'but cannot wait');

# The primary dies with a fix in its queue, which sets a timer.
sql($primary, q{SELECT cmq.watch_near('dwelling', 'vehicles', 1, center => ST_Point(0, 1, 4326), dwell => '1 s')});
$primary->append_conf('postgresql.conf', 'max_worker_processes = 0');
$primary->restart;
sql($primary, "SET client_min_messages = error; $STIR UPDATE vehicles SET geom = ST_Point(0, 1, 4326) WHERE id = 20");
$primary->wait_for_catchup($standby);
$primary->stop('immediate');
$standby->promote;
poll($standby, q{SELECT string_agg(kind, ' ' ORDER BY seq) = 'enter dwell' FROM dwelling_events},
	'a promoted standby takes up the queue and the timers by itself');
sql($standby, $STIR);
sound($standby, 'and carries on');

done_testing();

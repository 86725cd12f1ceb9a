# A Citus cluster on loopback, whose servers ask each other for a password.
package Citus;

use strict;
use warnings;

use Cmq qw(start_node sql);
use Exporter 'import';
use PostgreSQL::Test::Utils;

our @EXPORT_OK = qw(start_cluster start_server add_node node_of move_shard move_sql $PASSWORD);

our $PASSWORD = join '', map { ('a' .. 'z')[ rand 26 ] } 1 .. 24;

# The servers inherit this, and libpq reads it for Citus and for the extension alike.
my $password_file = PostgreSQL::Test::Utils::tempdir_short() . '/pgpass';
append_to_file($password_file, "127.0.0.1:*:*:*:$PASSWORD\n");
chmod 0600, $password_file;
$ENV{PGPASSFILE} = $password_file;    ## no critic (RequireLocalizedPunctuationVars)

sub start_server
{
	my ($name, $settings) = @_;
	my $server = start_node(
		$name,
		bare     => 1,
		init     => { allows_streaming => 'logical', extra => [qw(--encoding=UTF8 --locale=C.UTF-8 --auth-host=scram-sha-256)] },
		settings => qq{
listen_addresses = '127.0.0.1'
shared_preload_libraries = 'citus'
shared_buffers = 32MB
max_connections = 60
max_prepared_transactions = 60
max_worker_processes = 16
wal_retrieve_retry_interval = 100ms
citus.enable_unsafe_triggers = on
citus.local_hostname = '127.0.0.1'
citus.node_conninfo = 'sslmode=disable'
citus.shard_count = 4
citus.recover_2pc_interval = 1s
} . ($settings // ''));

	sql($server, "ALTER ROLE CURRENT_USER PASSWORD '$PASSWORD'; CREATE EXTENSION citus");
	return $server;
}

sub add_node
{
	my ($coordinator, $node) = @_;
	sql($coordinator, "SELECT citus_add_node('127.0.0.1', " . $node->port . ')');
	return $node;
}

# Returns the coordinator and two nodes.
sub start_cluster
{
	my ($settings) = @_;
	my $coordinator = start_server('coordinator', $settings);

	sql($coordinator, "SELECT citus_set_coordinator_host('127.0.0.1', " . $coordinator->port . ')');
	my @nodes = map { add_node($coordinator, start_server("node$_", $settings)) } 1, 2;
	sql($coordinator, 'CREATE EXTENSION continuous_mq CASCADE');
	return ($coordinator, @nodes);
}

# The SQL of the port of the node that has a value of a table's distribution column.
sub node_of
{
	my ($table, $value) = @_;
	return "(SELECT nodeport FROM pg_dist_shard_placement WHERE shardid = get_shard_id_for_distribution_column('$table', $value))";
}

# The SQL that moves the shard with that value to a node, or else to the next one.
sub move_sql
{
	my ($table, $value, $mode, $to) = @_;
	my $from = node_of($table, $value);
	my $port = $to ? $to->port : "(SELECT nodeport FROM pg_dist_node WHERE groupid <> 0 ORDER BY nodeport <= $from, nodeport LIMIT 1)";

	return qq{SELECT citus_move_shard_placement(get_shard_id_for_distribution_column('$table', $value),
	                                            '127.0.0.1', $from, '127.0.0.1', $port, '$mode');};
}

sub move_shard
{
	my ($coordinator, @arguments) = @_;
	return sql($coordinator, move_sql(@arguments));
}

1;

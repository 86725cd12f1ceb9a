# What the TAP tests share: a server with the extension, and short ways to ask it things.
package Cmq;

use strict;
use warnings;

use Exporter 'import';
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(start_node sql synced verified events poll load_csv fence $IN $OUT);

# Inside and outside the box that fence() makes.
our $IN  = 'ST_Point(10.005, 50.005, 4326)';
our $OUT = 'ST_Point(10.02, 50.005, 4326)';

# Options: settings, as lines of postgresql.conf; init, for Cluster's init; bare, for no extension.
sub start_node
{
	my ($name, %options) = @_;
	my $node = PostgreSQL::Test::Cluster->new($name);

	$node->init(extra => [ '--encoding=UTF8', '--locale=C.UTF-8' ], %{ $options{init} // {} });
	$node->append_conf('postgresql.conf', "log_statement = none\njit = off\n" . ($options{settings} // ''));
	$node->start;
	sql($node, 'CREATE EXTENSION continuous_mq CASCADE') unless $options{bare};
	return $node;
}

sub sql
{
	my ($node, $sql, $database) = @_;
	return $node->safe_psql($database // 'postgres', "SET client_min_messages = warning; $sql");
}

# The output of SQL that is run once the worker has caught up.
sub synced
{
	my ($node, $sql, $database) = @_;
	return sql($node, "DO 'BEGIN PERFORM cmq.sync(); END'; $sql", $database);
}

# Passes if the query is live and equals its definition.
sub verified
{
	my ($node, $query, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is(
		synced($node, "SELECT state FROM cmq.queries WHERE name = '$query'; SELECT * FROM cmq.verify('$query') LIMIT 5"),
		'live', $name // "$query equals its definition");
}

# A query's events, as in "enter 1, exit 1".
sub events
{
	my ($node, $query, $columns) = @_;
	$columns //= 'kind, object_id';
	return synced($node, "SELECT string_agg(concat_ws(' ', $columns), ', ' ORDER BY seq) FROM ${query}_events");
}

# Passes once the SQL gives true, without calling anything that wakes the worker.
sub poll
{
	my ($node, $sql, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return ok($node->poll_query_until('postgres', $sql), $name);
}

# Loads a file of real data, with its header, into a table. Skips the whole test file if it is absent.
sub load_csv
{
	my ($node, $table, $file) = @_;
	my $path = ($ENV{CMQ_DATA} // '') . "/$file";

	plan skip_all => "the real data is absent: set CMQ_DATA to a directory with $file" unless -f $path;
	return sql($node, "COPY $table FROM PROGRAM 'gzip -dcf \"$path\"' (FORMAT csv, HEADER)");
}

# Tables vehicles and zones, with one zone, and the query in_zone with any further arguments.
sub fence
{
	my ($node, $arguments) = @_;
	return sql(
		$node, qq{
		CREATE TABLE vehicles (id integer PRIMARY KEY, geom geometry(Point, 4326));
		CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Polygon, 4326));
		INSERT INTO zones VALUES (1, ST_MakeEnvelope(10, 50, 10.01, 50.01, 4326));
		SELECT cmq.watch_within('in_zone', 'vehicles', areas => 'zones'} . ($arguments ? ", $arguments)" : ')'));
}

1;

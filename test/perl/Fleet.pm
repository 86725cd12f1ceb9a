# A small fleet with one query of each kind, for the tests of faults, life cycle and privileges.
package Fleet;

use strict;
use warnings;

use Cmq qw(sql synced);
use Exporter 'import';
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep);

our @EXPORT_OK = qw(%KINDS @QUERIES $TABLES $WATCH $STIR $WORKER $DEVICE_TABLES $DEVICE_WATCH
  fleet sound replays device_round devices_sound states refused await worker_pid session configure resident_mb cap);

# A new kind needs a line here. The name of each query is its key.
our %KINDS = (
	fenced  => q{watch_within('fenced', 'vehicles', areas => 'zones')},
	nearby  => q{watch_near('nearby', 'vehicles', 1500, centers => 'depots', filter => 'kind <> ''van''')},
	closest => q{watch_nearest('closest', 'vehicles', 3, centers => 'depots')},
	ringed  => q{watch_surrounders('ringed', 'vehicles', centers => 'depots', object_radius => 100, max_distance => 900)},
	routed  => q{watch_near('routed', 'vehicles', 1200, centers => 'depots', along => 'streets')},
);
our @QUERIES = sort keys %KINDS;

our $TABLES = q{
	CREATE TABLE vehicles (id integer PRIMARY KEY, kind text, geom geometry(Point, 4326));
	CREATE TABLE zones (id integer PRIMARY KEY, geom geometry(Polygon, 4326));
	CREATE TABLE depots (id integer PRIMARY KEY, geom geometry(Point, 4326));
	INSERT INTO depots SELECT i, ST_Point(10 + i * 0.02, 50 + i % 2 * 0.02, 4326) FROM generate_series(0, 3) i;
	INSERT INTO zones SELECT id, ST_Expand(geom, 0.012) FROM depots;
	INSERT INTO vehicles SELECT i, (ARRAY['bus', 'taxi', 'van'])[i % 3 + 1], ST_Point(10 + i * 0.001, 50 + i * 0.0003, 4326)
	FROM generate_series(1, 60) i;
	CREATE TABLE streets (id serial PRIMARY KEY, source integer, target integer, geom geometry(LineString, 4326));
	INSERT INTO streets (source, target, geom)
	SELECT x * 10 + y, (x + east) * 10 + y + 1 - east,
	       ST_MakeLine(ST_Point(10 + x * 0.01, 50 + y * 0.01, 4326), ST_Point(10 + (x + east) * 0.01, 50 + (y + 1 - east) * 0.01, 4326))
	FROM generate_series(0, 6) x, generate_series(0, 2) y, generate_series(0, 1) east;
	SELECT FROM cmq.create_network('streets', 'streets');};

our $WATCH = join '', map { "SELECT FROM cmq.$KINDS{$_};" } @QUERIES;

# Moves each vehicle somewhere that follows from where it is, and so changes every result.
our $STIR = q{UPDATE vehicles SET geom = ST_Point(10 + (hashtext(geom::text || id) & 65535) / 1e6,
                                                  50 + (hashtext(id || geom::text) & 65535) / 3e6, 4326);};

our $WORKER = q{pg_stat_activity WHERE backend_type = 'continuous_mq worker' AND datname = current_database()};

# Guidance and prediction need tables of their own.
our $DEVICE_TABLES = q{
	CREATE TABLE cars (id integer PRIMARY KEY, geom geometry(Point, 3857));
	CREATE TABLE ships (id integer PRIMARY KEY, at timestamptz, speed float8, heading float8, geom geometry(Point, 3857));};

our $DEVICE_WATCH = q{
	SELECT FROM cmq.watch_near('parked', 'cars', 150, center => ST_Point(0, 0, 3857));
	SELECT FROM cmq.guide('cars', 'circle', min_interval => '1 ms');
	SELECT FROM cmq.track('ships', time_column => 'at', clock => 'data', speed_column => 'speed', heading_column => 'heading', predict => true);
	SELECT FROM cmq.watch_near('passing', 'ships', 50, center => ST_Point(0, 0, 3857), forecast => '1 hour');};

# In round n every car moves, and ship n sets out for the circle, which it passes in the next round.
sub device_round
{
	my ($round) = @_;
	return qq{
	INSERT INTO cars SELECT i, ST_Point((i + $round * 3) % 10 * 40 + 1, $round, 3857) FROM generate_series(1, 10) i
	ON CONFLICT (id) DO UPDATE SET geom = excluded.geom;
	INSERT INTO ships VALUES ($round, to_timestamp($round * 100), 2, 0, ST_Point(0, -100, 3857));};
}

# Passes if the results, the mailbox, the predicted visits and the forecast are those after a round.
sub devices_sound
{
	my ($node, $round, $name, $database) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	sound($node, "$name: results", queries => [qw(parked passing)], database => $database);
	return is(
		synced(
			$node, q{
			SELECT state, last_seq = (SELECT max(seq) FROM cars_guidance) FROM cmq.guides;
			SELECT count(DISTINCT seq) FROM cars JOIN cars_guidance ON object_id = id AND ST_DWithin(geom, center, radius);
			SELECT count(*) FROM passing_events WHERE kind = 'exit';
			SELECT string_agg(object_id || ' ' || round(extract(epoch FROM lower(during))), ',') FROM passing_forecast},
			$database),
		"live|t\n10\n" . ($round - 1) . "\n$round " . ($round * 100 + 25),
		"$name: mailbox, predicted visits and forecast");
}

sub fleet
{
	my ($node, $database) = @_;
	sql($node, $TABLES . $WATCH, $database);
	return synced($node, '', $database);
}

# Passes if each query is live, equals its definition, and has gapless events that add up to it.
sub sound
{
	my ($node, $name, %options) = @_;
	my @queries = @{ $options{queries} // \@QUERIES };
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	my $checks = join '', map {
		qq{DO 'BEGIN PERFORM cmq.sync(''$_''); END';
		SELECT concat_ws(' ', '$_', state, error, (SELECT count(*) || ' wrong' FROM cmq.verify('$_')),
			(SELECT CASE WHEN count(*) <> last_seq OR max(seq) <> last_seq THEN 'gap'
			             WHEN count(*) FILTER (WHERE kind = 'enter') - count(*) FILTER (WHERE kind = 'exit')
			                  <> (SELECT count(*) FROM $_) THEN 'events differ' END FROM ${_}_events))
		FROM cmq.queries WHERE name = '$_';}
	} @queries;
	my (undef, $output, $errors) = $node->psql($options{database} // 'postgres', ($options{first} // '') . $checks);
	$errors = '' unless $errors =~ /ERROR|FATAL/;
	return is($output . $errors, join("\n", map { "$_ live 0 wrong" } @queries), $name);
}

# Passes if a reader that applies the events in order meets none that it cannot, and ends up with the
# result. A row is known by the columns in $key, and has those in $rest too.
sub replays
{
	my ($node, $query, $key, $rest) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	return is(
		synced(
			$node, qq{
			WITH e AS (SELECT *, coalesce(lag(kind) OVER w, 'exit') = 'exit' AS was_absent, lead(seq) OVER w IS NULL AS is_last,
			                  ROW($rest)::text AS rest, lag(ROW($rest)::text) OVER w AS rest_before
			           FROM ${query}_events WINDOW w AS (PARTITION BY $key ORDER BY seq)),
			     rebuilt AS (SELECT $key, $rest FROM e WHERE is_last AND kind <> 'exit'),
			     result AS (SELECT $key, $rest FROM $query)
			SELECT (SELECT min(seq) = 1 AND max(seq) = count(*) FROM e),
			       (SELECT count(*) FROM e WHERE was_absent <> (kind = 'enter') OR (kind = 'exit' AND rest <> rest_before)),
			       (SELECT count(*) FROM ((TABLE rebuilt EXCEPT TABLE result) UNION ALL (TABLE result EXCEPT TABLE rebuilt)) x)}),
		't|0|0', "the events of $query have no gap, and rebuild its result");
}

# The distinct states of the queries, with their errors.
sub states
{
	my ($node) = @_;
	return synced($node, q{SELECT DISTINCT concat_ws(': ', state, error) FROM cmq.queries ORDER BY 1});
}

# Passes if the SQL fails with a message that matches.
sub refused
{
	my ($node, $sql, $pattern, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;
	my ($status, undef, $errors) = $node->psql('postgres', $sql);
	return like($status ? $errors : 'it succeeded', $pattern, $name);
}

# Returns once the SQL gives true, or dies.
sub await
{
	my ($node, $sql, $database) = @_;
	return $node->poll_query_until($database // 'postgres', $sql) || die "timed out waiting for: $sql";
}

# Of several, any one.
sub worker_pid
{
	my ($node) = @_;
	for (1 .. 20 * $PostgreSQL::Test::Utils::timeout_default)
	{
		my (undef, $pid) = $node->psql('postgres', "SELECT pid FROM $WORKER ORDER BY random() LIMIT 1");
		return $pid if $pid =~ /^\d+$/;
		sleep 0.05;
	}
	die 'no worker turned up';
}

# A session that has run the SQL, and stays open.
sub session
{
	my ($node, $sql) = @_;
	my $session = $node->background_psql('postgres');
	$session->query_safe($sql);
	return $session;
}

# Changes a setting, and returns once the worker has read it. Without a value, resets it.
sub configure
{
	my ($node, $setting, $value) = @_;
	my $loaded = sql($node, 'SELECT pg_conf_load_time()');

	$node->adjust_conf('postgresql.conf', $setting, undef);
	$node->append_conf('postgresql.conf', "$setting = '$value'") if defined $value;
	$node->reload;
	await($node, "SELECT pg_conf_load_time() > '$loaded'");
	return sql($node, q{SELECT cmq.sync(name) FROM cmq.queries WHERE state = 'live' AND NOT waiting LIMIT 1});
}

# A line of /proc/PID/status, such as RssAnon, in megabytes.
sub resident_mb
{
	my ($pid, $line) = @_;
	my ($kilobytes) = slurp_file("/proc/$pid/status") =~ /^$line:\s*(\d+)/m or die "no $line";
	return $kilobytes / 1024;
}

# Lets a process take this much more memory than it has.
sub cap
{
	my ($pid, $megabytes) = @_;
	return system_or_bail('prlimit', "--pid=$pid", '--data=' . int(resident_mb($pid, 'VmData') + $megabytes) * 2**20 . ':');
}

1;

# The whole loop: devices that run the library, a poor radio, the example gateway and the extension.
use strict;
use warnings;

use Cmq qw(start_node sql synced);
use IPC::Run;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('gateway', settings => "fsync = off\nmax_worker_processes = 16");
my $directory = PostgreSQL::Test::Utils::tempdir;
my ($mute, $fast) = (0, 1);
my @protocols = qw(interval circle rectangle adaptive grid fences);
my %runs;

# Each protocol has a database of its own, so that all can run at once.
sub set_up
{
	my ($protocol) = @_;
	$runs{$protocol} = { out => '', err => '' };
	$node->safe_psql('template1', "CREATE DATABASE \"$protocol\" TEMPLATE postgres STRATEGY file_copy");
	sql(
		$node, qq{
		CREATE TABLE vehicles (id integer PRIMARY KEY, geom geometry(Point, 4326), at timestamptz);
		CREATE TABLE zones AS SELECT i AS id, ST_Buffer(ST_Point(8.008 + i % 3 * 0.02, 50.006 + i / 3 * 0.012, 4326), 0.005, 2) AS geom
		FROM generate_series(0, 8) i;
		ALTER TABLE zones ADD PRIMARY KEY (id);
		CREATE TABLE patrols (id integer PRIMARY KEY, geom geometry(Point, 4326), goal geometry(Point, 4326));
		INSERT INTO patrols VALUES (1, ST_Point(8.01, 50.01, 4326), ST_Point(8.05, 50.03, 4326));
		SELECT cmq.track('vehicles', time_column => 'at');
		SELECT cmq.track('patrols', geom_column => 'geom', destination_column => 'goal');
		SELECT cmq.watch_within('in_zone', 'vehicles', areas => 'zones');
		SELECT cmq.watch_near('around', 'vehicles', 600, centers => 'patrols');
		SELECT cmq.watch_nearest('closest', 'vehicles', 3, centers => 'patrols', filter => 'id > $fast');
		SELECT cmq.guide('vehicles', '$protocol', speed_bound => 60, delay => '200 ms', min_interval => '200 ms',
		                 probe_timeout => '1 s', confirm => true);
		}, $protocol);
	return;
}

sub in_each
{
	my ($sql) = @_;
	sql($node, $sql, $_) for @protocols;
	return;
}

sub await_each
{
	my ($sql) = @_;
	$node->poll_query_until($_, $sql) or die "with $_, this never held: $sql" for @protocols;
	return;
}

END { $_->{process} and $_->{process}->kill_kill for values %runs }

set_up($_) for @protocols;
for my $protocol (@protocols)
{
	my $run = $runs{$protocol};
	$run->{process} = IPC::Run::start(
		[
			"$ENV{TESTDIR}/bin/gateway", qw(-n 40 -v 55 -t 300 -p 100 -l 0.1 -d 80),
			'-m', $mute, '-f', $fast, '-o', "$directory/$protocol.csv", $node->connstr($protocol)
		],
		'>', \$run->{out}, '2>', \$run->{err});
}

# While they drive, the patrol moves, the server crashes, and a zone's edge comes to the mute vehicle.
await_each('SELECT count(*) = 40 FROM vehicles');
in_each('UPDATE patrols SET geom = ST_Translate(geom, 0.004, 0.002)') for 1 .. 3;
$node->stop('immediate');
$node->start;
in_each(qq{INSERT INTO zones SELECT 100, ST_Buffer(geom, 0.0001) FROM vehicles WHERE id = $mute;
	UPDATE patrols SET geom = ST_Translate(geom, 0.004, 0.002)});
await_each(q{SELECT timeouts > 0 AND speeding > 0 AND (SELECT max(at) > pg_postmaster_start_time() + '4 s' FROM vehicles) FROM cmq.guides});
$runs{$_}{process}->signal('INT') for @protocols;

for my $protocol (@protocols)
{
	my $run = $runs{$protocol};
	ok($run->{process}->finish, "$protocol: the fleet falls quiet") or diag $run->{err};
	note $run->{out};
	my ($lost) = $run->{out} =~ /(\d+) lost/;
	cmp_ok($lost, '>', 20, "$protocol: messages were lost");
	like($run->{err}, qr/gateway: /, "$protocol: the gateway lost its server");

	sql(
		$node, qq{
		CREATE TABLE truth (id integer, lon float8, lat float8, geom geometry GENERATED ALWAYS AS (ST_Point(lon, lat, 4326)) STORED);
		COPY truth (id, lon, lat) FROM '$directory/$protocol.csv' (FORMAT csv);
		DELETE FROM truth WHERE id IN ($mute, $fast)}, $protocol);
	is( synced(
			$node, qq{
			SELECT count(*) > 3, count(*) FILTER (WHERE r.object_id IS NULL OR w.object_id IS NULL)
			FROM (SELECT * FROM in_zone WHERE object_id > $fast) r FULL JOIN
			     (SELECT z.id AS anchor_id, t.id AS object_id FROM zones z JOIN truth t ON ST_Intersects(z.geom, t.geom)) w
			     USING (anchor_id, object_id);
			SELECT ARRAY(SELECT object_id FROM around WHERE object_id > $fast ORDER BY 1)
			     = ARRAY(SELECT t.id FROM truth t, patrols p WHERE ST_DWithin(t.geom::geography, p.geom, 600) ORDER BY 1);
			SELECT ARRAY(SELECT object_id FROM closest ORDER BY rank)
			     = ARRAY(SELECT t.id FROM truth t, patrols p ORDER BY ST_Distance(t.geom::geography, p.geom) LIMIT 3)},
			$protocol),
		"t|0\nt\nt",
		"$protocol: the results are those of the true positions");
	is( sql(
			$node, qq{
			SELECT g.state, g.timeouts > 0, s.speeding > 0, (SELECT probe FROM vehicles_guidance WHERE object_id = $mute),
			       EXISTS (SELECT FROM in_zone WHERE (anchor_id, object_id) = (100, $mute))
			FROM cmq.guides g JOIN cmq.stats s USING (objects)}, $protocol),
		'live|t|t|t|t',
		"$protocol: the mute vehicle's last fix decides, and the fast one is counted");
}

done_testing();

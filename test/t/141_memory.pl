# Past cmq.max_memory the largest query fails alone, whatever it is that takes the memory.
use strict;
use warnings;

use Cmq qw(start_node sql synced);
use Fleet qw($STIR $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound fleet sound worker_pid configure cap);
use Test::More;

my $limit = 24;
my $node = start_node('memory', settings => 'cmq.max_pairs = 1000000000');
sql(
	$node, $DEVICE_TABLES . $DEVICE_WATCH . device_round(1) . q{
	CREATE TABLE crowd (id integer PRIMARY KEY, geom geometry(Point, 4326));
	INSERT INTO crowd SELECT i, ST_Point(11 + i % 100 * 1e-3, 51 + i / 100 * 1e-3, 4326) FROM generate_series(1, 10000) i;
	CREATE TABLE comers (LIKE crowd INCLUDING ALL);
	CREATE TABLE drifters (LIKE crowd INCLUDING ALL);
	INSERT INTO drifters TABLE crowd;
	CREATE TABLE lanes (id integer PRIMARY KEY, source integer, target integer, geom geometry(LineString, 4326));
	INSERT INTO lanes SELECT i, i, i + 1, ST_MakeLine(ST_Point(11 + i * 1e-4, 51, 4326), ST_Point(11 + (i + 1) * 1e-4, 51, 4326))
	FROM generate_series(1, 2000) i;
	CREATE TABLE blots (id integer PRIMARY KEY, geom geometry(Polygon, 4326));
	CREATE TABLE discs (LIKE blots INCLUDING ALL);
	INSERT INTO discs SELECT id, ST_Buffer(geom, 0.01, 200) FROM crowd WHERE id % 1001 = 0;
	SELECT cmq.track('crowd'), cmq.track('drifters', predict => true), cmq.create_network('lanes', 'lanes')});
fleet($node);
cmp_ok(synced($node, q{SELECT setting FROM pg_settings WHERE name = 'cmq.max_memory'}), '>', 0, 'there is a limit by default');
configure($node, 'cmq.max_memory', "${limit}MB");

# The worker may not grow by much more than the limit, or its allocation fails with another error.
sub outgrows
{
	my ($sql, $name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	cap(worker_pid($node), 2 * $limit);
	sql($node, "$sql; $STIR");
	like(synced($node, q{SELECT error FROM cmq._states WHERE state = 'failed'}), qr/\Athe worker needed more than cmq.max_memory.*\z/, $name);
	return sound($node, 'and the others go on');
}

my $unwatch = q{SELECT cmq.unwatch('vast')};
for my $case (
	[ q{cmq.watch_near('vast', 'crowd', 1e6, centers => 'crowd')},    'too many pairs' ],
	[ q{cmq.watch_nearest('vast', 'crowd', 5000, centers => 'crowd')}, 'ranks' ],
	[ q{cmq.watch_surrounders('vast', 'crowd', centers => 'crowd', object_radius => 10, max_distance => 500)}, 'sectors' ],
	[ q{cmq.watch_near('vast', 'drifters', 1e6, centers => 'crowd', forecast => '1 hour')}, 'predicted pairs' ],
	[ q{cmq.watch_near('vast', 'comers', 1e6, centers => 'crowd'); INSERT INTO comers TABLE crowd}, 'pairs that come later' ],
	[ q{cmq.watch_near('vast', 'blots', 1e6, centers => 'crowd'); INSERT INTO blots SELECT * FROM discs LIMIT 1}, 'events with a large shape' ])
{
	outgrows("SELECT $case->[0]", "a query fails for $case->[1]");
	sql($node, $unwatch);
}
ok($node->log_contains(qr/"public.vast" failed: .*cmq.max_memory.*starts again, to give back/s), 'the log says so');
cmp_ok(synced($node, 'SELECT sum(memory_bytes) FROM cmq.stats'), '<', $limit * 2**20 / 2, 'the memory is given back');

sql($node, q{INSERT INTO comers SELECT -id, geom FROM crowd; SELECT cmq.watch_within('spotted', 'comers', areas => 'discs')});
outgrows(q{SELECT cmq.guide('comers', 'fences')}, 'so does a guide');
outgrows(q{SELECT cmq.unguide('comers'), cmq.unwatch('spotted'); SELECT cmq.watch_near('vast', 'crowd', 250, centers => 'crowd')}, 'a query that is only a little too large');
sql($node, device_round(2));
devices_sound($node, 2, 'guidance and prediction went on');

configure($node, 'cmq.max_memory', '1GB');
sql($node, q{SELECT cmq.resume('vast')});
like(synced($node, q{SELECT state, pairs = (SELECT count(*) FROM vast), pairs FROM cmq.queries WHERE name = 'vast'}), qr/^live\|t\|\d{6}$/,
	'it is resumed under a higher limit');

$node->append_conf('postgresql.conf', 'cmq.max_memory = 12MB');
$node->restart;
like(synced($node, q{SELECT error FROM cmq.queries WHERE name = 'vast'}), qr/needed more than/, 'a worker that starts under a lower one fails it');
configure($node, 'cmq.max_memory', '1GB');
sql($node, q{SELECT cmq.resume('vast'); SELECT cmq.sync()});

configure($node, 'cmq.max_memory', '3MB');
like(synced($node, q{SELECT error FROM cmq.queries WHERE name = 'vast'}), qr/tables alone take more than cmq.max_memory/,
	'under a limit that the tables alone exceed, it fails again');
ok($node->log_contains(qr/WARNING:  the tracked tables alone take more than cmq.max_memory/), 'the log warns');
sql($node, $STIR);
sound($node, 'and small queries go on');
is(sql($node, q{SELECT count(*) FROM cmq.positions('crowd')}), 10000, 'no object is given up');

done_testing();

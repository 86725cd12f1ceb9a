# The mailbox and its probes: notifications, time-outs, locks, failures and a crash.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified events poll);
use Test::More;

my $node = start_node('guide', settings => 'track_commit_timestamp = on');
my $mailbox = q{SELECT string_agg(concat_ws(' ', object_id, seq, probe, payload), ', ' ORDER BY object_id) FROM cars_guidance};
my $pending = q{SELECT pending_probes FROM cmq.queries WHERE name = 'near_depot'};

sql(
	$node, q{
	CREATE TABLE cars (id text PRIMARY KEY, geom geometry(Point, 3857));
	CREATE TABLE depots (id integer PRIMARY KEY, geom geometry(Point, 3857));
	INSERT INTO cars VALUES ('a', ST_Point(0, 0, 3857)), ('b', ST_Point(9000, 0, 3857));
	INSERT INTO depots VALUES (1, ST_Point(1000, 0, 3857)), (2, ST_Point(9000, 500, 3857));
	SELECT cmq.watch_near('near_depot', 'cars', 100, centers => 'depots');
	SELECT cmq.guide('cars', 'circle', min_interval => '1 ms', probe_timeout => '1 hour')});
synced($node, '');

like(
	sql(
		$node, q{LISTEN cars_guidance;
		UPDATE cars SET geom = ST_Point(1, 0, 3857) WHERE id = 'a';
		SELECT cmq.sync();
		SELECT pg_sleep(0.1)}),
	qr/"cars_guidance" with payload .*"first_seq":3,"last_seq":3/,
	'a notification gives the range of the rows that changed');

sql($node, 'UPDATE depots SET geom = ST_Point(50, 0, 3857) WHERE id = 1');
is(synced($node, "$pending; SELECT object_id FROM cars_guidance WHERE probe; SELECT count(*) FROM near_depot"),
	"1\na\n0", 'the pair waits for its probe');

my $before = sql($node, $mailbox);
$node->stop('immediate');
$node->start;
is(synced($node, $mailbox), $before, 'a crash rewrites no guidance');
is(sql($node, "$pending; SELECT count(*) FROM near_depot"), "1\n0", 'and the pair still waits');

sql($node, q{UPDATE cars SET geom = ST_Point(2, 0, 3857) WHERE id = 'a'});
is(events($node, 'near_depot'), 'enter a', 'the answer decides');
is( sql(
		$node, q{SELECT pg_xact_commit_timestamp(g.xmin) = pg_xact_commit_timestamp(r.xmin), probe
		FROM cars_guidance g JOIN near_depot r USING (object_id)}),
	't|f', 'the result and the new guidance are one commit');

sql(
	$node, q{SELECT cmq.guide('cars', probe_timeout => '300 ms');
	UPDATE depots SET geom = ST_Point(9000, 50, 3857) WHERE id = 2});
poll($node, q{SELECT count(*) = 1 FROM near_depot_events WHERE object_id = 'b' AND cause = 'timer'},
	'with no answer, the last fix decides');
is(synced($node, 'SELECT pending_probes, probes, timeouts FROM cmq.guides'), '0|2|1', 'and the time-out is counted');
verified($node, 'near_depot');

my $locker = $node->background_psql('postgres');
$locker->query_safe('BEGIN; LOCK TABLE cars_guidance');
sql($node, q{UPDATE cars SET geom = ST_Point(500, 0, 3857) WHERE id = 'a'; SELECT cmq.sync('near_depot')});
is(sql($node, 'SELECT object_id FROM near_depot'), 'b', 'a locked mailbox holds up no query');
$locker->quit;
is(synced($node, q{SELECT ST_X(center) FROM cars_guidance WHERE object_id = 'a'}), 500, 'and gets its rows afterwards');

my $last_seq = sql($node, 'SELECT last_seq FROM cmq.guides');
sql(
	$node, q{ALTER TABLE cars_guidance RENAME payload TO gone;
	UPDATE cars SET geom = ST_Point(600, 0, 3857) WHERE id = 'a'});
like(synced($node, 'SELECT state, error FROM cmq.guides'), qr/^failed\|column "payload"/, 'a broken mailbox fails the guide');
sql(
	$node, q{DELETE FROM cars WHERE id = 'b';
	ALTER TABLE cars_guidance RENAME gone TO payload;
	SELECT cmq.guide('cars')});
is(synced($node, "SELECT object_id, ST_X(center), seq > $last_seq FROM cars_guidance"),
	'a|600|t', 'guiding again mends it, and seq goes on rising');
verified($node, 'near_depot');

done_testing();

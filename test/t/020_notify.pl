# What a listener hears.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified events fence $IN $OUT);
use JSON::PP;
use Test::More;

my $node = start_node('notify', settings => 'wal_level = logical');

# The payloads that a listener has received once the statements have run and the worker has caught up.
sub heard
{
	my ($channel, @statements) = @_;
	my $output = sql($node, join ";\n", "LISTEN $channel", @statements, 'SELECT cmq.sync()', 'SELECT');
	my @payloads = $output =~ /with payload "(.*)" received/g;
	cmp_ok(length, '<', 8000, 'a payload fits') for grep { length > 7000 } @payloads;
	return map { decode_json($_) } @payloads;
}

sub is_gapless
{
	my ($payloads, $first, $last, $name) = @_;
	return is(join(',', map { ($_->{first_seq} .. $_->{last_seq}) } @$payloads), join(',', $first .. $last), $name);
}

# Case 39: every table of ours has a replica identity.
sql($node, 'CREATE PUBLICATION everything FOR ALL TABLES');
fence($node, q{notify => 'events'});

# Case 1.
my @payloads = heard('in_zone', 'BEGIN', "INSERT INTO vehicles VALUES (7, $IN)", "UPDATE vehicles SET geom = $OUT",
	"UPDATE vehicles SET geom = $IN", 'COMMIT');
like(delete $_->{at}, qr/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$/, 'times are in UTC') for @{ $payloads[0]{events} };
is_deeply(
	\@payloads,
	[ { query => 'public.in_zone', first_seq => 1, last_seq => 3,
		events => [
			{ seq => 1, kind => 'enter', cause => 'insert', anchor_id => 1, object_id => 7 },
			{ seq => 2, kind => 'exit', cause => 'move', anchor_id => 1, object_id => 7 },
			{ seq => 3, kind => 'enter', cause => 'move', anchor_id => 1, object_id => 7 } ] } ],
	'each step of a transaction is notified');
is(scalar(heard('in_zone', 'UPDATE vehicles SET geom = ST_Translate(geom, 0.001, 0)')), 0, 'no change, no notification');

@payloads = heard('in_zone', "INSERT INTO vehicles SELECT n, $IN FROM generate_series(101, 400) n");
cmp_ok(scalar @payloads, '>', 1, 'events that do not fit one payload take several');
is_gapless(\@payloads, 4, 303, 'whose ranges follow one another');
is_deeply([ map { $_->{seq} } map { @{ $_->{events} } } @payloads ], [ 4 .. 303 ], 'and hold every event');

@payloads = heard('in_zone', "INSERT INTO vehicles SELECT n, $IN FROM generate_series(1001, 6000) n");
is_deeply(\@payloads, [ { query => 'public.in_zone', first_seq => 304, last_seq => 5303 } ], 'a burst is a range alone');

@payloads = heard('"Other one"', q{SELECT cmq.alter_query('in_zone', notify => 'signal', channel => 'Other one')},
	'DELETE FROM vehicles WHERE id = 7');
is_deeply(\@payloads, [ { query => 'public.in_zone', first_seq => 5304, last_seq => 5304 } ], 'a signal, on a channel of its own');
is( scalar(heard('in_zone', q{SELECT cmq.alter_query('in_zone', notify => 'off', channel => NULL)}, 'DELETE FROM vehicles WHERE id = 101')),
	0, 'notify can be off');

# The first goes at once, and the rest wait for the period to end: here, until it is lifted.
@payloads = heard(
	'in_zone', q{SELECT cmq.alter_query('in_zone', notify => 'events', notify_every => '1 hour')},
	(map { ("DELETE FROM vehicles WHERE id = $_", 'SELECT cmq.sync()') } 102 .. 105));
is_gapless(\@payloads, 5306, 5306, 'notify_every holds notifications back');
is(synced($node, 'SELECT max(seq) FROM in_zone_events'), 5309, 'but not events');
@payloads = heard('in_zone', q{SELECT cmq.alter_query('in_zone', notify_every => '200 ms')}, 'SELECT cmq.sync()',
	'DELETE FROM vehicles WHERE id = 106',
	q{DO $$ BEGIN WHILE (SELECT notified_seq < 5310 FROM cmq._progress) LOOP PERFORM pg_sleep(0.01); END LOOP; END $$});
is_gapless(\@payloads, 5307, 5310, 'and sends them by timer, with no gap');
is(scalar @{ $payloads[0]{events} }, 3, 'gathered into one');

sql($node, "CREATE TABLE named (id text PRIMARY KEY, geom geometry(Point, 4326)); SELECT cmq.watch_nearest('\"Odd name\"', 'named', 1, center => $IN, notify => 'events')");
@payloads = heard('"Odd name"', "INSERT INTO named VALUES (E'a\"\\\\\\n\\u00fc', $IN)");
is_deeply([ @{ $payloads[0]{events}[0] }{qw(object_id rank)}, $payloads[0]{query} ],
	[ "a\"\\\n\x{fc}", 1, 'public."Odd name"' ], 'names and ids stay text');

# Sectors that come and go within a period are in its range, but not among its events.
sql($node, q{CREATE TABLE walls (id integer PRIMARY KEY, geom geometry(LineString, 3857));
             SELECT cmq.watch_surrounders('seen', 'walls', 'POINT(0 0)', notify => 'events', notify_every => '1 hour');
             SELECT cmq.sync()});
@payloads = heard('seen', (map { ($_, 'SELECT cmq.sync()') } q{INSERT INTO walls VALUES (1, 'LINESTRING(1 1, 1 -1)')},
		'DELETE FROM walls', q{INSERT INTO walls VALUES (2, 'LINESTRING(-1 1, -1 -1)')}),
	q{SELECT cmq.alter_query('seen', notify_every => '59 minutes')});
is_gapless(\@payloads, 2, 13, 'a period of sectors covers all its events');
is(join(' ', map { "$_->{kind}:" . ($_->{object_id} // 'open') } @{ $payloads[0]{events} }),
	'exit:open enter:open enter:2 enter:open', 'and delivers only their net change');

sql($node, q{SELECT cmq.alter_query('in_zone', keep_events => '1 s'); TRUNCATE vehicles});
ok($node->poll_query_until('postgres', 'SELECT count(*) = 0 FROM in_zone_events'), 'old events are pruned by timer');
verified($node, 'in_zone', 'and nothing failed under a publication for all tables');

done_testing();

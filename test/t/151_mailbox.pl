# A mailbox shows no anchor that its owner may not read, and a guided ranking waits through restarts.
use strict;
use warnings;

use Cmq qw(start_node sql synced events);
use Fleet qw(sound refused);
use Test::More;

my $node = start_node('mailbox');
my ($alice, $bob) = map { "SET SESSION AUTHORIZATION $_;" } qw(alice bob);

sql(
	$node, qq{
	CREATE ROLE alice; CREATE ROLE bob; GRANT CREATE ON SCHEMA public TO alice, bob; $alice
	CREATE TABLE cars (id integer PRIMARY KEY, geom geometry(Point, 3857));
	INSERT INTO cars VALUES (1, ST_Point(0, 0, 3857));
	GRANT SELECT, TRIGGER ON cars TO bob;
	SELECT cmq.watch_near('own', 'cars', 100, center => ST_Point(9100, 0, 3857));
	$bob
	CREATE TABLE sites (id integer PRIMARY KEY, reach float8, geom geometry(Point, 3857));
	INSERT INTO sites VALUES (1, 100, ST_Point(1100, 0, 3857));
	GRANT SELECT (id, geom) ON sites TO alice});

my $guide = "$alice SELECT cmq.guide('cars', 'circle', min_interval => '1 ms');";
my $literal = "$bob SELECT cmq.watch_near('secret', 'cars', 100, center => ST_Point(1100, 0, 3857));";
my $table = "$bob SELECT cmq.watch_near('secret', 'cars', centers => 'sites', distance_column => 'reach');";
my $window = "$bob SELECT cmq.watch_within('secret', 'cars', area => ST_MakeEnvelope(-100, -100, 100, 100), centers => 'sites');";

# Car 1 reports, and its new circle says how far away the nearest anchor is: bob's, or alice's own.
sub room
{
	sql($node, 'UPDATE cars SET geom = geom');
	return synced($node, 'SELECT round(radius) FROM cars_guidance');
}

for my $case ([ $literal, 'secret', qr/would show role "alice" the literal.*HINT/s ], [ $window, 'secret', qr/the literal/ ],
	[ $table, '(reach) ON sites', qr/permission denied for column "reach"/ ])
{
	my ($watch, $granted, $refusal) = @$case;
	$granted = "ON $granted" unless $granted =~ /ON/;

	sql($node, $watch);
	refused($node, $guide, $refusal, "a guide needs SELECT $granted");
	sql($node, "GRANT SELECT $granted TO alice; $guide");
	is(room(), 1000, 'and then shows the anchor');

	sql($node, "REVOKE SELECT $granted FROM alice; UPDATE sites SET geom = ST_Point(600, 0, 3857)");
	is(room(), 9000, 'until that is revoked');
	like(sql($node, q{SELECT error FROM cmq.queries WHERE name = 'secret'}), qr/mailbox may no longer read/, 'which fails the query');
	sound($node, 'alone', queries => ['own'], first => "$alice SELECT FROM cmq.resume('own');");
	refused($node, "$bob SELECT cmq.resume('secret')", $refusal, 'it cannot be resumed');
	sql($node, "UPDATE sites SET geom = ST_Point(1100, 0, 3857); GRANT SELECT $granted TO alice; $bob SELECT cmq.resume('secret')");
	is(room(), 1000, 'until it is granted again');

	sql($node, "REVOKE SELECT $granted FROM alice; SELECT cmq.unwatch('secret')");
	refused($node, $watch, $refusal, 'nor can the query come second');
	sql($node, q{SELECT cmq.unguide('cars')});
}

# A REVOKE that the worker meets in one batch with the start of the query or of the guide.
my $grant = 'ALTER DEFAULT PRIVILEGES FOR ROLE bob GRANT SELECT ON TABLES TO alice;';
for my $both ("$guide $literal", "$literal $guide")
{
	sql($node, "BEGIN; $grant $both $bob REVOKE SELECT ON secret FROM alice; $alice UPDATE cars SET geom = geom; COMMIT");
	is(synced($node, 'SELECT round(radius) FROM cars_guidance'), 9000, 'a query is screened as it or the guide starts');
	sql($node, q{SELECT cmq.unwatch('secret'), cmq.unguide('cars')});
}

# The site moves to where car 2 is nearer by the last fixes, but neither car is sure to be there.
sql(
	$node, q{
	INSERT INTO cars VALUES (2, ST_Point(3000, 0, 3857));
	SELECT cmq.watch_nearest('closest', 'cars', 1, centers => 'sites'), cmq.unwatch('own');
	GRANT SELECT ON sites TO alice;
	SELECT cmq.guide('cars', 'circle', min_interval => '1 ms', probe_timeout => '1 hour')});
synced($node, 'SELECT pg_sleep(0.01); UPDATE sites SET geom = ST_Point(1550, 0, 3857)');
my $waiting = q{SELECT object_id, pairs, last_seq, pending_probes FROM closest, cmq.queries};
is(synced($node, $waiting), '1|1|1|2', 'a ranking waits for its probes');
$node->stop('immediate');
$node->start;
is(synced($node, $waiting), '1|1|1|2', 'through a crash');
sql($node, q{SELECT cmq.alter_query('closest', max_distance => 5000)});
is(synced($node, $waiting), '1|1|1|2', 'a change of the query');
sql($node, q{SELECT cmq.guide('cars', max_radius => 20000)});
is(synced($node, $waiting), '1|1|1|2', 'and one of the guide');
sql($node, 'UPDATE cars SET geom = geom');
is(events($node, 'closest'), 'enter 1, exit 1, enter 2', 'and the answers decide');

done_testing();

# The road protocol in the server: a fix, and a closure, each put the prediction into the mailbox.
use strict;
use warnings;

use Cmq qw(start_node sql synced);
use Test::More;

my $node = start_node('road_protocol');
my $mailbox = 'SELECT protocol, get_byte(payload, 1), probe, length(payload) FROM cars_guidance';

sql($node, q{
	CREATE TABLE roads (id integer PRIMARY KEY, source integer, target integer, cost real, reverse_cost real, geom geometry(LineString, 3857));
	INSERT INTO roads VALUES (1, 1, 2, 1, 1, 'SRID=3857;LINESTRING(0 0,500 0)'), (2, 2, 3, 1, 1, 'SRID=3857;LINESTRING(500 0,500 90,0 90)');
	SELECT cmq.create_network('town', 'roads');
	CREATE TABLE cars (id integer PRIMARY KEY, geom geometry(Point, 3857), speed real, route integer[]);
	SELECT cmq.track('cars', network => 'town', speed_column => 'speed', route_column => 'route', deviation => 16)});
like(($node->psql('postgres', q{SELECT cmq.guide('cars', 'road')}))[2], qr/without predict/, 'it needs prediction');

sql($node, q{
	SELECT cmq.track('cars', predict => true);
	SELECT cmq.guide('cars');
	SELECT cmq.watch_near('stop', 'cars', 10, ST_Point(400, 0));
	INSERT INTO cars VALUES (1, ST_Point(0, 0, 3857), 2, '{1,2}')});

# The envelope takes 50 bytes, three floats 12, the first waypoint 3 and each of the others 6.
is(synced($node, $mailbox), 'road|7|f|83', 'it is chosen for a predicted table, and sends four waypoints');
my $seq = sql($node, 'SELECT seq FROM cars_guidance');
$node->restart;
is(synced($node, 'SELECT seq FROM cars_guidance'), $seq, 'a restart sends nothing');
sql($node, 'UPDATE roads SET cost = -1 WHERE id = 2');
like(synced($node, $mailbox), qr/^road\|7\|f\|7[01]$/, 'a closure leaves two');
like(($node->psql('postgres', q{SELECT cmq.guide('cars', 'road'); SELECT cmq.track('cars', predict => false)}))[2],
	qr/without predict/, 'prediction cannot be taken from under it');

done_testing();

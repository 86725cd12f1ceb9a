# More queries change at once than the server has room to lock in one transaction.
use strict;
use warnings;

use Cmq qw(start_node sql synced $IN $OUT);
use Test::More;

my $node = start_node('many');

$node->append_conf('postgresql.conf', "max_locks_per_transaction = 10\nmax_connections = 10");
$node->restart;

sql($node, 'CREATE TABLE vehicles (id integer PRIMARY KEY, geom geometry(Point, 4326))');
sql($node, join ';', map { "SELECT cmq.watch_near('q$_', 'vehicles', $_, center => $IN)" } 1 .. 400);
sql($node, "INSERT INTO vehicles VALUES (1, $IN); UPDATE vehicles SET geom = $OUT; UPDATE vehicles SET geom = $IN");
is(synced($node, 'SELECT state, last_seq, pairs, waiting, count(*) FROM cmq.queries GROUP BY 1, 2, 3, 4'),
	'live|3|1|f|400', 'all of them publish, over several batches');
unlike(PostgreSQL::Test::Utils::slurp_file($node->logfile), qr/out of shared memory/, 'within the lock table');

done_testing();

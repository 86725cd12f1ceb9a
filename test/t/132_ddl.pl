# DDL on watched tables is followed, or refused with a hint, and leaves nothing behind.
use strict;
use warnings;

use Cmq qw(start_node sql synced $IN);
use Fleet qw(%KINDS @QUERIES $TABLES $WATCH $STIR $WORKER $DEVICE_TABLES $DEVICE_WATCH device_round devices_sound fleet sound states refused await session);
use IPC::Run;
use JSON::PP;
use PostgreSQL::Test::Utils;
use Test::More;

my $node = start_node('ddl');
fleet($node);
sql($node, 'CREATE SCHEMA elsewhere; CREATE ROLE alice; CREATE ROLE bob; GRANT CREATE ON SCHEMA public TO alice, bob');

# Each change holds while the fleet moves, and is then undone, so that the checks find their names.
my @followed = (
	[ 'ALTER TABLE vehicles RENAME TO cars', 'ALTER TABLE cars RENAME TO vehicles', sub { s/vehicles/cars/r } ],
	[   'ALTER TABLE vehicles SET SCHEMA elsewhere', 'ALTER TABLE elsewhere.vehicles SET SCHEMA public',
		sub { s/vehicles/elsewhere.vehicles/r } ],
	[ 'ALTER TABLE vehicles RENAME geom TO place', 'ALTER TABLE vehicles RENAME place TO geom', sub { s/geom/place/gr } ],
	[ 'ALTER VIEW vehicles RENAME geom TO place',  'ALTER TABLE vehicles RENAME place TO geom', sub { s/geom/place/gr } ],
	[ 'ALTER TABLE vehicles RENAME kind TO sort',  '' ],
	[ 'ALTER TABLE vehicles RENAME sort TO kind',  '' ],
	[ 'ALTER TABLE vehicles ADD extra float8 DEFAULT random()', 'ALTER TABLE vehicles ALTER extra TYPE text' ],
	[ 'ALTER TABLE vehicles DROP extra',                        'CLUSTER vehicles USING vehicles_pkey' ],
	[ 'VACUUM FULL',                                            'REINDEX SCHEMA cmq' ],
	[   join('', map { "ALTER TABLE $_ RENAME TO old_$_; ALTER TABLE ${_}_events SET SCHEMA elsewhere;" } @QUERIES),
		join('', map { "ALTER TABLE old_$_ RENAME TO $_; ALTER TABLE elsewhere.${_}_events SET SCHEMA public;" } @QUERIES) ]);
for my $change (@followed)
{
	my ($do, $undo, $reword) = @$change;
	sql($node, $do . ';' . join '', map { $reword ? $reword->() : $_ } $STIR);
	synced($node, $undo);
	sound($node, 'followed: ' . substr $do, 0, 60);
}

refused($node, $_, qr/ERROR:  cannot.*HINT/s, "refused: $_")
  for ('ALTER TABLE vehicles ALTER id TYPE bigint', 'ALTER TABLE vehicles ALTER kind TYPE varchar',
	'ALTER TABLE zones ALTER geom TYPE geometry', 'ALTER TABLE vehicles DROP geom', 'DROP TABLE vehicles', 'DROP TABLE zones',
	'DROP EXTENSION continuous_mq', q{SELECT cmq.untrack('vehicles')}, map { "DROP TABLE ${_}_events" } @QUERIES);
sound($node, 'a refusal changes nothing');

sql($node, join '', (map { "TRUNCATE $_;" } @QUERIES), q{SELECT cmq.refresh('vehicles')});
is(synced($node, 'SELECT count(*) FROM cmq.queries, cmq.verify(name)'), 0, 'cmq.refresh refills emptied results');

sql($node, 'SET client_min_messages = error; ALTER TABLE vehicles DROP kind CASCADE');
like(states($node), qr/^failed: a trigger/, 'dropping a column by CASCADE fails the queries');
sql($node, q{ALTER TABLE vehicles ADD kind text; SELECT cmq.refresh('vehicles')});
is(synced($node, q{SELECT count(*) FROM cmq.queries WHERE state <> 'live' OR EXISTS (SELECT FROM cmq.verify(name))}),
	0, 'which start again once it is back');

sub nothing_left
{
	my ($name) = @_;
	local $Test::Builder::Level = $Test::Builder::Level + 1;

	await($node, "SELECT NOT EXISTS (SELECT FROM $WORKER) AND NOT EXISTS (SELECT FROM cmq._queue)");
	return is(
		sql($node, join ' UNION ALL ', q{SELECT tgname::text FROM pg_trigger WHERE tgname LIKE 'cmq%'},
			map { "SELECT '$_' FROM cmq._$_" } qw(tables queries applied progress state backlog rejected)),
		'', "$name leaves no trigger, row or worker");
}

sql($node, 'DROP TABLE vehicles CASCADE; DROP TABLE zones, depots, streets');
nothing_left('DROP TABLE CASCADE');
is(sql($node, q{SELECT tablename FROM pg_tables WHERE schemaname = 'public'}), 'spatial_ref_sys', 'nor a result table');

# Partitions, one of them with its columns in another order.
sql(
	$node, ($TABLES =~ s/(CREATE TABLE vehicles .*);/$1 PARTITION BY RANGE (id);
	CREATE TABLE low PARTITION OF vehicles FOR VALUES FROM (0) TO (30);
	CREATE TABLE high PARTITION OF vehicles FOR VALUES FROM (30) TO (100);/r) . $WATCH);
for my $change (
	"CREATE TABLE more (geom geometry(Point, 4326), kind text, id integer NOT NULL); INSERT INTO more VALUES ($IN, 'bus', 100);
	 ALTER TABLE vehicles ATTACH PARTITION more FOR VALUES FROM (100) TO (200)",
	'UPDATE vehicles SET id = id + 100 WHERE id BETWEEN 1 AND 15',
	$STIR =~ s/vehicles/more/r,
	'ALTER TABLE vehicles DETACH PARTITION low',
	'ALTER TABLE vehicles ATTACH PARTITION low FOR VALUES FROM (0) TO (30)',
	'ALTER TABLE vehicles DETACH PARTITION low CONCURRENTLY',
	'TRUNCATE more', 'DROP TABLE high')
{
	sql($node, $change);
	sound($node, 'partitions: ' . substr $change, 0, 60);
}
is(sql($node, q{SELECT count(*) FROM pg_trigger WHERE tgrelid = 'low'::regclass}), 0, 'a detached partition keeps no trigger');
sql($node, join '', (map { "DROP TABLE $_, ${_}_events;" } @QUERIES), q{SELECT cmq.drop_network('streets')});
nothing_left('dropping the result tables');
sql($node, 'DROP TABLE vehicles, low, zones, depots, streets');

sql($node, "SET ROLE alice; $TABLES $WATCH $DEVICE_TABLES $DEVICE_WATCH");
refused($node, 'DROP ROLE alice', qr/cannot be dropped/, 'a role that owns a query cannot be dropped');
sql($node, "REASSIGN OWNED BY alice TO bob; DROP OWNED BY alice; DROP ROLE alice; $STIR" . device_round(1));
sound($node, 'its queries can be reassigned');
devices_sound($node, 1, 'with mailbox and forecast');
sql($node, "SELECT cmq.watch_near('others', 'vehicles', 10, center => $IN)");
refused($node, 'DROP OWNED BY bob', qr/"others" watches.*HINT/s, "DROP OWNED spares another role's query");
sql($node, q{SELECT cmq.unwatch('others'); DROP TABLE IF EXISTS others_events; DROP OWNED BY bob; DROP ROLE bob});
nothing_left('DROP OWNED');

sql($node, "$TABLES SELECT cmq.watch_near('first', 'vehicles', 10, center => $IN)");
my $old = session($node, 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT');
sql($node, "SELECT cmq.watch_near('second', 'vehicles', 2000, center => $IN)");
$old->{stdin} .= "\\set ON_ERROR_STOP off\n";
$old->query(q{SELECT cmq.unwatch('first'); COMMIT});
$old->quit;
sql($node, $STIR);
sound($node, 'an old snapshot cannot untrack a table under a newer query', queries => ['second']);

sql($node, $WATCH);
my $script = PostgreSQL::Test::Utils::tempdir() . '/stir.sql';
append_to_file($script, $STIR);
my $load = IPC::Run::start([ qw(pgbench -n -R 200 -T 1000 -f), $script, $node->connstr('postgres') ], '>', \my $out, '2>', \my $errors);
await($node, 'SELECT max(last_seq) > 2000 FROM cmq.queries');
is($node->psql('postgres', 'DROP EXTENSION continuous_mq CASCADE'), 0, 'DROP EXTENSION works under load');
$load->kill_kill;
ok(await($node, "SELECT NOT EXISTS (SELECT FROM $WORKER) AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgname LIKE 'cmq%')"),
	'and takes the worker and the triggers');
sql($node, join '', $STIR, (map { "DROP TABLE $_, ${_}_events;" } @QUERIES), "CREATE EXTENSION continuous_mq; SELECT cmq.create_network('streets', 'streets'); $WATCH $STIR");
sound($node, 'it can be made again');

like(($node->psql('postgres', q{CREATE UNLOGGED TABLE quick (LIKE depots INCLUDING ALL); SELECT cmq.track('quick')}))[2],
	qr/is unlogged.*HINT/s, 'an unlogged table draws a warning');

# Other databases at once, each odd in its own way.
my %odd = (
	gis   => [ '', 'CREATE SCHEMA "G.I S"; CREATE EXTENSION postgis SCHEMA "G.I S"; ALTER DATABASE gis SET search_path = public, "G.I S"' ],
	latin => [ q{TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'}, 'CREATE EXTENSION postgis' ]);
for my $database (sort keys %odd)
{
	sql($node, "CREATE DATABASE $database $odd{$database}[0]");
	sql($node, "$odd{$database}[1]; CREATE EXTENSION continuous_mq", $database);
	sql($node, $DEVICE_TABLES . $DEVICE_WATCH . device_round(1) . device_round(2), $database);
	fleet($node, $database);
}
sql($node, $STIR, $_) for ('postgres', keys %odd);
sound($node, "database $_ has its own results", database => $_) for ('postgres', sort keys %odd);
devices_sound($node, 2, "and devices in $_", $_) for sort keys %odd;
is(sql($node, 'SET search_path = public; SELECT count(*) FROM cmq.queries, cmq.verify(name)', 'gis'), 0, 'PostGIS need not be on the path');

for my $database (qw(postgres latin))
{
	# Each name has 63 bytes in UTF-8.
	my ($table, $id, $geom, $kind) = map { '"' . $_ . qq{ "" ' %s %1\$I \\ ; \$\$ \xc3\xa9} . 'x' x 41 . '"' } qw(t i g k);
	my $value = qq{a"'\\\xc3\xa9 %s};
	my $literal = $value =~ s/'/''/gr;
	my $listener = $node->background_psql($database);

	$listener->query_safe('SET client_encoding = UTF8; LISTEN odd');
	sql($node, "SET client_encoding = UTF8;
		CREATE TABLE $table ($id text PRIMARY KEY, $kind text, $geom geometry(Point, 4326))", $database);
	for my $i (0 .. $#QUERIES)
	{
		my $name = $table =~ s/^"t/"$i/r;
		my $call = $KINDS{ $QUERIES[$i] } =~ s/'\w+', 'vehicles'/\$n\$$name\$n\$, \$n\$$table\$n\$/r;
		$call =~ s/(, filter => .*)?\)$/, filter => \$n\$$kind = '$literal'\$n\$, notify => 'events', channel => 'odd')/;
		sql($node, "SET client_encoding = UTF8; SELECT cmq.$call", $database);
	}
	sql($node, "SET client_encoding = UTF8; INSERT INTO $table VALUES ('$literal', '$literal', ST_Point(10.005, 50, 4326))", $database);
	is(synced($node, q{SELECT count(*) FROM cmq.queries WHERE name LIKE '"%' AND state = 'live' AND pairs > 0
	                   AND NOT EXISTS (SELECT FROM cmq.verify(name))}, $database), scalar @QUERIES, "odd and long names work in $database");

	my @ids = map { @{ JSON::PP->new->decode($_)->{events} // [] } } $listener->query('SELECT') =~ /payload "(.*)" received/g;
	is_deeply([ keys %{ { map { $_->{object_id} => 1 } grep { defined $_->{object_id} } @ids } } ], [$value], 'and an odd id stays text in JSON');
	$listener->quit;

	my ($guided, $foreseen) = map { $table =~ s/^"t/"$_/r } qw(d f);
	is( sql($node, "SET client_encoding = UTF8; CREATE TABLE $guided (LIKE $table INCLUDING ALL); INSERT INTO $guided TABLE $table;
			SELECT FROM cmq.track(\$n\$$guided\$n\$, network => 'streets', predict => true);
			SELECT FROM cmq.watch_near(\$n\$$foreseen\$n\$, \$n\$$guided\$n\$, 1000, center => $IN, forecast => '1 min');
			SELECT cmq.guide(\$n\$$guided\$n\$) AS mailbox \\gset
			SELECT forecast FROM cmq.queries WHERE forecast::text LIKE '\"f%' \\gset
			SELECT FROM cmq.sync(); SELECT object_id FROM :mailbox UNION ALL SELECT object_id FROM :forecast", $database),
		"$value\n$value", 'as it does in a mailbox and a forecast');
}

done_testing();

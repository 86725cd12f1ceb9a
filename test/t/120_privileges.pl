# Plain roles can watch what they may read, learn nothing else, and run no code as anyone else.
use strict;
use warnings;

use Cmq qw(start_node sql synced $IN);
use Fleet qw(%KINDS @QUERIES $TABLES $WATCH $STIR sound states refused);
use Test::More;

my $node = start_node('privileges', settings => 'autovacuum = off');  # ANALYZE would run the index expressions too
my ($alice, $bob) = map { "SET SESSION AUTHORIZATION $_;" } qw(alice bob);
my $resume = join '', map { "SELECT cmq.resume('$_');" } @QUERIES;
my $denied = qr/ERROR:  (permission denied|must be owner)/;

sql($node, 'CREATE ROLE alice; CREATE ROLE bob; GRANT CREATE ON SCHEMA public TO alice, bob');
sql($node, "$alice $TABLES $WATCH $STIR INSERT INTO vehicles VALUES (99, 'bus', ST_Point(0, 91, 4326))");
sound($node, 'a plain role watches its own tables', first => $alice);

is(sql($node, "$bob SELECT count(*) FROM cmq.$_"), 0, "cmq.$_ shows a stranger nothing") for qw(queries stats rejected);
is(sql($node, "$alice SELECT id FROM cmq.rejected"), 99, 'though there is something to show');
for my $query (@QUERIES)
{
	refused($node, "$bob SELECT $_", $denied, "a stranger: $_")
	  for ((map { "cmq.$_('$query')" } qw(verify definition resume unwatch alter_query)),
		"* FROM $query", "* FROM ${query}_events", 'cmq.' . $KINDS{$query} =~ s/'$query'/'mine'/r);
}
refused($node, "$bob SELECT cmq.$_", $denied, "a stranger: $_")
  for ((map { "$_('vehicles')" } qw(positions positions_with_columns refresh track untrack)),
	q{safe_region('vehicles', '1')}, q{advance('vehicles', now())});
is( sql($node, q{SELECT string_agg(relname, ' ') FROM pg_class WHERE relnamespace = 'cmq'::regnamespace
                 AND relname LIKE '\_%' AND has_table_privilege('bob', oid, 'SELECT, INSERT, UPDATE, DELETE')}),
	'', 'internal tables are closed');
is( sql($node, q{SELECT string_agg(proname, ' ') FROM pg_proc p JOIN pg_language l ON l.oid = prolang
                 WHERE pronamespace = 'cmq'::regnamespace AND proname LIKE '\_%' AND has_function_privilege('bob', p.oid, 'EXECUTE')
                   AND (lanname <> 'c' OR proname ~ 'run_as|rows_as|send|load|parse')}),
	'_gathered', 'and so are the functions that trust their arguments');
refused($node, "$bob SELECT cmq._gathered(NULL::vehicles)", $denied, "the one that is open reads with its caller's rights");
refused($node, "$alice SELECT cmq._deleted(1, tableoid, id) FROM vehicles", qr/only be called by the triggers/, 'a fix cannot be forged');

my $listener = $node->background_psql('postgres');
$listener->query_safe("$bob LISTEN fenced");
sql($node, $STIR);
synced($node, '');
like($listener->query('SELECT'), qr/payload "\{"query":"public.fenced","first_seq":\d+,"last_seq":\d+\}"/,
	'a default notification holds only a range');
$listener->quit;

# The radius of a safe region says how far away the nearest anchor is.
sql($node, 'GRANT SELECT ON vehicles TO bob');
refused($node, "$bob SELECT cmq.safe_region('vehicles', '1')", $denied, 'a safe region takes SELECT on the anchors too');
is(sql($node, "$alice SELECT radius >= 0 FROM cmq.safe_region('vehicles', '1')"), 't', 'which their owner has');

# From here on the queries are bob's, on alice's tables.
sql($node, join '', 'REVOKE ALL ON vehicles FROM bob;', map { "SELECT cmq.unwatch('$_');" } @QUERIES);
sql($node, 'GRANT SELECT, TRIGGER ON zones, depots, streets TO bob; GRANT SELECT (id, geom), TRIGGER ON vehicles TO bob');
refused($node, "$bob SELECT cmq.$KINDS{nearby}", qr/permission denied for column "kind"/, "a filter's column needs a grant");
sql($node, "GRANT SELECT (kind) ON vehicles TO bob; $bob $WATCH");
sound($node, 'column grants are enough', first => $bob);

for my $change (
	[ 'REVOKE SELECT (geom) ON vehicles FROM bob',      'GRANT SELECT (geom) ON vehicles TO bob' ],
	[ 'REVOKE SELECT ON zones, depots FROM bob',        'GRANT SELECT ON zones, depots TO bob' ],
	[ 'ALTER TABLE vehicles ENABLE ROW LEVEL SECURITY', 'ALTER TABLE vehicles DISABLE ROW LEVEL SECURITY' ])
{
	my $published = 'SELECT sum(last_seq) FROM cmq.queries';
	my $before = synced($node, $published);

	sql($node, "$change->[0]; $STIR");
	like(states($node), qr/\A(failed: its owner may no longer read.*\n?)+\z/, "$change->[0] stops the queries");
	is(sql($node, $published), $before, 'before they publish anything more');
	refused($node, "$bob $resume", qr/permission denied|row-level security/, 'they cannot be resumed');
	refused($node, "$bob SELECT cmq.positions('vehicles'), cmq.positions('zones')", $denied, 'nor positions read');
	sql($node, "$change->[1]; $bob $resume");
	sound($node, 'until it is undone');
}

sql($node, "REVOKE SELECT ON streets FROM bob; $STIR");
is(synced($node, q{SELECT name FROM cmq.queries WHERE state = 'failed'}), 'routed', 'so does a REVOKE on a network');
sql($node, "GRANT SELECT ON streets TO bob; $bob $resume");
sql($node, "REVOKE SELECT ON streets FROM bob; GRANT SELECT (id, geom, source) ON streets TO bob; $STIR");
is(synced($node, q{SELECT name FROM cmq.queries WHERE state = 'failed'}), 'routed', 'or on one of its columns');
refused($node, "$bob SELECT cmq.resume('routed')", qr/permission denied for column "target"/, 'which a resume names');
sql($node, "REVOKE SELECT ON streets FROM bob; GRANT SELECT ON streets TO bob; $bob $resume");

sql(
	$node, qq{$alice CREATE TABLE trams (id integer PRIMARY KEY, geom geometry(Point, 4326)); GRANT SELECT, TRIGGER ON trams TO bob;
	SELECT cmq.track('trams', network => 'streets', predict => true);
	$bob SELECT cmq.watch_near('rolling', 'trams', 5000, center => $IN)});
synced($node, "REVOKE SELECT ON streets FROM bob; INSERT INTO trams VALUES (1, ST_Point(10.005, 50, 4326))");
like(synced($node, q{SELECT error FROM cmq.queries WHERE name = 'rolling'}), qr/no longer read.*"streets"/, 'also one that predictions follow');
refused($node, "$bob SELECT cmq.positions('trams', now())", qr/permission denied for table "streets"/, 'since they trace its roads');
refused($node, "$bob SELECT cmq.matched('trams')", qr/permission denied for table "streets"/, 'and matches name its edges');
sql($node, "GRANT SELECT ON streets TO bob; $bob SELECT cmq.unwatch('rolling'); $resume");

sql($node, 'REVOKE TRIGGER ON vehicles FROM bob');
refused($node, "$bob SELECT cmq.$_", $denied, "without TRIGGER: $_") for (q{resume('fenced')}, q{alter_query('fenced', margin => 1)});
sql($node, "REVOKE SELECT ON zones FROM bob; $alice ALTER TABLE vehicles DISABLE TRIGGER USER");
is($node->psql('postgres', "$alice SELECT cmq.refresh('vehicles')"), 0, "a revoked role's query does not stop a refresh");
sql($node, "GRANT SELECT ON zones TO bob; GRANT TRIGGER ON vehicles TO bob; $bob $resume");
sound($node, 'and all is well again');

# Each piece of a user's code notes who ran it, in the log, which no rollback erases.
sql(
	$node, qq{
	CREATE FUNCTION note(place text, value anyelement) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS \$\$
	BEGIN
		RAISE LOG 'noted % as % with % on %.', place, current_user, current_setting('search_path'), value;
		RETURN true;
	END \$\$;
	$bob
	CREATE FUNCTION note_trigger() RETURNS trigger LANGUAGE plpgsql
	AS 'BEGIN PERFORM public.note(''trigger'', 1); RETURN NULL; END';
	CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN SET search_path = public; RETURN NULL; END';
	SELECT cmq.alter_query('nearby', filter => 'note(''filter'', kind)')});
sql(
	$node, qq{$bob
	CREATE TRIGGER t AFTER INSERT ON $_ FOR EACH ROW EXECUTE FUNCTION note_trigger();
	CREATE TRIGGER t AFTER INSERT ON ${_}_events EXECUTE FUNCTION meddle();
	ALTER TABLE ${_}_events ADD CHECK (note('check', seq)), ADD d boolean DEFAULT note('default', 1),
	                        ADD g boolean GENERATED ALWAYS AS (note('generated', seq)) STORED;
	CREATE INDEX ON $_ (note('index', object_id))}) for @QUERIES;
synced($node, '');

sub noted
{
	my ($sql) = @_;
	my $offset = -s $node->logfile;

	sql($node, $sql);
	synced($node, '');
	my %notes = map { $_ => 1 } PostgreSQL::Test::Utils::slurp_file($node->logfile, $offset) =~ /LOG:  noted (.*) on /g;
	return join "\n", sort keys %notes;
}

is( noted("$STIR UPDATE vehicles SET kind = 'tram' WHERE id < 30"),
	join("\n", map { "$_ as bob with pg_catalog, pg_temp" } qw(check default filter generated index trigger)),
	"a user's code runs as the query's owner, with a fixed search_path");
is(noted(q{SELECT cmq.verify('nearby')}), 'filter as bob with pg_catalog, pg_temp', 'even when a superuser verifies');
is(noted(q{REVOKE SELECT (kind) ON vehicles FROM bob; UPDATE vehicles SET kind = 'secret' WHERE id = 1}),
	'', 'a filter is shown no value after a REVOKE');
sql($node, "GRANT SELECT (kind) ON vehicles TO bob; $bob $resume");

# Planning a SELECT on a table folds the constants in its indexes.
sql($node, qq{SELECT cmq.watch_within('supers', 'vehicles', areas => 'zones', debounce => '1 hour'); GRANT SELECT ON supers TO alice;
              SELECT cmq.watch_surrounders('supers_view', 'zones', $IN); GRANT SELECT ON supers_view TO alice;
              $alice CREATE INDEX planted ON zones (id) WHERE note('plan', 1)});
synced($node, '');
is(noted("$alice SELECT cmq.verify('supers')"), 'plan as alice with pg_catalog, pg_temp', "verifying lends nobody the owner's rights");
is(noted("$alice SELECT count(*) FROM cmq.sectors('supers_view')"), 'plan as alice with pg_catalog, pg_temp', 'nor does drawing sectors');
sql($node, "SELECT cmq.unwatch('supers_view'); DROP INDEX planted; $STIR");
is(synced($node, "$alice SELECT count(*) FROM cmq.verify('supers')"), 0, 'and still allows for debounce');

refused($node, 'ALTER TABLE supers_events OWNER TO bob', qr/cannot change the owner.*HINT/s, 'an event table has no owner of its own');
sql($node, 'ALTER TABLE supers OWNER TO alice');
is(sql($node, q{SELECT tableowner FROM pg_tables WHERE tablename = 'supers_events'}), 'alice', 'it follows its result table');

sql($node, qq{$bob CREATE CONSTRAINT TRIGGER late AFTER INSERT ON fenced_events INITIALLY DEFERRED
              FOR EACH ROW EXECUTE FUNCTION note_trigger()});
unlike(noted($STIR), qr/ as (?!bob)/, "a deferred trigger does not run in the worker's commit");
like(states($node), qr/failed: cannot fire deferred trigger/, 'its query fails');
sql($node, "$bob DROP TRIGGER late ON fenced_events; $resume");

is( noted(qq{$bob
	CREATE FUNCTION public.format(text, text) RETURNS text LANGUAGE sql AS 'SELECT public.note(''format'', 1)::text';
	CREATE FUNCTION public.st_srid(text, integer) RETURNS integer LANGUAGE sql AS 'SELECT public.note(''srid'', 1)::integer';
	CREATE FUNCTION public.same(regclass, regclass) RETURNS boolean LANGUAGE sql AS 'SELECT public.note(''operator'', 1)';
	CREATE OPERATOR public.= (LEFTARG = regclass, RIGHTARG = regclass, FUNCTION = public.same);
	CREATE TEMP TABLE pg_class (oid oid);
	CREATE DOMAIN pg_temp.jsonb AS text CHECK (public.note('domain', 1));
	SET search_path = pg_temp, public, pg_catalog;
	SELECT cmq.watch_near('public.shadowed', 'vehicles', 10, center => ST_Point(10, 50, 4326));
	SELECT cmq.definition('shadowed'), cmq.unwatch('shadowed')}),
	'', "nothing is looked up on the caller's search_path");
refused($node, qq{$bob SELECT cmq.alter_query('nearby', filter => \$\$$_\$\$)}, qr/ERROR/, "a filter is one condition: $_")
  for ('true; DROP TABLE zones', 'true) OR (true', 'true FROM pg_authid', 'EXISTS (SELECT FROM pg_authid)');

# Captured bytes must never be read as another type, whatever a type's name comes to mean.
sql(
	$node, qq{$alice
	CREATE DOMAIN blob AS bytea;
	CREATE TABLE parcels (id integer PRIMARY KEY, label blob, geom geometry(Point, 4326));
	SELECT cmq.watch_near('labelled', 'parcels', 10, center => ST_Point(0, 0, 4326), filter => 'label::text <> ''x''');
	ALTER DOMAIN blob RENAME TO old_blob;
	CREATE DOMAIN blob AS text;
	INSERT INTO parcels VALUES (1, 'abc', ST_Point(0, 0, 4326))});
like(synced($node, q{SELECT reason FROM cmq.rejected WHERE source = 'parcels'::regclass}),
	qr/not of type text/, 'a value is not read as a type that took its name');

# The worker reads an array or a row from its text, which runs the checks of any domain inside it.
sql(
	$node, qq{$alice
	CREATE DOMAIN tag AS text CHECK (note('domain', VALUE));
	CREATE TYPE pair AS (n integer, t tag);
	CREATE TYPE plain AS (n integer);
	CREATE TYPE span AS RANGE (subtype = tag, multirange_type_name = spans);
	CREATE TABLE tagged (id integer PRIMARY KEY, one tag, many tag[], pairs pair[], spans spans, plain plain, geom geometry(Point, 4326));
	INSERT INTO tagged VALUES (1, 'a', '{a}', '{"(1,a)"}', '{[a,b]}', '(1)', $IN);
	GRANT SELECT, TRIGGER ON tagged TO bob});
my $watch_tagged = sub { "SELECT cmq.watch_near('$_[0]', 'tagged', 10, center => $IN, filter => \$\$$_[1]\$\$);" };
my @nested = (q{many @> '{a}'}, 'pairs[1].n = 1', 'NOT isempty(spans)', q{id::text::tag = 'a'});
for my $role ('', $bob)
{
	refused($node, $role . $watch_tagged->('q', $_), qr/another role's domain.*HINT/s, "${role}refused: $_") for @nested;
}
is(noted($alice . $watch_tagged->('own', join ' AND ', @nested[ 0 .. 2 ])), "domain as alice with \"\$user\", public\ndomain as alice with pg_catalog, pg_temp",
	"the domain's owner may filter on it");
unlike(noted($watch_tagged->('supers_tag', q{one = 'a' AND (plain).n = 1})), qr/ as (?!alice)/, 'a column that is itself of a domain is not checked again');
sound($node, 'both work', queries => [qw(own supers_tag)]);
sql($node, q{SELECT cmq.track('tagged', expire_after => '1 day'), cmq.alter_query('supers_tag', margin => 1)});
synced($node, '');
is(noted(q{SELECT cmq.verify('supers_tag')}), '', 'nor when it is verified from cmq.positions');
unlike(noted(qq{ALTER TABLE own OWNER TO postgres; $alice ALTER TYPE plain ADD ATTRIBUTE t tag;
                INSERT INTO tagged VALUES (2, 'b', '{b}', '{"(1,b)"}', '{[a,b]}', '(1,b)', $IN)}),
	qr/ as (?!alice)/, 'a later change of owner or of type runs no check as a superuser');
is(sql($node, q{SELECT count(*) FROM cmq.queries WHERE error LIKE '%another role''s domain%'}), 2, 'the queries fail');

sql(
	$node, qq{$alice
	CREATE TABLE parted (id integer PRIMARY KEY, geom geometry(Point, 4326)) PARTITION BY RANGE (id);
	SELECT cmq.watch_near('parts', 'parted', 10, center => ST_Point(0, 0, 4326))});
is($node->psql('postgres', "$alice CREATE TABLE part PARTITION OF parted DEFAULT; INSERT INTO part VALUES (1, ST_Point(0, 0, 4326))"),
	0, 'a plain role can add a partition');
sound($node, 'which is watched', queries => ['parts']);

sql($node, q{ALTER DATABASE postgres SET role = bob; ALTER DATABASE postgres SET default_transaction_read_only = on});
$node->restart;
sound($node, "a database's settings do not steer the worker",
	first => "SET ROLE NONE; SET default_transaction_read_only = off; $STIR");

done_testing();

# Seeded random writes from concurrent writers must leave each query equal to its PostGIS definition,
# and its events must rebuild its result. CMQ_SEED tries another seed.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified);
use Test::More;

my $node = start_node('random');
my $seed = $ENV{CMQ_SEED} // 1;

# `unit` is the length of a move in coordinates, and `metres` the same in distance units.
my @worlds = (
	{ name => 'grid', type => 'geometry', srid => 3857, x => 0, y => 0, unit => 1, metres => 1, snap => 1 },
	{ name => 'plane', type => 'geometry', srid => 32632, x => 5e5, y => 5e6, unit => 7.3, metres => 7.3 },
	{ name => 'city', type => 'geometry', srid => 4326, x => 10, y => 60, unit => 3e-4, metres => 25, snap => 1e-4 },
	{ name => 'dateline', type => 'geography', srid => 4326, x => 180, y => -17, unit => 0.05, metres => 5000 },
	{ name => 'pole', type => 'geography', srid => 4326, x => 0, y => 90, unit => 0.1, metres => 11000, polar => 1 });

my %queries = (
	within => q{watch_within(%s, areas => 'zones')},
	within_some => q{watch_within(%s, areas => 'zones', filter => 'kind > 0', anchor_filter => 'kind < 2', match_column => 'tenant')},
	within_margin => q{watch_within(%s, areas => 'zones', margin => METRES)},
	window => q{watch_within(%s, centers => 'movers', anchor_filter => 'id <= 6',
	                         area => ST_Scale('POLYGON((0 0, 8 -4, 4 0, 8 4, 0 0))', METRES, METRES))},
	near_zones => q{watch_near(%s, 2 * METRES, centers => 'zones')},
	near_own => q{watch_near(%s, centers => 'zones', distance_column => 'reach', match_column => 'tenant')},
	pairs => q{watch_near(%s, 3 * METRES, centers => 'movers', filter => 'kind > 0')},
	nearest => q{watch_nearest(%s, 4, centers => 'movers', anchor_filter => 'id <= 20')},
	nearest_some => q{watch_nearest(%s, 3, centers => 'zones', ordered => false, max_distance => 5 * METRES,
	                                filter => 'kind > 0', match_column => 'tenant')});

sub create_world
{
	my ($w) = @_;

	# Places are drawn on a flat sheet, in units, which `place` lays on the world.
	my $place = "ST_Translate(ST_Scale(g, $w->{unit}, $w->{unit}), $w->{x}, $w->{y})";
	$place = "ST_SnapToGrid($place, $w->{snap})" if $w->{snap};
	$place = "ST_Transform(ST_Scale(g, $w->{metres}, $w->{metres}), '+proj=aeqd +lat_0=90 +datum=WGS84', 4326)" if $w->{polar};
	return sql(
		$node, qq{
		CREATE SCHEMA $w->{name};
		SET search_path = $w->{name}, public;
		CREATE FUNCTION place(g geometry) RETURNS $w->{type} IMMUTABLE LANGUAGE sql RETURN ST_SetSRID($place, $w->{srid});
		CREATE FUNCTION jitter(span float8) RETURNS float8 LANGUAGE sql RETURN (2 * random() - 1) * span;
		CREATE FUNCTION figure(sort integer, x float8, y float8) RETURNS geometry IMMUTABLE LANGUAGE sql RETURN ST_Translate((ARRAY[
		    'POINT(0 0)', 'LINESTRING(0 0, 4 2, 4 6)', 'POLYGON((0 0, 3 0, 0 2, 0 0))',
		    'POLYGON((0 0, 12 0, 12 12, 6 8, 0 12, 0 0), (3 2, 9 2, 6 6, 3 2))',
		    'MULTIPOLYGON(((0 0, 6 0, 6 6, 0 6, 0 0)), ((8 8, 14 9, 9 14, 8 8)))',
		    'POLYGON((0 0, 6 6, 6 0, 0 6, 0 0))'])[sort]::geometry, x, y);
		CREATE TABLE movers (id integer PRIMARY KEY, sort integer, x float8, y float8, kind integer, tenant integer, reach float8,
		                     geom $w->{type}(Geometry, $w->{srid}) GENERATED ALWAYS AS (place(figure(sort, x, y))) STORED);
		CREATE TABLE zones (LIKE movers INCLUDING ALL);
		CREATE PROCEDURE add(t regclass, id integer) LANGUAGE plpgsql AS \$\$ BEGIN
		    EXECUTE format('INSERT INTO %s VALUES (\$1, \$2, jitter(15), jitter(15), random() * 2, random(), random() * 6 * $w->{metres})
		                    ON CONFLICT (id) DO UPDATE SET sort = excluded.sort, x = excluded.x, y = excluded.y', t)
		    USING id, CASE WHEN t = 'zones'::regclass THEN 1 + (random() * 5)::integer WHEN id % 8 = 0 THEN 1 + id % 3 ELSE 1 END;
		END \$\$;

		-- Each writer keeps to its own rows, so that writers never deadlock.
		CREATE PROCEDURE scramble(writer integer, transactions integer) LANGUAGE plpgsql AS \$\$
		DECLARE
		    dice float8;
		    one integer;
		BEGIN
		    FOR transaction IN 1 .. transactions LOOP
		        FOR statement IN 0 .. (random() * 3)::integer LOOP
		            BEGIN
		                dice := random();
		                one := 3 * (random() * 25)::integer + writer;
		                CASE WHEN dice < 0.45 THEN
		                    UPDATE movers SET x = x + jitter(1), y = y + jitter(1) WHERE id % 3 = writer AND random() < 0.6;
		                WHEN dice < 0.6 THEN CALL add('movers', one);
		                WHEN dice < 0.65 THEN DELETE FROM movers WHERE id = one;
		                WHEN dice < 0.72 THEN UPDATE movers SET kind = random() * 2, tenant = nullif((random() * 2)::integer, 2) WHERE id = one;
		                WHEN dice < 0.74 THEN UPDATE movers SET x = NULL WHERE id = one;
		                WHEN dice < 0.82 THEN CALL add('zones', one % 12);
		                WHEN dice < 0.85 THEN DELETE FROM zones WHERE id = one % 12;
		                WHEN dice < 0.9 THEN UPDATE zones SET kind = random() * 2, reach = reach * 0.8 WHERE id = one % 12;
		                ELSE UPDATE zones SET x = x + jitter(1), y = y + jitter(1) WHERE id % 3 = writer;
		                END CASE;
		                IF random() < 0.1 THEN RAISE 'back to the savepoint'; END IF;
		            EXCEPTION WHEN raise_exception THEN NULL;
		            END;
		        END LOOP;
		        IF random() < 0.1 THEN ROLLBACK; ELSE COMMIT; END IF;
		    END LOOP;
		END \$\$;
		SELECT setseed(1.0 / ($seed + 1));
		DO \$\$ BEGIN
		    FOR id IN 0 .. 70 LOOP CALL add('movers', id); END LOOP;
		    FOR id IN 0 .. 11 LOOP CALL add('zones', id); END LOOP;
		END \$\$});
}

sub scramble
{
	my ($w, $round) = @_;
	my @writers = map {
		IPC::Run::start(
			[ 'psql', '-XqAt', '-v', 'ON_ERROR_STOP=1', '-d', $node->connstr('postgres'), '-o', '/dev/null',
				'-c', "SET client_min_messages = warning; SET search_path = $w->{name}, public; SELECT setseed(1.0 / ($seed * 100 + $round * 3 + $_))",
				'-c', "CALL scramble($_, 25)" ])
	} 0 .. 2;
	is(scalar(grep { $_->finish } @writers), 3, "$w->{name}: the writers succeed");
	return;
}

for my $w (@worlds)
{
	create_world($w);
	for my $name (sort keys %queries)
	{
		my $call = $queries{$name} =~ s/%s/'$name', 'movers'/r =~ s/METRES/$w->{metres}/gr;
		sql($node, "SET search_path = $w->{name}, public; SELECT cmq.$call");
	}
	for my $round (1 .. 3)
	{
		scramble($w, $round);
		$node->restart if $round == 2;
		is( synced($node, qq{SELECT name, state, error, v.* FROM cmq.queries LEFT JOIN LATERAL cmq.verify(name) v ON true
		                     WHERE state <> 'live' OR problem IS NOT NULL}),
			'', "$w->{name}: every query equals its definition after round $round");
	}
	for my $name (map { "$w->{name}.$_" } sort keys %queries)
	{
		is( sql(
				$node, qq{
				WITH steps AS (SELECT *, lag(kind, 1, 'exit') OVER pair AS before, lead(kind) OVER pair AS after
				               FROM ${name}_events WINDOW pair AS (PARTITION BY anchor_id, object_id ORDER BY seq))
				SELECT count(*) = max(seq) AND count(*) FILTER (WHERE cause <> 'initial') > 20,
				       bool_and((kind = 'enter') = (before = 'exit') AND cause <> 'refresh'),
				       array_agg((anchor_id, object_id, to_jsonb(steps) -> 'rank') ORDER BY anchor_id, object_id) FILTER (WHERE after IS NULL AND kind <> 'exit')
				       IS NOT DISTINCT FROM (SELECT array_agg((anchor_id, object_id, to_jsonb(r) -> 'rank') ORDER BY anchor_id, object_id) FROM $name r)
				FROM steps}),
			't|t|t', "$name: events have no gap, alternate, and rebuild the result");
	}
	sql($node, "DROP SCHEMA $w->{name} CASCADE");
}

done_testing();

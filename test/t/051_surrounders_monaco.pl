# Surrounders among the buildings of Monaco, from centres that walk its roads.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified load_csv);
use Test::More;

my $node = start_node('monaco', settings => 'fsync = off');

sql(
	$node, q{
	CREATE TABLE footprints (id text PRIMARY KEY, geom geometry);
	CREATE TABLE roads (id integer PRIMARY KEY, source bigint, target bigint, geom geometry, oneway integer, kind text)});
load_csv($node, 'footprints', 'buildings_monaco.csv.gz');
load_csv($node, 'roads', 'roads_monaco.csv');
is(sql($node, 'SELECT count(*) FROM footprints'), 6317, 'the buildings are loaded');

# In each step a few walkers go on, and a building near one is shifted, pulled down or put back.
sql(
	$node, <<'SQL');
CREATE TABLE buildings (id text PRIMARY KEY, geom geometry(Geometry, 4326));
INSERT INTO buildings SELECT id, ST_SetSRID(geom, 4326) FROM footprints;
CREATE INDEX ON footprints USING gist (geom);
CREATE TABLE walkers (id integer PRIMARY KEY, road integer, share float8, geom geometry(Point, 4326));
INSERT INTO walkers SELECT id / 125, id, 0, ST_SetSRID(ST_StartPoint(geom), 4326) FROM roads WHERE id % 125 = 0;

CREATE PROCEDURE walk(steps integer) LANGUAGE plpgsql AS $$
DECLARE
    walker walkers;
    near footprints;
BEGIN
    FOR step IN 1..steps LOOP
        SELECT * INTO walker FROM (SELECT * FROM walkers ORDER BY id) w ORDER BY random() LIMIT 1;
        IF step % 3 = 0 THEN
            walker.share := (walker.share * 4 + 1)::integer % 4 / 4.0;
            IF walker.share = 0 THEN
                walker.road := coalesce((SELECT n.id FROM roads r JOIN roads n ON n.source = r.target
                                         WHERE r.id = walker.road ORDER BY random() LIMIT 1), walker.road);
            END IF;
            UPDATE walkers w SET road = r.id, share = walker.share,
                                 geom = ST_SetSRID(ST_LineInterpolatePoint(r.geom, walker.share), 4326)
            FROM roads r WHERE w.id = walker.id AND r.id = walker.road;
        END IF;
        SELECT * INTO near FROM footprints ORDER BY geom <-> ST_SetSRID(walker.geom, 0) OFFSET floor(random() * 20) LIMIT 1;
        IF step % 5 = 0 THEN
            DELETE FROM buildings WHERE id = near.id;
        ELSE
            INSERT INTO buildings
            VALUES (near.id, ST_SetSRID(ST_Translate(near.geom, step % 2 * random() * 3e-5, step % 2 * random() * 3e-5), 4326))
            ON CONFLICT (id) DO UPDATE SET geom = excluded.geom;
        END IF;
        COMMIT;
        IF step % 5 = 0 THEN
            PERFORM cmq.sync();
        END IF;
    END LOOP;
END $$;
SQL

my %queries = (
	unbounded => q{centers => 'walkers'},
	bounded => q{centers => 'walkers', max_distance => 150});
sql($node, "SELECT cmq.watch_surrounders('$_', 'buildings', $queries{$_})") for sort keys %queries;
verified($node, 'bounded', q{the first search agrees with PostGIS's rays});

sql($node, 'SELECT setseed(0.5); CALL walk(2000)');
for my $query (sort keys %queries)
{
	verified($node, $query, "$query: PostGIS's rays agree after the walk");
	sql($node, "SELECT cmq.watch_surrounders('fresh_$query', 'buildings', $queries{$query})");
	is( synced(
			$node, qq{
			SELECT count(*) FROM ((TABLE fresh_$query EXCEPT TABLE $query) UNION (TABLE $query EXCEPT TABLE fresh_$query)) x;
			SELECT count(*) > 150 FROM $query}),
		"0\nt",
		"$query: a fresh search gives the same rows");
}

# What is drawn is the free space: it reaches its building, and enters none.
is( sql(
		$node, q{
		CREATE TABLE drawn AS SELECT * FROM cmq.sectors('bounded') WHERE NOT ST_IsEmpty(geom);
		SELECT count(*) > 150, bool_and(ST_IsValid(d.geom)), bool_and(ST_DWithin(d.geom, b.geom, 1e-8))
		FROM drawn d LEFT JOIN buildings b ON b.id = d.object_id;
		CREATE INDEX ON buildings USING gist (geom);
		SELECT max(ST_Area(ST_Intersection(d.geom, b.geom)::geography)) < 0.05
		FROM drawn d JOIN buildings b ON ST_Intersects(d.geom, b.geom) AND ST_IsValid(b.geom)}),
	"t|t|t\nt",
	'the sectors are drawn up to the walls');

done_testing();

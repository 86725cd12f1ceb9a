# Surrounders after seeded writes: equal to a fresh search, and to the rays that PostGIS casts.
use strict;
use warnings;

use Cmq qw(start_node sql synced verified);
use Test::More;

my $node = start_node('surrounders', settings => 'fsync = off');

# One row of the table world says where things go. On a grid, edges overlap and meet all the time.
sql(
	$node, <<'SQL');
CREATE FUNCTION place(x float8, y float8) RETURNS geometry LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT CASE WHEN grid THEN ST_Point(round(x), round(y), srid)
                        ELSE ST_Point(east + x * unit, north + y * unit, srid) END FROM world);
END $$;
CREATE FUNCTION anywhere() RETURNS geometry LANGUAGE sql AS 'SELECT place(random() * 40, random() * 40)';
CREATE FUNCTION any_shape() RETURNS geometry LANGUAGE plpgsql AS $$
DECLARE
    x float8 := random() * 40;
    y float8 := random() * 40;
    p geometry[] := ARRAY(SELECT place(x + random() * 6, y + random() * 6) FROM generate_series(1, 4));
BEGIN
    RETURN CASE floor(random() * 8)
        WHEN 0 THEN p[1]
        WHEN 1 THEN ST_MakeLine(p)
        WHEN 2 THEN ST_MakePolygon(ST_MakeLine(p || p[1]))
        WHEN 3 THEN ST_Collect(p[1], ST_MakeLine(p[2], p[3]))
        WHEN 4 THEN ST_Difference(ST_Envelope(ST_MakeLine(place(x, y), place(x + 7, y + 7))),
                                  ST_Envelope(ST_MakeLine(place(x + 1, y + 1), place(x + 6, y + 6))))
        ELSE ST_Envelope(ST_MakeLine(p[1], p[2])) END;
END $$;
CREATE PROCEDURE churn(steps integer) LANGUAGE plpgsql AS $$
DECLARE
    chosen integer;
BEGIN
    FOR step IN 1..steps LOOP
        chosen := floor(random() * 50);
        IF step % 7 = 0 THEN
            DELETE FROM things WHERE id = chosen;
        ELSIF step % 40 = 1 THEN
            INSERT INTO posts VALUES (chosen % 4, chosen % 2, anywhere())
            ON CONFLICT (id) DO UPDATE SET geom = excluded.geom;
        ELSE
            INSERT INTO things VALUES (chosen, floor(random() * 2), random() < 0.8, any_shape())
            ON CONFLICT (id) DO UPDATE SET team = excluded.team, solid = excluded.solid, geom = excluded.geom;
        END IF;
        COMMIT;
        IF step % 10 = 0 THEN
            PERFORM cmq.sync();
        END IF;
    END LOOP;
END $$;
SQL

my %worlds = (
	grid => [ 'true, 0, 0, 1, 0', 1 ],
	plane => [ 'false, 500000, 4000000, 3, 32633', 3 ],
	antimeridian => [ 'false, 179.98, 60, 0.001, 4326', 70 ]);

for my $world (sort keys %worlds)
{
	my ($row, $unit) = @{ $worlds{$world} };
	my $srid = (split /, /, $row)[-1];
	my %queries = (
		plain => q{centers => 'posts'},
		narrowed => "centers => 'posts', max_distance => 15 * $unit, filter => 'solid', match_column => 'team'",
		discs => "centers => 'posts', object_radius => $unit");

	sql(
		$node, qq{
		CREATE TABLE world (grid boolean, east float8, north float8, unit float8, srid integer);
		INSERT INTO world VALUES ($row);
		CREATE TABLE things (id integer PRIMARY KEY, team integer, solid boolean, geom geometry(Geometry, $srid));
		CREATE TABLE posts (id integer PRIMARY KEY, team integer, geom geometry(Point, $srid));}
		  . join q{}, map { "SELECT cmq.watch_surrounders('$_', 'things', $queries{$_});" } sort keys %queries);

	for my $round (1 .. 2)
	{
		sql($node, "SELECT setseed($round / 10.0); CALL churn(1000)");
		for my $query (sort keys %queries)
		{
			verified($node, $query, "$world, $query, round $round: PostGIS's rays agree");
			sql($node, "SELECT cmq.watch_surrounders('fresh', 'things', $queries{$query})");
			is( synced(
					$node, qq{
					SELECT count(*) FROM ((TABLE fresh EXCEPT TABLE $query) UNION (TABLE $query EXCEPT TABLE fresh)) x;
					SELECT count(DISTINCT object_id) > 1 FROM fresh;
					DO 'BEGIN PERFORM cmq.unwatch(''fresh''); END'}),
				"0\nt",
				"$world, $query, round $round: a fresh search gives the same rows");
		}
	}

	my $definition = sql($node, q{SELECT cmq.definition('plain')});
	is(sql($node, "SELECT count(*) FROM (TABLE plain EXCEPT ($definition)) x"), 0, "$world: the definition gives the result");
	is( sql(
			$node, q{
			SELECT count(*) = (SELECT count(*) FROM discs), bool_and(ST_IsValid(geom) AND ST_Dimension(geom) = 2)
			FROM cmq.sectors('discs')}),
		't|t',
		"$world: each sector is drawn as a valid polygon");
	is( sql(
			$node, q{
			WITH newest AS (SELECT DISTINCT ON (anchor_id, from_azimuth) * FROM plain_events ORDER BY anchor_id, from_azimuth, seq DESC),
			replayed AS (SELECT anchor_id, from_azimuth, to_azimuth, object_id FROM newest WHERE kind = 'enter')
			SELECT count(*) FROM ((TABLE replayed EXCEPT TABLE plain) UNION (TABLE plain EXCEPT TABLE replayed)) x}),
		0,
		"$world: the events rebuild the result");

	my $progress = 'SELECT state, last_seq FROM cmq.queries ORDER BY name';
	my $before = synced($node, $progress);
	$node->stop('immediate');
	$node->start;
	is(synced($node, $progress), $before, "$world: a crash raises no event");
	sql($node, 'DROP TABLE plain, narrowed, discs, plain_events, narrowed_events, discs_events, things, posts, world');
}

done_testing();

"""Road distance beside pgRouting, and loading a large network. Runs the cases named, or all."""

import csv
import os
import random
import statistics
import sys
from collections import defaultdict
from pathlib import Path

from harness import (Connection, check, check_same, memory_of, note, scratch_schema, spread, timed,
                     value)

OBJECTS = 10_000
CENTERS = 1_000
K = 10
ROUNDS = 7
STRIDE = 5.0
FIRST_RADIUS = 200.0  # of a search that doubles; starts from 150 to 400 do as well
SAMPLE = 25  # of the centres, where each is asked about alone

# Backwards, since the way leads from the object to the centre.
GRAPH = "SELECT id, source, target, reverse_cost AS cost, cost AS reverse_cost FROM roads"

RANKED = f"""SELECT anchor_id, rank, object_id FROM (
    SELECT *, row_number() OVER (PARTITION BY anchor_id ORDER BY distance, object_id) AS rank
    FROM ({{}}) d WHERE anchor_id <> object_id) r WHERE rank <= {K}"""


def asked_together(centers: str, radius: float, which: str = "true",
                   objects: str = "polled") -> str:
    """One search from the ends of the centres' edges. SQL adds the parts of edges."""
    return RANKED.format(f"""
        WITH ends AS MATERIALIZED (
            SELECT c.id, node, part FROM {centers} c JOIN roads e ON e.id = edge_id,
            LATERAL (VALUES (source, fraction * cost), (target, (1 - fraction) * reverse_cost))
                v (node, part)
            WHERE {which}),
        starts AS MATERIALIZED (
            SELECT o.id, node, part FROM {objects} o JOIN roads e ON e.id = edge_id,
            LATERAL (VALUES (source, fraction * reverse_cost), (target, (1 - fraction) * cost))
                v (node, part))
        SELECT anchor_id, object_id, min(distance) AS distance FROM (
            SELECT c.id AS anchor_id, o.id AS object_id, c.part + agg_cost + o.part AS distance
            FROM pgr_drivingDistance('{GRAPH}', ARRAY(SELECT DISTINCT node FROM ends), {radius}) d
            JOIN ends c ON c.node = d.from_v JOIN starts o ON o.node = d.node
            UNION ALL
            SELECT c.id, o.id, abs(c.fraction - o.fraction) * cost
            FROM {centers} c JOIN {objects} o USING (edge_id) JOIN roads e ON e.id = edge_id
            WHERE {which}) x
        WHERE distance <= {radius} GROUP BY 1, 2""")


def ask_unaided(db: Connection, centers_move: bool) -> None:
    """Fills `answer` from positions alone: snaps them, and widens the search where it fell short."""
    db.execute("""
        TRUNCATE answer, lacking;
        UPDATE snapped SET edge_id = e.id, fraction = ST_LineLocatePoint(e.geom, s.geom)
        FROM staged s, LATERAL (SELECT id, geom FROM roads ORDER BY roads.geom <-> s.geom LIMIT 1) e
        WHERE s.id = snapped.id""")
    centers = f"snapped WHERE id <= {CENTERS}" if centers_move else "depots"
    lacking = db.execute(f"INSERT INTO lacking SELECT id, edge_id, fraction FROM {centers}").rowcount
    db.execute("ANALYZE lacking")
    radius = FIRST_RADIUS
    while lacking:
        lacking -= db.execute(f"""
            WITH found AS ({asked_together("lacking", radius, objects="snapped")}),
            done AS (SELECT anchor_id FROM found WHERE rank = {K}),
            kept AS (INSERT INTO answer SELECT * FROM found WHERE anchor_id IN (TABLE done))
            DELETE FROM lacking WHERE id IN (TABLE done)""").rowcount
        radius *= 2


class Traffic:
    """Objects that wander along the edges, turning at random."""

    def __init__(self, path: Path) -> None:
        self.random = random.Random(2006)
        self.edges: dict[int, tuple[int, int, float]] = {}
        self.links: dict[int, list[tuple[int, bool]]] = defaultdict(list)
        with path.open() as file:
            for row in csv.DictReader(file):
                ends = int(row["source"]), int(row["target"])
                if ends[1] in (self.edges[e][int(forward)] for e, forward in self.links[ends[0]]):
                    continue  # a twin lies on the same line, and nothing could tell them apart
                self.edges[int(row["id"])] = (*ends, float(row["length"]))
                self.links[ends[0]].append((int(row["id"]), True))
                self.links[ends[1]].append((int(row["id"]), False))
        self.places = self.scatter(OBJECTS)

    def scatter(self, count: int) -> list[tuple[int, bool, float]]:
        edges = self.random.choices(list(self.edges), [e[2] for e in self.edges.values()], k=count)
        return [(e, self.random.random() < 0.5, self.random.random() * self.edges[e][2])
                for e in edges]

    def move(self) -> None:
        for i, (edge, forward, way) in enumerate(self.places):
            way += STRIDE * self.random.uniform(0.5, 1.5)
            while way > self.edges[edge][2]:
                way -= self.edges[edge][2]
                source, target, _ = self.edges[edge]
                links = self.links[target if forward else source]
                edge, forward = self.random.choice([x for x in links if x[0] != edge] or links)
            self.places[i] = edge, forward, way

    def stage(self, db: Connection, places: list[tuple[int, bool, float]]) -> None:
        fractions = [way / self.edges[e][2] if forward else 1 - way / self.edges[e][2]
                     for e, forward, way in places]
        db.execute("TRUNCATE staged")
        db.execute("""
            INSERT INTO staged SELECT n, edge_id, fraction, ST_LineInterpolatePoint(geom, fraction)
            FROM unnest(%s::bigint[], %s::float8[]) WITH ORDINALITY x (edge_id, fraction, n)
            JOIN roads ON id = edge_id""", ([p[0] for p in places], fractions))


def set_up(db: Connection, path: Path, traffic: Traffic) -> None:
    db.execute("""
        CREATE EXTENSION IF NOT EXISTS pgrouting SCHEMA public; SET work_mem = '256MB';
        CREATE TABLE roads (id bigint PRIMARY KEY, source bigint, target bigint, geom geometry,
                            cost float8, reverse_cost float8 GENERATED ALWAYS AS (cost) STORED);
        CREATE TABLE staged (id bigint PRIMARY KEY, edge_id bigint, fraction float8, geom geometry);
        CREATE INDEX ON roads USING gist (geom);
        CREATE TEMP TABLE lacking (id bigint, edge_id bigint, fraction float8);
        CREATE TEMP TABLE answer (anchor_id bigint, rank bigint, object_id bigint)""")
    with db.cursor().copy("COPY roads FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(path.read_bytes())
    db.execute("DELETE FROM roads WHERE id <> ALL (%s::bigint[])", (list(traffic.edges),))
    for table in "depots", "polled", "watched":
        traffic.stage(db, traffic.scatter(CENTERS) if table == "depots" else traffic.places)
        db.execute(f"""CREATE TABLE {table} (LIKE staged INCLUDING INDEXES) WITH (fillfactor = 45);
                       INSERT INTO {table} TABLE staged""")
    db.execute(f"""UPDATE depots SET id = -id;
                   CREATE VIEW leaders AS SELECT * FROM polled WHERE id <= {CENTERS};
                   CREATE TEMP TABLE snapped AS SELECT id, edge_id, fraction FROM polled;
                   ANALYZE; SELECT cmq.create_network('town', 'roads')""")


def least_radius(db: Connection, centers: str) -> float:
    """pgRouting has no search for the k nearest, so it is told for free how far it must look."""
    radius = 100.0
    while value(db, f"SELECT count(*) FROM ({asked_together(centers, radius)}) x") < K * CENTERS:
        radius *= 1.2
    return radius * 1.05


def race(db: Connection, traffic: Traffic, centers: str, arguments: str, turns: int) -> None:
    """Each object reports in one round out of `turns`."""
    write = """UPDATE {0} SET (edge_id, fraction, geom) = (s.edge_id, s.fraction, s.geom)
               FROM staged s WHERE s.id = {0}.id"""
    db.execute(f"SELECT cmq.watch_nearest('found', 'watched', {K}, along => 'town', {arguments})")
    radius = least_radius(db, centers)
    together = asked_together(centers, radius)
    alone = [asked_together(centers, radius, f"abs(c.id) = {i + 1}") for i in range(SAMPLE)]
    searches = f"""SELECT count(*) FROM {centers} c JOIN roads e ON e.id = edge_id,
                   pgr_drivingDistance('{GRAPH}', ARRAY[source, target], {radius})
                   WHERE abs(c.id) <= {SAMPLE}"""
    seconds: dict[str, list[float]] = defaultdict(list)
    db.execute("SELECT cmq.sync()")
    for turn in range(ROUNDS):
        traffic.move()
        traffic.stage(db, traffic.places)
        db.execute(f"DELETE FROM staged WHERE (id + {turn}) % {turns} <> 0; ANALYZE staged")
        seconds["ours"].append(
            timed(lambda: (db.execute(write.format("watched")), db.execute("SELECT cmq.sync()"))))
        bare = timed(lambda: db.execute(write.format("polled")))
        seconds["bare"].append(bare)
        seconds["from positions, doubling the radius"].append(
            bare + timed(lambda: ask_unaided(db, centers == "leaders")))
        seconds["in one call, given edges and radius"].append(
            bare + timed(lambda: value(db, f"SELECT count(*) FROM ({together}) x")))
        seconds["a call a centre"].append(bare + CENTERS / SAMPLE * timed(
            lambda: [value(db, f"SELECT count(*) FROM ({sql}) x") for sql in alone]))
        seconds["the searches of those calls alone"].append(
            bare + CENTERS / SAMPLE * timed(lambda: value(db, searches)))
    pairs = check_same(db, together, "SELECT anchor_id, rank, object_id FROM found")
    check_same(db, "TABLE answer", "SELECT anchor_id, rank, object_id FROM found")
    events = value(db, "SELECT count(*) FROM found_events WHERE cause <> 'initial'")
    print(f"\nNearest along Oldenburg: k = {K}, {OBJECTS // turns:,} fixes a round from {OBJECTS:,} "
          f"objects, {CENTERS:,} {'moving' if centers == 'leaders' else 'still'} centres")
    medians = {name: statistics.median(samples) for name, samples in seconds.items()}
    note(f"continuous_mq: {medians['ours']:.3f} s a round, of which the bare UPDATE "
         f"takes {medians['bare']:.3f}; {events // ROUNDS:,} events a round")
    for name in list(seconds)[2:]:
        rounds = list(zip(seconds[name], seconds["ours"], seconds["bare"]))
        whole = [theirs / ours for theirs, ours, _ in rounds]
        net = [(theirs - bare) / (ours - bare) for theirs, ours, bare in rounds]
        note(f"pgRouting, {name}: {medians[name]:.2f} s, {spread(whole, 1)} times as long; "
             f"without the UPDATE, {spread(net, 1)}")
    note(f"{pairs:,} rows, the same from both; pgRouting searched to {radius:.0f}")
    db.execute("SELECT cmq.unwatch('found')")


def along(db: Connection) -> None:
    path = Path(os.environ.get("CMQ_DATA", "")) / "roads_oldenburg.csv"
    available = value(db, "SELECT count(*) FROM pg_available_extensions WHERE name = 'pgrouting'")
    if not path.is_file() or not available:
        print("\nskipped along: it needs pgRouting, and roads_oldenburg.csv in $CMQ_DATA")
        return
    traffic = Traffic(path)
    set_up(db, path, traffic)
    for turns in 1, 10:
        race(db, traffic, "depots", "centers => 'depots'", turns)
        race(db, traffic, "leaders",
             f"centers => 'watched', anchor_filter => 'id <= {CENTERS}'", turns)


def load(db: Connection) -> None:
    edges = 1_000_000
    db.execute(f"""CREATE TABLE grid AS
        SELECT id::bigint, y * 709 + x AS source, (y + north) * 709 + x + 1 - north AS target,
               100::float8 AS cost, 100::float8 AS reverse_cost,
               ST_MakeLine(ST_Point(8 + x * 0.001, 50 + y * 0.001, 4326),
                           ST_Point(8 + (x + 1 - north) * 0.001, 50 + (y + north) * 0.001, 4326))
                   AS geom
        FROM generate_series(0, {edges - 1}) id,
             LATERAL (SELECT id / 2 % 708, id / 2 / 708, id % 2) v (x, y, north)""")
    seconds = timed(lambda: (db.execute("SELECT cmq.create_network('grid', 'grid')"),
                             db.execute("SELECT cmq.sync()")))
    snap = "SELECT edge_id FROM cmq.snap('grid', ARRAY[ST_Point(8.0055, 50.0001, 4326)])"
    check(value(db, snap) == 10, "the nearest edge of the grid")
    print(f"\ncmq.create_network of {edges:,} straight edges in lon/lat")
    note(f"{seconds:.1f} s until cmq.sync returns; "
         f"{memory_of(db, 'grid') / edges:.0f} bytes an edge")


if __name__ == "__main__":
    cases = {"along": along, "load": load}
    if unknown := set(sys.argv[1:]) - set(cases):
        sys.exit(f"no such case: {', '.join(unknown)}. The cases are: {', '.join(cases)}")
    for case in sys.argv[1:] or cases:
        with scratch_schema() as connection:
            cases[case](connection)

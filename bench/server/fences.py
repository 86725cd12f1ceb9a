"""Geofences under bulk UPDATEs, beside the bare write, a hand-written trigger and Tile38."""

import gzip
import os
import subprocess
from pathlib import Path

import tile38
from fleet import Fleet, create_fences, create_objects, fence_join, updating
from harness import (ROUNDS, Connection, Race, check, check_same, hit_share, memory_of, note, spread,
                     timed, value, worker_bytes)

TOP = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("CMQ_DATA", ""))
SYNC = "SELECT cmq.sync(timeout => '10 min')"
TURNS = 5
ROUNDS_A_TURN = 5

# The fastest that we know how to write: one statement for each statement of the writer's.
SET_BASED_TRIGGER = f"""
    CREATE TABLE members (anchor_id integer, object_id bigint, PRIMARY KEY (object_id, anchor_id));
    CREATE TABLE members_events (seq bigserial PRIMARY KEY, at timestamptz DEFAULT now(), kind text,
                                 anchor_id integer, object_id bigint);
    INSERT INTO members {fence_join('triggered')};
    ANALYZE members;
    CREATE FUNCTION follow() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off AS $$
    BEGIN
        WITH now (anchor_id, object_id) AS MATERIALIZED ({fence_join('moved')}),
        before AS MATERIALIZED (SELECT m.* FROM moved JOIN members m ON m.object_id = moved.id),
        gone AS (DELETE FROM members WHERE (anchor_id, object_id) IN (TABLE before EXCEPT TABLE now)
                 RETURNING 'exit', *),
        came AS (INSERT INTO members TABLE now EXCEPT TABLE before RETURNING 'enter', *)
        INSERT INTO members_events (kind, anchor_id, object_id) TABLE gone UNION ALL TABLE came;
        RETURN NULL;
    END $$;
    CREATE TRIGGER follow AFTER UPDATE ON triggered REFERENCING NEW TABLE AS moved
    FOR EACH STATEMENT EXECUTE FUNCTION follow()"""


def engine(db: Connection) -> None:
    fleet = Fleet()
    race = Race("", len(fleet.ids))
    create_objects(db, "bare", fleet)
    for round in range(ROUNDS + 1):
        fleet.move()
        race.run({"bare": updating(db, "bare", fleet.statements())}, round == 0)
    output = subprocess.run([TOP / "build/bin/bench-engine"], check=True, capture_output=True).stdout
    rows = [[float(word) for word in line.split()] for line in output.splitlines()]
    print("\nThe engine alone, city workload")
    note(f"{spread([1 / row[0] / race.rate('bare') for row in rows], 1)} times the rate of a bare UPDATE")
    note(f"10 times the objects and fences: {spread([row[1] / row[0] for row in rows])} times the "
         f"time a fix, {rows[-1][3] / rows[-1][2]:.1f} times the memory")


def city(db: Connection) -> None:
    fleet = Fleet()
    race = Race("Fences, city workload: 100,000 objects, 10,000 fences", len(fleet.ids) * ROUNDS_A_TURN)
    create_fences(db)
    for table in "bare", "watched", "triggered":
        create_objects(db, table, fleet)
    db.execute(SET_BASED_TRIGGER)
    db.execute("SELECT cmq.watch_within('inside', 'watched', areas => 'fences')")
    with tile38.running() as rival:
        if rival:
            rival.pipeline(tile38.positions(fleet))()
            rival.watch(db)
        for turn in range(TURNS + 1):
            statements, commands = [], []
            for _ in range(ROUNDS_A_TURN if turn > 0 else 1):
                fleet.move()
                statements += fleet.statements()
                commands += tile38.positions(fleet) if rival else []
            race.run({"bare UPDATE": updating(db, "bare", statements),
                      "continuous_mq": updating(db, "watched", statements, SYNC),
                      "set-based trigger": updating(db, "triggered", statements),
                      **({"Tile38": rival.pipeline(commands)} if rival else {})}, turn == 0)
        events = check_same(db, "SELECT kind, anchor_id, object_id FROM members_events",
                            "SELECT kind, anchor_id, object_id FROM inside_events WHERE cause = 'move'")
        check(not rival or rival.events(events) == events, "Tile38's number of events")
    race.report()
    if not rival:
        note("Tile38 skipped: put tile38-server on PATH, or name it in TILE38_SERVER")
    poll = timed(lambda: check_same(db, fence_join("bare"), "SELECT anchor_id, object_id FROM inside"))
    note(f"{events:,} events, the same from all; one PostGIS poll of the join takes {poll:.1f} s")
    note(f"{hit_share(db, 'watched'):.0%} of fixes stayed in their safe regions")
    note(f"memory: {memory_of(db, 'watched', 'fences') / 1e6:.1f} MB with the fences and "
         f"{value(db, 'SELECT count(*) FROM inside'):,} pairs")


def memory(db: Connection) -> None:
    """With next to no anchors or pairs. The kernel's count checks our own."""
    fleet = Fleet(1_000_000)
    create_objects(db, "watched", fleet)
    db.execute("CREATE TABLE idle (LIKE watched INCLUDING ALL); SELECT cmq.track('idle')")
    db.execute(SYNC)
    before = worker_bytes(db)
    print("\nMemory of 1,000,000 point objects, in bytes an object")
    for call in "within('one', 'watched', ST_MakeEnvelope(8, 50, 8.01, 50.01))", \
                "nearest('ten', 'watched', 10, ST_Point(8.3, 50.2))":
        db.execute(f"SELECT cmq.watch_{call}")
        fleet.move()
        updating(db, "watched", fleet.statements(), SYNC)()
        note(f"{call.split('(')[0]}: {memory_of(db, 'watched') / 1e6:.0f}, worker and shared together; "
             f"the worker's private memory grew by {(worker_bytes(db) - before) / 1e6:.0f}")


def against_bare(db: Connection, title: str, fleet: Fleet, kind: str = "geometry") -> None:
    race = Race(title, len(fleet.ids))
    for table in "bare", "watched":
        create_objects(db, table, fleet, kind)
    db.execute("SELECT cmq.watch_within('inside', 'watched', areas => 'fences')")
    for round in range(ROUNDS + 1):
        fleet.move()
        statements = fleet.statements()
        race.run({"bare UPDATE": updating(db, "bare", statements),
                  "continuous_mq": updating(db, "watched", statements, SYNC)}, round == 0)
    db.execute(f"CREATE INDEX ON watched USING gist ((geom::geometry::{kind})); ANALYZE watched")
    check(value(db, "SELECT count(*) FROM cmq.verify('inside')") == 0, title)
    race.report()
    events = value(db, "SELECT count(*) FROM inside_events WHERE cause = 'move'")
    note(f"{events / (ROUNDS + 1) / len(fleet.ids):.2f} events a fix; "
         f"{hit_share(db, 'watched'):.0%} of fixes stayed in their safe regions")


def depots(db: Connection) -> None:
    fleet = Fleet()
    fleet.gather_at_depots(5, 0.8, 150)
    create_fences(db)
    against_bare(db, "Fences, with 80 % of the objects at five depots", fleet)


def geography(db: Connection) -> None:
    create_fences(db)
    against_bare(db, "Fences, city workload on geography", Fleet(), "geography")


def load(db: Connection, table: str, name: str) -> bool:
    if not (DATA / name).exists():
        print(f"\n{name} skipped: set CMQ_DATA to the directory that holds it")
        return False
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(gzip.decompress((DATA / name).read_bytes()) if name.endswith(".gz")
                   else (DATA / name).read_bytes())
    return True


def load_fences(db: Connection, name: str) -> bool:
    db.execute("CREATE TABLE fences (id serial PRIMARY KEY, name text, geom geometry(Geometry, 4326))")
    db.execute("CREATE INDEX ON fences USING gist (geom)")
    return load(db, "fences (name, geom)", name)


def countries(db: Connection) -> None:
    if load_fences(db, "polygons_ne_countries_50m.csv.gz"):
        against_bare(db, "Fences: 241 countries, and objects that move 1 km a round",
                     Fleet(box=(-170, -60, 170, 75), stride=1000))

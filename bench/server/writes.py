"""Other ways of writing: COPY into a log, single-row transactions, and one write at a time."""

import select
import statistics
import struct
import subprocess
import time
from collections.abc import Callable

import numpy as np

from fences import SYNC, load, load_fences
from fleet import Fleet, create_fences, create_objects, fence_join
from harness import ROUNDS, Connection, Race, check, check_same, connect, note, timed, value

LOG = "(id bigint, at timestamptz, geom geometry(Point, 4326))"
TRACK_LOG = """SELECT cmq.track('watched', id_column => 'id', time_column => 'at', history => true),
                      cmq.watch_within('inside', 'watched', areas => 'fences')"""
CLIENTS = 8
TRANSACTIONS = 2500


def binary_copy(fleet: Fleet, second: int) -> bytes:
    rows = np.empty(len(fleet.ids), dtype=[
        ("head", "V6"), ("id", ">i8"), ("at_size", ">i4"), ("at", ">i8"), ("point", "V13"),
        ("x", "<f8"), ("y", "<f8")])
    rows["head"] = np.void(struct.pack(">hi", 3, 8))
    rows["point"] = np.void(struct.pack(">i", 25) + bytes.fromhex("0101000020e6100000"))
    rows["id"], rows["at_size"], rows["at"] = fleet.ids, 8, second * 1_000_000
    rows["x"], rows["y"] = fleet.x, fleet.y
    return b"PGCOPY\n\xff\r\n\0" + bytes(8) + rows.tobytes() + b"\xff\xff"


def copying(db: Connection, table: str, files: list[bytes], then: str = "") -> Callable[[], None]:
    def work() -> None:
        for data in files:
            with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT binary)") as copy:
                copy.write(data)
        if then:
            db.execute(then)
    return work


def copy(db: Connection) -> None:
    fleet, files_a_round = Fleet(), 5
    race = Race("Fences, COPY into a history table: five files of 100,000 fixes",
                len(fleet.ids) * files_a_round)
    create_fences(db)
    db.execute(f"CREATE TABLE bare {LOG}; CREATE TABLE watched {LOG}; {TRACK_LOG}")
    for round in range(ROUNDS + 1):
        files = []
        for second in range(round * files_a_round, (round + 1) * files_a_round):
            fleet.move()
            files.append(binary_copy(fleet, second))
        race.run({"bare COPY": copying(db, "bare", files),
                  "continuous_mq": copying(db, "watched", files, SYNC)}, round == 0)
    check_same(db, fence_join("(SELECT * FROM bare WHERE at = (SELECT max(at) FROM bare))"),
               "SELECT anchor_id, object_id FROM inside")
    race.report()


def tracks(db: Connection) -> None:
    db.execute("CREATE TABLE file (id bigint, at timestamptz, lon float8, lat float8, speed text, kind text)")
    if not (load(db, "file", "tracks_bus_austin.csv.gz")
            and load_fences(db, "polygons_austin_neighbourhoods.csv")):
        return
    race = Race("Fences: a day of Austin's buses, copied into a history table",
                value(db, "SELECT count(*) FROM file"))
    with db.cursor().copy("COPY (SELECT id, at, ST_Point(lon, lat, 4326) FROM file) "
                          "TO STDOUT (FORMAT binary)") as source:
        day = b"".join(source)
    db.execute(f"CREATE TABLE bare {LOG}; CREATE TABLE watched {LOG}; {TRACK_LOG}")
    for round in range(ROUNDS + 1):
        db.execute("TRUNCATE bare, watched")
        db.execute(SYNC)
        race.run({"bare COPY": copying(db, "bare", [day]),
                  "continuous_mq": copying(db, "watched", [day], SYNC)}, round == 0)
    enters = value(db, "SELECT count(*) FROM inside_events WHERE kind = 'enter'")
    check(enters == 10_213 * (ROUNDS + 1), f"{enters} enters")
    race.report()


def single_rows(db: Connection) -> None:
    def clients(table: str, seed: int, then: str = "SELECT") -> Callable[[], object]:
        script = ("\\set id random(1, 100000)\n\\set turn random(0, 6283) / 1000.0\n"
                  f"UPDATE bench.{table} SET geom = ST_Point(ST_X(geom) + 0.000197 * sin(:turn), "
                  "ST_Y(geom) + 0.000126 * cos(:turn), 4326) WHERE id = :id;")
        return lambda: (subprocess.run(
            ["pgbench", "-n", "-M", "prepared", "-c", str(CLIENTS), "-t", str(TRANSACTIONS),
             f"--random-seed={seed}", "-f", "-"], input=script.encode(), check=True,
            capture_output=True), db.execute(then))

    race = Race(f"Fences, single-row transactions from {CLIENTS} clients", CLIENTS * TRANSACTIONS)
    create_fences(db)
    for table in "bare", "watched":
        create_objects(db, table, Fleet())
    db.execute("SELECT cmq.watch_within('inside', 'watched', areas => 'fences')")
    for round in range(ROUNDS + 1):
        race.run({"bare UPDATE": clients("bare", round + 1),
                  "continuous_mq": clients("watched", round + 1, SYNC)}, round == 0)
    check_same(db, fence_join("bare"), "SELECT anchor_id, object_id FROM inside")
    race.report()


def latency(db: Connection) -> None:
    create_fences(db)
    for table in "bare", "watched":
        create_objects(db, table, Fleet())
    db.execute("""
        CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN PERFORM pg_notify('inside', NEW.id::text); RETURN NULL; END $$;
        CREATE TRIGGER shout AFTER UPDATE ON bare FOR EACH ROW EXECUTE FUNCTION shout();
        INSERT INTO fences VALUES (-1, ST_MakeEnvelope(0, 0, 1, 1, 4326));
        SELECT cmq.watch_within('inside', 'watched', areas => 'fences')""")
    db.execute(SYNC)
    listener = connect()
    listener.execute("LISTEN inside")

    def write_and_hear(table: str, x: float) -> None:
        db.execute(f"UPDATE {table} SET geom = ST_Point(%s, 0.5, 4326) WHERE id = 1", [x], prepare=True)
        while not listener.pgconn.notifies():
            check(select.select([listener.fileno()], [], [], 10)[0] != [], "no notification came")
            listener.pgconn.consume_input()

    samples: dict[str, list[float]] = {"bare": [], "watched": []}
    for turn in range(1000):
        for table, taken in samples.items():
            time.sleep(0.003)
            taken.append(timed(lambda: write_and_hear(table, 0.5 + turn % 2)))
    listener.close()
    base = statistics.median(samples["bare"])
    print("\nFrom a write's start to its NOTIFY, on a quiet server: 1,000 writes")
    note(f"a write that notifies by itself: median {base * 1e3:.2f} ms")
    note(f"continuous_mq: median {statistics.median(samples['watched']) / base:.1f} times that, 99th "
         f"percentile {statistics.quantiles(samples['watched'], n=100)[98] / base:.1f} times")

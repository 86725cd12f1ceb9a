"""100,000 guided objects: `devices.py [PROTOCOL | live]...` runs some cases, or with none all."""

import subprocess
import sys
import tempfile
from pathlib import Path

from fleet import Fleet, create_fences, create_objects, fence_join, updating
from harness import Connection, Race, check, check_same, memory_of, note, scratch_schema, timed, value

TOP = Path(__file__).resolve().parents[2]
SYNC = "SELECT cmq.sync(timeout => '10 min')"
PROTOCOLS = ["interval", "circle", "rectangle", "adaptive", "grid", "fences"]
ROUNDS = 3
LIVE_SECONDS = 30


def capacity(db: Connection, protocol: str) -> None:
    """Every object reports in every round, whatever its guidance says."""
    fleet = Fleet()
    race = Race(f"Protocol {protocol}: 100,000 objects, 10,000 fences", len(fleet.ids))
    for table in "unguided", "guided":
        create_objects(db, table, fleet)
        db.execute(f"SELECT cmq.watch_within('{table}_inside', '{table}', areas => 'fences')")
    db.execute(SYNC)
    db.execute(f"SELECT cmq.guide('guided', '{protocol}', speed_bound => 15)")
    first = timed(lambda: db.execute(SYNC))
    for _ in range(ROUNDS):
        fleet.move()
        statements = fleet.statements()
        race.run({table: updating(db, table, statements, SYNC) for table in ("unguided", "guided")}, False)
    check(value(db, "SELECT count(*) FROM guided_guidance") == len(fleet.ids), "a row for each device")
    check_same(db, "SELECT anchor_id, object_id FROM guided_inside",
               "SELECT anchor_id, object_id FROM unguided_inside")
    race.report()
    note(f"first guidance for all in {first:.1f} s; "
         f"{value(db, 'SELECT avg(length(payload)) FROM guided_guidance'):.0f} bytes a payload; "
         f"memory {memory_of(db, 'guided') / 1e6:.0f} MB, unguided {memory_of(db, 'unguided') / 1e6:.0f} MB")


def live(db: Connection) -> None:
    """The example gateway, with devices that drive at 14 m/s and look at their position each second."""
    db.execute((TOP / "examples/gateway/setup.sql").read_text())
    db.execute("SELECT cmq.watch_within('inside', 'vehicles', areas => 'fences')")
    db.execute("SELECT cmq.guide('vehicles', speed_bound => 15, delay => '1 s', max_payload => 600)")
    db.execute(SYNC)
    print(f"\nLive: 100,000 devices for {LIVE_SECONDS} s, 10,000 fences", flush=True)
    with tempfile.NamedTemporaryFile() as positions:
        command = [str(TOP / "build/bin/gateway"), "-n", "100000", "-k", "43", "-t", str(LIVE_SECONDS),
                   "-o", positions.name, "options=-csearch_path=bench,public"]
        with subprocess.Popen(command) as gateway:
            lags = []
            while gateway.poll() is None:
                db.execute("SELECT pg_sleep(0.5)")
                lags.append(value(db, "SELECT max(lag) FROM cmq.stats").total_seconds())
        check(gateway.returncode == 0, "the fleet did not fall quiet")
        db.execute("CREATE TABLE truth (id integer, lon float8, lat float8, geom geometry "
                   "GENERATED ALWAYS AS (ST_Point(lon, lat, 4326)) STORED)")
        with db.cursor().copy("COPY truth (id, lon, lat) FROM STDIN (FORMAT csv)") as copy:
            copy.write(positions.read())
    pairs = check_same(db, fence_join("truth"), "SELECT anchor_id, object_id FROM inside")
    note(f"all {pairs:,} pairs are those of the true positions; memory {memory_of(db, 'vehicles') / 1e6:.0f} MB")
    note(f"lag: median {sorted(lags)[len(lags) // 2]:.2f} s, at most {max(lags):.2f} s")


def main() -> None:
    cases = sys.argv[1:] or [*PROTOCOLS, "live"]
    if not set(cases) <= {*PROTOCOLS, "live"}:
        raise SystemExit(__doc__)
    for case in cases:
        with scratch_schema() as db:
            create_fences(db)
            if case == "live":
                live(db)
            else:
                capacity(db, case)


if __name__ == "__main__":
    main()

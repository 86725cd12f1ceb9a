"""Many queries on one table, and a restart with many objects."""

import os
import subprocess

from fences import SYNC
from fleet import Fleet, create_fences, create_objects, fence_join, grown, updating
from harness import ROUNDS, Connection, Race, check, check_same, connect, note, timed, value


def many_queries(db: Connection) -> None:
    fleet = Fleet()
    race = Race("1,000 fences as one query, and as 1,000 queries", len(fleet.ids))
    create_fences(db, 1000)
    for table in "shared", "separate":
        create_objects(db, table, fleet)
    db.execute("SELECT cmq.watch_within('inside', 'shared', areas => 'fences')")
    for first in range(0, 1000, 100):
        db.execute("SELECT count(cmq.watch_within('q' || id, 'separate', area => geom)) FROM fences "
                   f"WHERE id BETWEEN {first} AND {first + 99}")
    db.execute(SYNC)
    for round in range(ROUNDS + 1):
        fleet.move()
        statements = fleet.statements()
        race.run({"one query": updating(db, "shared", statements, SYNC),
                  "1,000 queries": updating(db, "separate", statements, SYNC)}, round == 0)
    check_same(db, "SELECT anchor_id, object_id FROM inside",
               " UNION ALL ".join(f"SELECT {n}, object_id FROM q{n}" for n in range(1000)))
    race.report()


def restart(db: Connection) -> None:
    fleet = Fleet(1_000_000, grown(10))
    create_fences(db, 100_000, grown(10))
    create_objects(db, "watched", fleet)
    db.execute("SELECT cmq.watch_within('inside', 'watched', areas => 'fences')")
    for _ in range(2):
        fleet.move()
        updating(db, "watched", fleet.statements(), SYNC)()
    poll = timed(lambda: value(db, f"SELECT count(*) FROM ({fence_join('watched')}) p"))
    last_seq = value(db, "SELECT last_seq FROM cmq.queries")
    subprocess.run(["bash", os.environ["CMQ_RESTART"]], check=True)
    with connect() as again:
        live = timed(lambda: again.execute(SYNC))
        check(value(again, "SELECT last_seq FROM cmq.queries") == last_seq, "the restart raised events")
        check_same(again, fence_join("watched"), "SELECT anchor_id, object_id FROM inside")
    print("\nRestart with 1,000,000 objects and 100,000 fences")
    note(f"live again in {live:.1f} s: {live / poll:.2f} of the {poll:.1f} s that one poll takes")

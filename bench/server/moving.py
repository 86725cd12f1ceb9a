"""Queries whose anchors move, beside the bare write and PostGIS polling."""

from fences import SYNC
from fleet import Fleet, create_objects, updating
from harness import ROUNDS, Connection, Race, check_same, hit_share, memory_of, note, value

# Polling takes the index on geometry, which is cheaper to keep than one on geography, to find
# candidates, and then measures on the spheroid. 50 m is under 0.00071 degrees here.
NEAR_POLL = """
    SELECT a.id, o.id FROM polled a JOIN polled o ON o.geom && ST_Expand(a.geom, 0.00071, 0.00045)
    WHERE a.id <> o.id AND ST_DWithin(a.geom::geography, o.geom::geography, 50)"""

NEAREST_POLL = """
    SELECT a.id, n.* FROM polled a, LATERAL (
        SELECT row_number() OVER (ORDER BY ST_Distance(a.geom::geography, c.geom::geography), c.id), c.id
        FROM (SELECT * FROM polled o WHERE o.id <> a.id ORDER BY o.geom <-> a.geom LIMIT 40) c
        ORDER BY 1 LIMIT 10) n
    WHERE a.id % 100 = 0"""


def race_with_polling(db: Connection, title: str, call: str, columns: str, poll: str) -> None:
    fleet = Fleet()
    race = Race(title, len(fleet.ids))
    for table in "bare", "watched", "polled":
        create_objects(db, table, fleet)
    db.execute("CREATE INDEX ON polled USING gist (geom); ANALYZE polled")
    db.execute(f"SELECT cmq.{call}")
    for round in range(ROUNDS + 1):
        fleet.move()
        statements = fleet.statements()
        race.run({"bare UPDATE": updating(db, "bare", statements),
                  "continuous_mq": updating(db, "watched", statements, SYNC),
                  "PostGIS, polled once a round":
                      updating(db, "polled", statements, f"SELECT count(*) FROM ({poll}) p")}, round == 0)
    pairs = check_same(db, poll, f"SELECT {columns} FROM found")
    race.report()
    events = value(db, "SELECT count(*) FROM found_events WHERE cause <> 'initial'")
    note(f"{pairs:,} pairs, the same from both; {events / (ROUNDS + 1) / len(fleet.ids):.2f} events a "
         f"fix; {hit_share(db, 'watched'):.0%} of fixes stayed in their safe regions")
    note(f"memory: {memory_of(db, 'watched') / 1e6:.1f} MB with anchors and pairs")


def near(db: Connection) -> None:
    race_with_polling(db, "Near: every object against every other, 50 m",
                      "watch_near('found', 'watched', 50, centers => 'watched')",
                      "anchor_id, object_id", NEAR_POLL)


def nearest(db: Connection) -> None:
    race_with_polling(db, "Nearest: k = 10, with 1,000 of the objects as centres",
                      "watch_nearest('found', 'watched', 10, centers => 'watched', "
                      "anchor_filter => 'id % 100 = 0')", "anchor_id, rank, object_id", NEAREST_POLL)

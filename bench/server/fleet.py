"""The city workload: points that move 14 m a round on slowly turning headings, and fences."""

from collections.abc import Callable

import numpy as np
from psycopg import pq

from harness import Connection, Floats, binary_array, check

CITY = (8.0, 50.0, 8.6, 50.4)
METRES_A_DEGREE = 111_200.0
ROWS_A_STATEMENT = 1000

Box = tuple[float, float, float, float]
Statements = list[list[bytes]]


def grown(factor: float) -> Box:
    """The city with so many times its area."""
    west, south, east, north = CITY
    side = factor ** 0.5
    return west, south, west + (east - west) * side, south + (north - south) * side


def offset(x: Floats, y: Floats, metres: Floats | float, heading: Floats) -> tuple[Floats, Floats]:
    degrees = metres / METRES_A_DEGREE
    return x + degrees * np.sin(heading) / np.cos(np.radians(y)), y + degrees * np.cos(heading)


class Fleet:
    def __init__(self, count: int = 100_000, box: Box = CITY, stride: float = 14.0) -> None:
        self.random = np.random.default_rng(1)
        self.ids = np.arange(1, count + 1, dtype=np.int64)
        self.x = self.random.uniform(box[0], box[2], count)
        self.y = self.random.uniform(box[1], box[3], count)
        self.heading = self.random.uniform(0, 2 * np.pi, count)
        self.stride = stride

    def gather_at_depots(self, depots: int, share: float, metres: float) -> None:
        chosen = self.random.random(len(self.ids)) < share
        depot = self.random.integers(0, depots, len(self.ids))
        x, y = offset(self.x[depot], self.y[depot], self.random.normal(0, metres, len(depot)),
                      self.heading)
        self.x, self.y = np.where(chosen, x, self.x), np.where(chosen, y, self.y)

    def move(self) -> None:
        self.heading += self.random.normal(0, 0.1, len(self.ids))
        self.x, self.y = offset(self.x, self.y, self.stride, self.heading)

    def statements(self, rows: int = ROWS_A_STATEMENT) -> Statements:
        return [[binary_array(column[first:first + rows])
                 for column in (self.ids, self.x, self.y)]
                for first in range(0, len(self.ids), rows)]


ROWS = "unnest($1::bigint[], $2::float8[], $3::float8[]) AS m (id, x, y)"


def send(db: Connection, name: str, statements: Statements) -> None:
    for arrays in statements:
        result = db.pgconn.exec_prepared(name.encode(), arrays, [1] * len(arrays))
        check(result.status == pq.ExecStatus.COMMAND_OK, result.error_message.decode())


def create_objects(db: Connection, table: str, fleet: Fleet, kind: str = "geometry") -> None:
    db.execute(f"CREATE TABLE {table} (id bigint PRIMARY KEY, geom {kind}(Point, 4326)) "
               "WITH (fillfactor = 70)")
    db.pgconn.prepare(f"fill_{table}".encode(),
                      f"INSERT INTO {table} SELECT id, ST_Point(x, y, 4326) FROM {ROWS}".encode())
    db.pgconn.prepare(table.encode(), f"UPDATE {table} o SET geom = ST_Point(x, y, 4326) "
                                      f"FROM {ROWS} WHERE o.id = m.id".encode())
    send(db, f"fill_{table}", fleet.statements())
    db.execute(f"VACUUM ANALYZE {table}")


def updating(db: Connection, table: str, statements: Statements,
             then: str = "") -> Callable[[], None]:
    """One round of UPDATEs, and then the SQL that has the answer."""
    def work() -> None:
        send(db, table, statements)
        if then:
            db.execute(then)
    return work


def create_fences(db: Connection, count: int = 10_000, box: Box = CITY) -> None:
    """Star-shaped 32-gons of radius 100 to 500 m, each vertex at 70 to 100 % of it."""
    random = np.random.default_rng(2)
    metres = random.uniform(100, 500, (count, 1)) * random.uniform(0.7, 1, (count, 32))
    x, y = offset(random.uniform(box[0], box[2], (count, 1)), random.uniform(box[1], box[3], (count, 1)),
                  metres, np.linspace(0, 2 * np.pi, 32, endpoint=False))
    rings = np.stack([x, y], axis=2)[:, [*range(32), 0]].astype("<f8")
    header = "0103000020e61000000100000021000000"
    db.execute("CREATE TABLE fences (id integer PRIMARY KEY, geom geometry(Polygon, 4326))")
    with db.cursor().copy("COPY fences FROM STDIN") as copy:
        for number, ring in enumerate(rings):
            copy.write(f"{number}\t{header}{ring.tobytes().hex()}\n")
    db.execute("CREATE INDEX ON fences USING gist (geom); ANALYZE fences")


def fence_join(table: str) -> str:
    return f"SELECT f.id, o.id FROM {table} o JOIN fences f ON ST_Intersects(f.geom, o.geom)"

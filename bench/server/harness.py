"""Timing, checking and reporting, for contenders that take turns in one run."""

import statistics
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import numpy.typing as npt
import psycopg

Connection = psycopg.Connection[tuple[Any, ...]]
Floats = npt.NDArray[np.float64]

ROUNDS = 7
WAL_FILES = 96


def connect() -> Connection:
    return psycopg.connect(autocommit=True, options="-c search_path=bench,public "
                           "-c client_min_messages=warning -c plan_cache_mode=force_generic_plan")


def recycle_wal(db: Connection) -> None:
    """A server that has run for a while reuses its WAL files. A new one would zero each as it goes."""
    for _ in range(WAL_FILES - value(db, "SELECT count(*) FROM pg_ls_waldir()")):
        db.execute("SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()")
    db.execute("CHECKPOINT")


@contextmanager
def scratch_schema() -> Iterator[Connection]:
    with connect() as db:
        db.execute("CREATE EXTENSION IF NOT EXISTS continuous_mq CASCADE")
        recycle_wal(db)
        db.execute("CREATE SCHEMA bench")
        yield db
    with connect() as db:
        db.execute("DROP SCHEMA bench CASCADE")
        db.execute("VACUUM")


def value(db: Connection, sql: str) -> Any:
    return db.execute(sql).fetchall()[0][0]


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def check(holds: bool, what: str) -> None:
    if not holds:
        raise SystemExit(f"wrong answer: {what}")


def check_same(db: Connection, one: str, other: str) -> int:
    """Stops the run unless two SELECTs give the same rows. Returns their number."""
    count, different = db.execute(f"""
        WITH a AS ({one}), b AS ({other})
        SELECT (SELECT count(*) FROM a), count(*)
        FROM ((TABLE a EXCEPT ALL TABLE b) UNION ALL (TABLE b EXCEPT ALL TABLE a)) x
        """).fetchall()[0]
    check(count > 0 and different == 0, f"{different} of {count} rows differ between\n{one}\n{other}")
    return int(count)


def binary_array(values: npt.NDArray[Any]) -> bytes:
    """A bigint[] or float8[] as the server receives it, so that the client costs next to nothing."""
    is_float = values.dtype == np.float64
    items = np.empty(len(values), dtype=[("size", ">i4"), ("value", ">f8" if is_float else ">i8")])
    items["size"] = 8
    items["value"] = values
    return struct.pack(">5i", 1, 0, 701 if is_float else 20, len(values), 1) + items.tobytes()


def spread(samples: Sequence[float], digits: int = 2) -> str:
    return (f"{statistics.median(samples):.{digits}f} "
            f"({min(samples):.{digits}f} to {max(samples):.{digits}f})")


class Race:
    """The seconds that each contender took in each round. The first is the baseline."""

    reported: list["Race"] = []

    def __init__(self, title: str, fixes: int) -> None:
        self.title = title
        self.fixes = fixes
        self.seconds: dict[str, list[float]] = {}

    def run(self, turns: dict[str, Callable[[], object]], warming_up: bool) -> None:
        for name, work in turns.items():
            taken = timed(work)
            if not warming_up:
                self.seconds.setdefault(name, []).append(taken)

    def rate(self, name: str) -> float:
        return self.fixes / statistics.median(self.seconds[name])

    def ratios(self, name: str) -> list[float]:
        baseline = next(iter(self.seconds.values()))
        return [base / own for base, own in zip(baseline, self.seconds[name])]

    def report(self) -> None:
        Race.reported.append(self)
        baseline = next(iter(self.seconds))
        print(f"\n{self.title}\n  {'':38}{'fixes/s':>10}   of {baseline}: median (range)")
        for name in self.seconds:
            print(f"  {name:38}{self.rate(name):10,.0f}   {spread(self.ratios(name))}", flush=True)


def note(text: str) -> None:
    print(f"  {text}", flush=True)


def memory_of(db: Connection, *tables: str) -> int:
    names = ", ".join(f"'{table}'::regclass" for table in tables)
    return int(value(db, f"SELECT sum(memory_bytes) FROM cmq.stats WHERE objects IN ({names})"))


def worker_bytes(db: Connection) -> int:
    """The private memory of the extension's worker, as the kernel counts it."""
    status = value(db, "SELECT pg_read_file('/proc/' || pid || '/status') FROM pg_stat_activity "
                       "WHERE backend_type = 'continuous_mq worker'")
    return int(status.split("RssAnon:")[1].split()[0]) * 1024


def hit_share(db: Connection, table: str) -> float:
    return float(value(db, "SELECT safe_region_hits::float8 / fixes FROM cmq.stats "
                           f"WHERE objects = '{table}'::regclass"))

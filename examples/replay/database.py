"""The replay itself: a history table on a data clock, and one query."""
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import psycopg

from .fences import Fence
from .report import Problem, Report, Skip, say
from .settings import Settings
from .tracks import Fix

Connection = psycopg.Connection[tuple[Any, ...]]

BATCH = 20_000
PROGRESS_SECONDS = 2

SETUP = """
    CREATE EXTENSION IF NOT EXISTS continuous_mq CASCADE;
    DROP SCHEMA IF EXISTS replay CASCADE;
    CREATE SCHEMA replay;
    SET search_path = replay, public;
    SET timezone = 'UTC';
    CREATE TABLE fixes (id text, at timestamptz, lon float8, lat float8);
    CREATE TABLE fences (id integer PRIMARY KEY, geom geometry(MultiPolygon, 4326))"""


class Event(NamedTuple):
    time: datetime
    kind: str
    cause: str
    object: str
    fence: int
    lon: float
    lat: float


def connect() -> Connection:
    connection = psycopg.connect(autocommit=True, client_encoding="UTF8")
    connection.execute(SETUP)
    return connection


def watch(connection: Connection, settings: Settings) -> None:
    """The server's own clock has no say in a replay, so no fix is too far ahead of it."""
    try:
        connection.execute(
            """SELECT cmq.track('fixes', id_column => 'id', time_column => 'at', lon_column => 'lon',
                                lat_column => 'lat', history => true, clock => 'data',
                                max_clock_skew => '1000 years', expire_after => %s)""", [settings.expire_after or None])
        connection.execute(
            "SELECT cmq.watch_within('visits', 'fixes', areas => 'fences', margin => %s, dwell => %s, notify => 'off')",
            [settings.margin or None, settings.dwell or None])
    except psycopg.DataError as error:
        raise Problem(error.diag.message_primary or str(error),
                      "MARGIN is in metres. DWELL and EXPIRE_AFTER are lengths of time, such as 5min.") from error


def load_fences(connection: Connection, fences: list[Fence], report: Report) -> list[Fence]:
    """Returns those that are valid."""
    with connection.cursor().copy("COPY fences FROM STDIN") as copy:
        for fence in fences:
            copy.write_row((fence.number, fence.area.ExportToWkb().hex()))
    faults: dict[int, str] = {number: fault for number, fault in connection.execute(
        """DELETE FROM fences WHERE cmq.shape_problem(geom, true, false) IS NOT NULL
           RETURNING id, cmq.shape_problem(geom, true, false)""")}
    for fence in fences:
        if fence.number in faults:
            report.skip(fence.place, Skip("the shape is not valid", f"{fence.name}: {faults[fence.number]}"))
    return [fence for fence in fences if fence.number not in faults]


def batches(fixes: list[Fix]) -> Iterator[list[Fix]]:
    """Fixes of the same time stay together, as one step."""
    start = 0
    while start < len(fixes):
        end = start + BATCH
        while end < len(fixes) and fixes[end].time == fixes[end - 1].time:
            end += 1
        yield fixes[start:end]
        start = end


def load_fixes(connection: Connection, fixes: list[Fix]) -> None:
    done, told = 0, time.monotonic()
    for batch in batches(fixes):
        with connection.cursor().copy("COPY fixes FROM STDIN") as copy:
            for fix in batch:
                copy.write_row((fix.id, fix.time, fix.lon, fix.lat))
        connection.execute("SELECT cmq.sync('visits', '1 day')")
        done += len(batch)
        if done == len(fixes) or time.monotonic() > told + PROGRESS_SECONDS:
            say(f"Replayed {done:,} of {len(fixes):,} fixes")
            told = time.monotonic()
    for reason, in connection.execute("SELECT reason FROM cmq.rejected LIMIT 1"):
        raise Problem(f"the extension rejected a row: {reason}", "Mend or remove that row.")


def events(connection: Connection) -> Iterator[Event]:
    last_seq = 0
    while rows := connection.execute(
            """SELECT seq, at, kind, cause, object_id, anchor_id, ST_X(geom), ST_Y(geom)
               FROM visits_events WHERE seq > %s ORDER BY seq LIMIT %s""", [last_seq, BATCH]).fetchall():
        last_seq = rows[-1][0]
        yield from (Event._make(row[1:]) for row in rows)

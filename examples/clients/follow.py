"""Follows a continuous query with no loss or repeat. docs/clients.md tells how.

As a program, it prints the updates as lines of JSON. PGHOST and its kin name the database.
"""
import argparse
import json
import select
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import psycopg
from psycopg.rows import dict_row
from psycopg.sql import SQL, Identifier, Literal

Row = dict[str, Any]


class Update(NamedTuple):
    """A snapshot replaces all that the reader holds, and events change it. Either brings it to seq."""
    seq: int
    snapshot: list[Row] | None
    events: list[Row]


def describe(db: psycopg.Connection[Row], name: str) -> Row:
    query = db.execute("SELECT name, events, channel, first_seq, last_seq FROM cmq.queries"
                       " WHERE name = %s::regclass::text", [name]).fetchone()
    if query is None:
        raise LookupError(f"{name} is not a continuous query that you may read")
    return query


def read(db: psycopg.Connection[Row], name: str, seq: int | None) -> Update:
    """The next events after seq, or a snapshot if there is no going on from there."""
    with db.transaction():
        # The view and the tables must be seen at one moment.
        db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
        query = describe(db, name)  # its table names come quoted
        if seq is None or not query["first_seq"] - 1 <= seq <= query["last_seq"]:
            return Update(query["last_seq"], db.execute(SQL("SELECT * FROM ") + SQL(query["name"])).fetchall(), [])
        events = db.execute(SQL("SELECT * FROM {} WHERE seq > {} ORDER BY seq LIMIT 1000")
                            .format(SQL(query["events"]), Literal(seq))).fetchall()
        return Update(seq + len(events), None, events)


def listen(db: psycopg.Connection[Row], name: str, seq: int | None) -> Iterator[Update]:
    # A notification that arrives during a read goes to the handler, and would not end the select().
    heard: list[psycopg.Notify] = []
    db.add_notify_handler(heard.append)

    channel = describe(db, name)["channel"]
    if channel is None:
        raise LookupError(f"{name} has notify => 'off'")
    db.execute(SQL("LISTEN {}").format(Identifier(channel)))
    while True:
        heard.clear()
        update = read(db, name, seq)
        seq = update.seq
        if update.snapshot is not None or update.events:
            yield update
        elif not heard:
            select.select([db], [], [])


def follow(conninfo: str, name: str, seq: int | None = None) -> Iterator[Update]:
    """Every update after seq, for ever. With no seq, the first is a snapshot."""
    while True:
        try:
            with psycopg.connect(conninfo, autocommit=True, row_factory=dict_row, prepare_threshold=None,
                                 keepalives_idle=10) as db:
                for update in listen(db, name, seq):
                    yield update
                    seq = update.seq
        except psycopg.OperationalError as error:
            print(f"{str(error).strip()}; connecting again", file=sys.stderr)
        time.sleep(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("query")
    parser.add_argument("seq", nargs="?", type=int, help="the last one that you have dealt with")
    arguments = parser.parse_args()
    try:
        for update in follow("", arguments.query, arguments.seq):
            print(json.dumps(update._asdict(), default=str), flush=True)
    except (LookupError, psycopg.Error) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()

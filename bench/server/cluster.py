"""CPU time and memory of each server of a Citus cluster, beside one server without Citus."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from fences import SYNC
from fleet import ROWS, Fleet, Statements, create_fences, send
from harness import Floats, check, note, spread, value, worker_bytes
from servers import Server, cluster, server

SHARDS = 4
STATEMENTS_A_ROUND = 10

# Nodes, objects and rounds: one fleet on more and more nodes, and then one that grows with them.
CASES = {
    "1": (1, 100_000, 11),
    "2": (2, 100_000, 11),
    "4": (4, 100_000, 11),
    "2-full": (2, 200_000, 5),
    "4-full": (4, 400_000, 5),
}

# By the table that each watches. The last is left bare, to show what the write itself costs.
CALLS = {
    "fenced": "watch_within('fenced_result', 'fenced', areas => 'fences')",
    "ranked": "watch_nearest('ranked_result', 'ranked', 10, centers => 'depots')",
    "bare": None,
}


def statements_of(fleet: Fleet) -> Statements:
    return fleet.statements(len(fleet.ids) // STATEMENTS_A_ROUND)


@dataclass
class Site:
    """One server, or a coordinator and its nodes, with the CPU seconds of each in each turn."""

    servers: list[Server]
    seconds: dict[str, list[list[float]]] = field(default_factory=dict)

    def create(self, fleet: Fleet) -> None:
        db = self.servers[0].db
        db.execute("CREATE EXTENSION continuous_mq CASCADE")
        create_fences(db)
        db.execute("CREATE TABLE depots (id integer PRIMARY KEY, geom geometry(Point, 4326))")
        db.execute("INSERT INTO depots SELECT id, ST_StartPoint(ST_Boundary(geom)) FROM fences WHERE id < 1000")
        for table in CALLS:
            db.execute(f"CREATE TABLE {table} (id bigint PRIMARY KEY, geom geometry(Point, 4326)) "
                       "WITH (fillfactor = 70)")
            if len(self.servers) > 1:
                db.execute(f"SELECT create_distributed_table('{table}', 'id', shard_count => {SHARDS})")
            db.pgconn.prepare(table.encode(), f"INSERT INTO {table} SELECT id, ST_Point(x, y, 4326) FROM {ROWS} "
                                              "ON CONFLICT (id) DO UPDATE SET geom = excluded.geom".encode())
            send(db, table, statements_of(fleet))
        if len(self.servers) > 1:
            db.execute("SELECT create_reference_table('fences'), create_reference_table('depots')")
        for call in filter(None, CALLS.values()):
            db.execute(f"SELECT cmq.{call}")
        db.execute(SYNC)

    def run(self, table: str, statements: Statements, warming_up: bool) -> None:
        before = [each.cpu_seconds() for each in self.servers]
        send(self.servers[0].db, table, statements)
        self.servers[0].db.execute(SYNC)
        if not warming_up:
            self.seconds.setdefault(table, []).append(
                [each.cpu_seconds() - start for each, start in zip(self.servers, before)])

    def of(self, table: str) -> Floats:
        """By turn and server."""
        return np.array(self.seconds[table])


def check_same(single: Site, many: Site) -> None:
    for rows in ("SELECT anchor_id, object_id FROM fenced_result",
                 "SELECT kind, anchor_id, object_id FROM fenced_result_events",
                 "SELECT anchor_id, rank, object_id FROM ranked_result"):
        digests = {value(site.servers[0].db, f"SELECT md5(string_agg(r::text, '' ORDER BY r)) FROM ({rows}) r")
                   for site in (single, many)}
        check(len(digests) == 1 and None not in digests, f"the cluster and the single server differ in {rows}")


def report(table: str, single: Site, many: Site, fixes: int) -> None:
    db = many.servers[0].db
    rounds = len(single.of(table)) + 1  # with the one that warms up
    alone, coordinator, nodes = single.of(table)[:, 0], many.of(table)[:, 0], many.of(table)[:, 1:].sum(axis=1)
    print(f" {table}: microseconds of CPU a fix")
    note(f"single server {spread(list(alone / fixes * 1e6))}, nodes {spread(list(nodes / fixes * 1e6))}, "
         f"coordinator {spread(list(coordinator / fixes * 1e6))}")
    note(f"a node's cost is {spread(list(nodes / alone))} times the single server's")
    if not CALLS[table]:
        return
    events = value(db, f"SELECT count(*) FROM {table}_result_events WHERE cause <> 'initial'") / rounds
    note(f"{events / fixes:.3f} events a fix; over the bare write, the coordinator takes "
         f"{spread(list((coordinator - many.of('bare')[:, 0]) / events * 1e6), 1)} an event")
    for index, node in enumerate(many.servers[1:], 1):
        objects, own, memory = db.execute(
            f"SELECT object_count, fixes / {rounds}, memory_bytes FROM cmq.node_stats "
            f"WHERE objects = '{table}'::regclass AND node LIKE '%:{node.port}'").fetchall()[0]
        note(f"node {index}: {spread(list(many.of(table)[:, index] / own * 1e6))} a fix of its own; "
             f"{objects:,} objects in {memory / 1e6:.1f} MB")


def compare(node_count: int, objects: int, rounds: int) -> None:
    fleet = Fleet(objects)
    with server() as one, cluster(node_count) as servers:
        single, many = Site([one]), Site(servers)
        for site in single, many:
            site.create(fleet)
        for turn in range(rounds + 1):
            fleet.move()
            statements = statements_of(fleet)
            for table in CALLS:
                # At the same time, so that the machine's changes of speed fall on both.
                with ThreadPoolExecutor() as pool:
                    for run in [pool.submit(site.run, table, statements, turn == 0) for site in (single, many)]:
                        run.result()
        check_same(single, many)
        print(f"\nCitus, {node_count} node(s): {objects:,} objects in {SHARDS} shards")
        for table in CALLS:
            report(table, single, many, objects)
        alone, coordinator, *nodes = (f"{worker_bytes(each.db) / 1e6:.0f}" for each in single.servers + many.servers)
        print(f" MB of the worker, with both queries: single server {alone}, coordinator {coordinator}, "
              f"nodes {', '.join(nodes)}")


if __name__ == "__main__":
    # Processes that run side by side slow each other, which would count against the larger number.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name in sys.argv[1:] or CASES:
        compare(*CASES[name])

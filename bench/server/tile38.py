"""Tile38 as a rival: one channel a fence, and pipelined SETs over loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fleet import ROWS_A_STATEMENT, Fleet
from harness import Connection, check


def command(*words: object) -> bytes:
    parts = [str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(p), p) for p in parts)


def positions(fleet: Fleet) -> list[bytes]:
    return [command("SET", "fleet", id, "POINT", y, x)
            for id, x, y in zip(fleet.ids.tolist(), fleet.x.tolist(), fleet.y.tolist())]


def dial(port: int) -> socket.socket:
    for _ in range(200):
        try:
            return socket.create_connection(("127.0.0.1", port), timeout=60)
        except ConnectionRefusedError:
            time.sleep(0.05)
    raise SystemExit("Tile38 did not start")


class Tile38:
    def __init__(self, port: int) -> None:
        self.port = port
        self.writer = dial(port)
        self.heard = bytearray()

    def pipeline(self, commands: list[bytes]) -> Callable[[], None]:
        batches = [commands[first:first + ROWS_A_STATEMENT]
                   for first in range(0, len(commands), ROWS_A_STATEMENT)]
        packed = [(b"".join(batch), len(batch)) for batch in batches]

        def work() -> None:
            for data, replies in packed:
                self.writer.sendall(data)
                while replies > 0:
                    answer = self.writer.recv(1 << 16)
                    check(answer != b"" and b"-ERR" not in answer, f"Tile38 said {answer[:80]!r}")
                    replies -= answer.count(b"\n")
        return work

    def watch(self, db: Connection) -> None:
        fences = db.execute("SELECT id, ST_AsGeoJSON(geom, 17) FROM fences").fetchall()
        self.pipeline([command("SETCHAN", f"f{id}", "INTERSECTS", "fleet", "FENCE", "DETECT",
                               "enter,exit", "OBJECT", shape) for id, shape in fences])()
        listener = dial(self.port)
        listener.settimeout(None)
        listener.sendall(command("PSUBSCRIBE", "*"))
        listener.recv(1 << 16)
        threading.Thread(target=self.listen, args=(listener,), daemon=True).start()

    def listen(self, listener: socket.socket) -> None:
        while data := listener.recv(1 << 20):
            self.heard += data

    def events(self, expected: int) -> int:
        for _ in range(100):
            if self.heard.count(b'"detect"') >= expected:
                break
            time.sleep(0.05)
        return self.heard.count(b'"detect"')


@contextmanager
def running() -> Iterator[Tile38 | None]:
    program = shutil.which(os.environ.get("TILE38_SERVER", "tile38-server"))
    if not program:
        yield None
        return
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as directory, subprocess.Popen(
            [program, "-h", "127.0.0.1", "-p", str(port), "-d", directory, "-q"],
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            yield Tile38(port)
        finally:
            server.kill()

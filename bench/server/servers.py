"""Throwaway servers that a benchmark starts itself, and what the kernel has counted of each."""

import os
import secrets
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psycopg
from psycopg import sql

from harness import Connection

WITH_SERVER = Path(__file__).resolve().parents[2] / "scripts/with-server.sh"

CITUS_SETTINGS = """
shared_preload_libraries = 'citus'
citus.enable_unsafe_triggers = on
citus.local_hostname = '127.0.0.1'
citus.max_cached_conns_per_worker = 4
citus.node_conninfo = 'sslmode=disable'
"""


def proc_fields(pid: int | str) -> list[str]:
    """Those of /proc/PID/stat from the third on, or none if the process has gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []


@dataclass
class Server:
    db: Connection
    port: int

    def cpu_seconds(self) -> float:
        """Of all its processes, living and dead, in user and kernel mode."""
        postmaster = proc_fields(self.db.info.backend_pid)[1]
        family = [fields for fields in map(proc_fields, filter(str.isdigit, os.listdir("/proc")))
                  if fields and fields[1] == postmaster] + [proc_fields(postmaster)]
        return sum(int(ticks) for fields in family for ticks in fields[11:15]) / os.sysconf("SC_CLK_TCK")


@contextmanager
def server(settings: str = "") -> Iterator[Server]:
    environment = os.environ | {"CMQ_SETTINGS": os.environ.get("CMQ_SETTINGS", "") + "\n" + settings}
    with subprocess.Popen([WITH_SERVER, "sh", "-c", 'echo "$PGPORT $PGPASSWORD"; cat'], env=environment,
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        port, password = next(iter(process.stdout or [])).split()
        with psycopg.connect(host="127.0.0.1", port=port, user="postgres", password=password, dbname="postgres",
                             autocommit=True, options="-c client_min_messages=warning") as db:
            yield Server(db, int(port))


@contextmanager
def cluster(node_count: int) -> Iterator[list[Server]]:
    """The coordinator, and then the nodes."""
    password = secrets.token_hex()
    with ExitStack() as stack:
        servers = [stack.enter_context(server(CITUS_SETTINGS)) for _ in range(1 + node_count)]
        for each in servers:
            each.db.execute("CREATE EXTENSION citus")
            each.db.execute(sql.SQL("ALTER ROLE postgres PASSWORD {}").format(password))
            each.db.execute("INSERT INTO pg_dist_authinfo VALUES (0, 'postgres', %s)", [f"password={password}"])
        servers[0].db.execute(f"SELECT citus_set_coordinator_host('127.0.0.1', {servers[0].port})")
        for node in servers[1:]:
            servers[0].db.execute(f"SELECT citus_add_node('127.0.0.1', {node.port})")
        yield servers

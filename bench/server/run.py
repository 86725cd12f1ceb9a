"""Runs the benchmarks named, or all, against the server that the PG variables name."""

import sys

import chart
import fences
import moving
import scale
import writes
from harness import Race, scratch_schema

CASES = {
    "fences": fences.city,
    "near": moving.near,
    "nearest": moving.nearest,
    "copy": writes.copy,
    "single-rows": writes.single_rows,
    "latency": writes.latency,
    "depots": fences.depots,
    "geography": fences.geography,
    "countries": fences.countries,
    "tracks": writes.tracks,
    "engine": fences.engine,
    "memory": fences.memory,
    "many-queries": scale.many_queries,
    "restart": scale.restart,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"no such case: {', '.join(unknown)}. The cases are: {', '.join(CASES)}")
    for name in sys.argv[1:] or CASES:
        with scratch_schema() as db:
            CASES[name](db)
    (fences.TOP / "build/benchmarks.svg").write_text(chart.draw(Race.reported))

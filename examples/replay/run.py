"""Reads the files, replays them, and writes the events and the summary."""
import csv
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from datetime import datetime
from typing import TextIO

from . import database
from .fences import Fence, read_fences
from .files import locate
from .report import Problem, Report, counted, say
from .settings import Settings, read_settings
from .tracks import Fix, read_tracks

HEADER = ["time", "kind", "cause", "object", "fence", "fence_number", "lon", "lat"]


def as_text(name: str) -> str:
    """A spreadsheet takes a cell that starts with one of these for a formula."""
    return "'" + name if name[0] in "=+-@＝＋－＠" else name


def iso(time: datetime) -> str:
    return time.isoformat().replace("+00:00", "Z")


def write_events(events: Iterable[database.Event], fences: list[Fence], output: TextIO) -> Counter[str]:
    names = {fence.number: as_text(fence.name) for fence in fences}
    kinds: Counter[str] = Counter()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(HEADER)
    for event in events:
        writer.writerow([iso(event.time), event.kind, event.cause, as_text(event.object), names[event.fence],
                         event.fence, event.lon, event.lat])
        kinds[event.kind] += 1
    output.flush()
    return kinds


def extent(lons: list[float], lats: list[float]) -> str:
    return f"longitudes {min(lons):g} to {max(lons):g} and latitudes {min(lats):g} to {max(lats):g}"


def summary(fixes: list[Fix], fences: list[Fence], kinds: Counter[str]) -> str:
    text = (f"{counted(len(fixes), 'fix', 'fixes')} of {counted(len({fix.id for fix in fixes}), 'object')}, "
            f"from {iso(fixes[0].time)} to {iso(fixes[-1].time)}, and {counted(len(fences), 'fence')}\n"
            + ", ".join(counted(kinds[kind], kind) for kind in ("enter", "exit", "dwell")))
    if kinds:
        return text
    boxes = [fence.area.GetEnvelope() for fence in fences]
    return (f"{text}\nNo fix is in a fence. Are longitude and latitude swapped?\n"
            f"The fixes span {extent([fix.lon for fix in fixes], [fix.lat for fix in fixes])}.\n"
            f"The fences span {extent([x for box in boxes for x in box[:2]], [y for box in boxes for y in box[2:]])}.")


def run(settings: Settings, output: TextIO) -> str:
    of_fences, of_tracks = (Report(locate(path).name, settings.skipped == "all")
                            for path in (settings.fences, settings.tracks))
    try:
        fences, fixes = read_fences(settings, of_fences), read_tracks(settings, of_tracks)
        with closing(database.connect()) as connection:
            fences = database.load_fences(connection, fences, of_fences)
            if not fences:
                raise of_fences.problem("there is no usable fence", "Each must be a valid polygon or multipolygon.")
            database.watch(connection, settings)
            database.load_fixes(connection, fixes)
            return summary(fixes, fences, write_events(database.events(connection), fences, output))
    finally:
        of_fences.list_skipped()
        of_tracks.list_skipped()


def replay(variables: Mapping[str, str], output: TextIO) -> int:
    """Returns the exit status."""
    try:
        say(run(read_settings(variables), output))
    except Problem as problem:
        say(f"ERROR:  {problem}\nHINT:  {problem.hint}")
        return 1
    return 0

"""The variables of `make replay`. make/replay.mk lists them too."""
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields

from .report import Problem, quoted


@dataclass(frozen=True)
class Settings:
    tracks: str
    fences: str
    margin: str
    dwell: str
    expire_after: str
    id_column: str
    time_column: str
    date_column: str
    lon_column: str
    lat_column: str
    name_column: str
    wkt_column: str
    time_format: str
    time_zone: str
    tracks_encoding: str
    fences_encoding: str
    fences_crs: str
    fences_layer: str
    skipped: str


def read_settings(variables: Mapping[str, str]) -> Settings:
    settings = Settings(*(variables.get(field.name.upper(), "") for field in fields(Settings)))
    if not settings.tracks or not settings.fences:
        raise Problem("TRACKS and FENCES must each name a file",
                      "Try: make replay TRACKS=examples/replay/tracks.csv FENCES=examples/replay/fences.geojson")
    if not re.fullmatch(r"([0-9]+(\.[0-9]+)?)?", settings.margin):
        raise Problem(f"MARGIN is {quoted(settings.margin)}", "Give a number of metres, such as MARGIN=12.5.")
    for name, value in ("DWELL", settings.dwell), ("EXPIRE_AFTER", settings.expire_after):
        if value and not re.search("[A-Za-z]", value):
            raise Problem(f"{name} is {quoted(value)}, with no unit", f"Give one, as in {name}=90s or {name}=5min.")
    return settings

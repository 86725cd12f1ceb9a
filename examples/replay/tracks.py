"""Reads fixes from CSV or GPX."""
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple
from xml.parsers import expat

from .columns import Role
from .degrees import LATITUDE, LONGITUDE
from .files import clean
from .layers import Source
from .report import Report, Skip, counted, quoted
from .settings import Settings
from .table import Table
from .times import Times

LONGEST_ID = 1000
MOVERS = "(object|vehicle|device|track|tracker|asset|unit|vessel|ship|bus|truck|car|taxi|van|driver|user|animal)"
IDS = [f"id|{MOVERS}(id|no|number)|mmsi|imei|icao24|individuallocalidentifier", f"{MOVERS}(name)?", "name|callsign"]
TIMES = ["(gps|fix|device|event|base|local|utc)?(date)?time(stamp)?(utc|gmt|ms)?|ts|at|recordedat|epoch|unixtime"
         "|zeit|uhrzeit|zeitstempel|heure|hora", "date|datum|fecha|utc|t"]
DATES = ["(gps|local|utc)?date|datum|fecha"]
LONGITUDES = ["(gps|location|position)?(lon|lng|long|longitude)(deg|degrees|dd|wgs84)?|longitud|langengrad", "x"]
LATITUDES = ["(gps|location|position)?(lat|latitude)(deg|degrees|dd|wgs84)?|latitud|breitengrad", "y"]


class Row(NamedTuple):
    line: int
    id: str
    time: str
    lon: str
    lat: str


class Fix(NamedTuple):
    time: datetime
    id: str
    line: int
    lon: float
    lat: float


def csv_rows(source: Source, settings: Settings, report: Report) -> Iterator[Row]:
    roles = [Role("object's id", "ID_COLUMN", settings.id_column, IDS),
             Role("time", "TIME_COLUMN", settings.time_column, TIMES),
             Role("longitude", "LON_COLUMN", settings.lon_column, LONGITUDES),
             Role("latitude", "LAT_COLUMN", settings.lat_column, LATITUDES)]
    table = Table(source.text, roles, report)
    time, lon, lat = (role.require(table.names, report) for role in roles[1:])
    who = None if settings.id_column == "-" else roles[0].require(
        table.names, report, "If the file is the track of one object, give ID_COLUMN=-.")
    date = Role("date", "DATE_COLUMN", settings.date_column, DATES).find(table.names, report)
    report.note(", ".join(f"{what} from {quoted(table.names[column])}" for what, column in (
        ("id", who), ("date", None if date == time else date), ("time", time), ("longitude", lon), ("latitude", lat))
        if column is not None))
    for line, cells in table.rows():
        when = cells[time]
        if date is not None and ":" in when[:3]:
            when = f"{cells[date]} {when}"
        yield Row(line, "track 1" if who is None else cells[who], when, cells[lon], cells[lat])


def gpx_positions(source: Source, report: Report) -> list[tuple[int, str, str]]:
    """Each point's line and position as written: GDAL reads "10,5" as 10, and drops a point with no position."""
    positions = []
    parser = expat.ParserCreate()

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] != "trkpt":
            return
        if attributes.get("lon") and attributes.get("lat"):
            positions.append((parser.CurrentLineNumber, clean(attributes["lon"]), clean(attributes["lat"])))
        else:
            report.skip(parser.CurrentLineNumber, Skip("the position is missing"))

    parser.StartElementHandler = start
    try:
        parser.Parse(source.parts[".gpx"], True)
    except expat.ExpatError as error:
        raise report.problem(f"the XML is damaged: {error}", "Check that the file is whole.") from error
    return positions


def gpx_rows(source: Source, report: Report) -> Iterator[Row]:
    positions = gpx_positions(source, report)
    with source.open() as dataset:
        names = {number: clean(track["name"] or "") or f"track {number + 1}"
                 for number, track in enumerate(dataset.GetLayerByName("tracks"))}
        for layer, what in ("waypoints", "waypoint"), ("routes", "route"):
            if count := dataset.GetLayerByName(layer).GetFeatureCount():
                report.note(f"ignored {counted(count, what)}: only tracks are replayed")
        points = [(names.get(point["track_fid"], ""), point.GetFieldAsString("time"))
                  for point in dataset.GetLayerByName("track_points")]
    if len(points) != len(positions):
        raise report.problem(f"GDAL reads {len(points):,} of its {len(positions):,} points",
                             "Export it again.")
    for (name, time), (line, lon, lat) in zip(points, positions):
        yield Row(line, name, time, lon, lat)


def parse(rows: list[Row], settings: Settings, report: Report) -> Iterator[Fix]:
    times = Times(((row.line, row.time) for row in rows), settings, report)
    for row in rows:
        try:
            if not row.id:
                raise Skip("the id is empty")
            if len(row.id.encode()) > LONGEST_ID:
                raise Skip(f"the id is longer than {LONGEST_ID:,} bytes", row.id)
            lon, lat = LONGITUDE.read(row.lon), LATITUDE.read(row.lat)
            yield Fix(times.read(row.line, row.time), row.id, row.line, lon, lat)
        except Skip as why:
            report.skip(row.line, why)


def distinct(fixes: list[Fix], report: Report) -> Iterator[Fix]:
    """The extension would skip these too, but it knows no line numbers."""
    kept = None
    for fix in fixes:
        if not kept or (fix.time, fix.id) != (kept.time, kept.id):
            kept = fix
            yield fix
        elif (fix.lon, fix.lat) == (kept.lon, kept.lat):
            report.skip(fix.line, Skip("the fix repeats an earlier one"))
        else:
            report.skip(fix.line, Skip("an earlier fix has the object elsewhere at the same time", fix.id))


def read_tracks(settings: Settings, report: Report) -> list[Fix]:
    """The usable fixes, in time order."""
    source = Source(settings.tracks, settings.tracks_encoding, "TRACKS_ENCODING", report)
    if source.driver not in ("CSV", "GPX"):
        raise report.problem("tracks must be CSV or GPX", "Check that TRACKS and FENCES are not swapped.")
    rows = list(gpx_rows(source, report) if source.driver == "GPX" else csv_rows(source, settings, report))
    fixes = list(distinct(sorted(parse(rows, settings, report)), report))
    if not fixes:
        raise report.problem("there is no usable fix",
                             "Each needs an id, a date and time, and a longitude and a latitude in degrees.")
    if nowhere := [fix.line for fix in fixes if fix.lon == fix.lat == 0]:
        report.note(f"kept {len(nowhere):,} at (0 0), which often means no signal: {report.places(nowhere)}")
    return fixes

"""Opens the formats that GDAL reads. It is given a plain copy, and only the driver that the content calls for."""
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from osgeo import gdal, ogr, osr

from .files import ZIP, decode, locate, read_bytes
from .markup import check_json, check_kml, name_by_ids
from .report import Report

SHAPEFILE = "ESRI Shapefile"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
MAGIC = {b"\0\0\x27\x0a": SHAPEFILE, b"SQLite format 3": "GPKG"}
SUFFIXES = {SHAPEFILE: ".shp", "GPKG": ".gpkg", "GPX": ".gpx", "LIBKML": ".kml", "GeoJSON": ".geojson"}

gdal.UseExceptions()
ogr.UseExceptions()
osr.UseExceptions()
gdal.SetConfigOption("SHAPE_RESTORE_SHX", "YES")


class Source:
    """A file's format, by its content. Text is in `text`, and anything else in `parts`, by suffix."""

    def __init__(self, given: str, encoding: str, variable: str, report: Report) -> None:
        self.report, self.encoding = report, encoding
        self.path = locate(given)
        data = read_bytes(self.path, report)
        self.parts = self.unzip() if data.startswith(ZIP) else {}
        data = self.parts.get(".shp") or self.parts.get(".kml") or data
        self.driver = next((driver for magic, driver in MAGIC.items() if data.startswith(magic)), "")
        if self.driver == SHAPEFILE and not self.parts:
            self.parts = self.siblings()
        if self.path.suffix.lower() in SHAPEFILE_PARTS[1:]:
            raise report.problem("this is only a part of a Shapefile", "Name the .shp file.")
        if not self.driver:
            self.text = decode(data, encoding, variable, report)
            self.driver = self.text_driver()
        if self.driver != "CSV":
            self.parts[SUFFIXES[self.driver]] = data if self.driver in MAGIC.values() else self.markup().encode()

    def markup(self) -> str:
        if self.driver == "GeoJSON":
            check_json(self.text, self.report)
            return self.text
        # The declaration names an encoding that the copy does not have.
        text = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", self.text)
        if self.driver == "GPX":
            return text
        check_kml(text, self.report)
        return name_by_ids(text)

    def text_driver(self) -> str:
        start = self.text[:5000].lstrip()
        if re.search(r'\A\{\s*"|"type"\s*:\s*"FeatureCollection"', start):
            return "GeoJSON"
        if start.startswith("<") and (root := re.search(r"<(gpx|kml)\b", start)):
            return "GPX" if root[1] == "gpx" else "LIBKML"
        if re.match(r"<\?xml|<!DOCTYPE|<html|\[\s*[\[{]|```\w*\s*<", start):
            raise self.report.problem("the format is not one that can be read",
                                      "Give CSV, GPX, GeoJSON, KML, a GeoPackage or a Shapefile's .shp, "
                                      "with nothing around it.")
        return "CSV"

    def siblings(self) -> dict[str, bytes]:
        def plain(path: Path) -> Path:
            return Path(path.name.lower().removesuffix(".gz"))

        return {plain(path).suffix: read_bytes(path, self.report) for path in sorted(self.path.parent.iterdir())[::-1]
                if plain(path).stem == plain(self.path).stem and plain(path).suffix in SHAPEFILE_PARTS}

    def unzip(self) -> dict[str, bytes]:
        """A KMZ, or a zipped Shapefile."""
        try:
            with zipfile.ZipFile(self.path) as archive:
                names = [Path(name) for name in archive.namelist() if not Path(name).name.startswith("._")]
                main = [name for name in names if name.suffix.lower() in (".shp", ".kml")]
                if len(main) > 1:
                    raise self.report.problem("the archive holds several maps", "Unpack it, and name one of them.")
                return {name.suffix.lower(): archive.read(str(name)) for name in names
                        if main and name.with_suffix("") == main[0].with_suffix("")}
        except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
            raise self.report.problem(f"the archive cannot be read: {error}", "Unpack it first.") from error

    @contextmanager
    def open(self) -> Iterator[gdal.Dataset]:
        """GDAL's warnings become notes, and its errors a problem."""
        options = {"GeoJSON": ["NATIVE_DATA=YES", "DATE_AS_STRING=YES"],
                   SHAPEFILE: [f"ENCODING={self.encoding}"] if self.encoding else []}.get(self.driver, [])
        with TemporaryDirectory() as folder:
            copy = Path(folder, "file")
            for suffix, data in self.parts.items():
                copy.with_suffix(suffix).write_bytes(data)
            gdal.PushErrorHandler(self.warn)
            try:
                yield gdal.OpenEx(str(copy.with_suffix(SUFFIXES[self.driver])), gdal.OF_VECTOR, [self.driver], options)
            except RuntimeError as error:
                reason = " ".join(str(error).replace(f"{folder}/", "").split()) or "a feature is malformed"
                raise self.report.problem(f"GDAL's {self.driver} driver cannot read it: {reason}",
                                          "Check that the file is whole, or export it again.") from error
            finally:
                gdal.PopErrorHandler()

    def warn(self, level: int, number: int, message: str) -> None:
        if level >= gdal.CE_Warning:
            self.report.note(f"GDAL says {message!r}")

"""Reads fences, and finds their names."""
import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from osgeo import gdal, ogr

from .columns import Role, listing
from .files import clean, encoding_hint
from .layers import SHAPEFILE, Source
from .report import Report, Skip, counted, quoted
from .settings import Settings
from .shapes import crs_named, from_wkt, polygons, spans_antimeridian, to_lon_lat
from .table import Table

AREAS = "(fence|geofence|zone|site|place|region|district|neighbou?rhood)"
NAMES = ["name", f"{AREAS}name", "nom|nombre|nome|naam", f"label|title|{AREAS}", "name.*|.*name"]
IDS = ["id", f"({AREAS}|location|geo)id|code", "fid|gid|objectid"]
SHAPES = ["wkt|(geom|geometry|shape)wkt|wkt(geom|geometry)|stastext|stasewkt", "(the)?geom|geometry|shape|polygon"]


@dataclass
class Feature:
    place: int
    values: dict[str, str]
    shape: ogr.Geometry | str | None


@dataclass
class Fence:
    number: int
    place: int
    name: str
    area: ogr.Geometry


def csv_features(source: Source, settings: Settings, report: Report) -> Iterator[Feature]:
    role = Role("shape, as WKT", "WKT_COLUMN", settings.wkt_column, SHAPES)
    table = Table(source.text, [role], report)
    wkt = role.require(table.names, report)
    for line, cells in table.rows():
        yield Feature(line, {name: cells[i] for i, name in enumerate(table.names) if i != wkt}, cells[wkt])


def chosen_layers(dataset: gdal.Dataset, source: Source, wanted: str, report: Report) -> list[ogr.Layer]:
    """The folders of a KML file are parts of one map. The tables of a GeoPackage are different maps."""
    layers = [dataset.GetLayer(i) for i in range(dataset.GetLayerCount())]
    layers = [layer for layer in layers if layer.GetGeomType() != ogr.wkbNone]
    names = listing([layer.GetName() for layer in layers])
    if wanted:
        layers = [layer for layer in layers if layer.GetName() == wanted]
        if not layers:
            raise report.problem(f"there is no layer {quoted(wanted)} among {names}", "Check FENCES_LAYER.")
    elif len(layers) > 1 and source.driver == "GPKG":
        raise report.problem(f"the fences could be in any of the layers {names}", "Choose one with FENCES_LAYER.")
    return layers


def attributes(layer: ogr.Layer, feature: ogr.Feature, report: Report) -> dict[str, str]:
    values = feature.items()
    if layer.GetFIDColumn():
        values.setdefault(layer.GetFIDColumn(), feature.GetFID())
    if feature.GetNativeData() and values.get("id") is None:
        values["id"] = json.loads(feature.GetNativeData(), strict=False).get("id")
    texts = {name: str(int(value) if isinstance(value, float) and value.is_integer() else value)
             for name, value in values.items() if value is not None}
    if re.search("[\udc80-\udcff]", "".join(texts.values())):
        raise report.problem("its text is not UTF-8, and it names no other encoding", encoding_hint("FENCES_ENCODING"))
    return {name: clean(text) for name, text in texts.items()}


def layer_features(source: Source, settings: Settings, report: Report) -> Iterator[Feature]:
    report.unit = "feature"
    if source.driver == SHAPEFILE and ".prj" not in source.parts and not settings.fences_crs:
        report.note("there is no .prj file, so it is read as longitude and latitude; FENCES_CRS changes that")
    with source.open() as dataset:
        layers = chosen_layers(dataset, source, settings.fences_layer, report)
        for place, (layer, feature) in enumerate(((layer, feature) for layer in layers for feature in layer), 1):
            shape = feature.GetGeometryRef()
            yield Feature(place, attributes(layer, feature, report), shape.Clone() if shape else None)


def name_columns(features: list[Feature], settings: Settings, report: Report) -> list[str]:
    """Where to look for a fence's name: its name, and failing that its id."""
    filled = list(dict.fromkeys(name for feature in features for name, value in feature.values.items() if value))
    name = Role("name", "NAME_COLUMN", settings.name_column, NAMES).find(filled, report)
    ids = Role("id", "NAME_COLUMN", "", IDS)
    if name is None:
        name = ids.find(filled, report)
    if name is None:
        report.note("no column is known to hold a name or an id, so the fences are numbered"
                    + (f"; NAME_COLUMN can choose among {listing(filled)}" if filled else ""))
        return []
    report.note(f"names from {quoted(filled[name])}")
    return [filled[column] for column in [name, *ids.candidates(filled)]]


def area_of(feature: Feature, settings: Settings, report: Report) -> ogr.Geometry:
    if not feature.shape:
        raise Skip("the shape is missing")
    shape = from_wkt(feature.shape) if isinstance(feature.shape, str) else feature.shape
    area, has_more = polygons(shape)
    to_lon_lat(area, crs_named(settings.fences_crs) if settings.fences_crs else shape.GetSpatialReference())
    if has_more:
        report.note(f"{report.places([feature.place])} has points or lines too, and only its polygons are used")
    if spans_antimeridian(area):
        report.note(f"{report.places([feature.place])} has an edge of more than 180 degrees, which is taken the long "
                    "way round; split a fence that crosses the antimeridian")
    return area


def read_fences(settings: Settings, report: Report) -> list[Fence]:
    source = Source(settings.fences, settings.fences_encoding, "FENCES_ENCODING", report)
    if source.driver == "GPX":
        raise report.problem("GPX holds no areas", "Check that TRACKS and FENCES are not swapped.")
    features = list((csv_features if source.driver == "CSV" else layer_features)(source, settings, report))
    columns = name_columns(features, settings, report) if features else []
    if columns and (nameless := [each.place for each in features if not any(map(each.values.get, columns))]):
        report.note(f"fences with no name or id are numbered: {report.places(nameless)}")
    fences = []
    for number, feature in enumerate(features, 1):
        name = next(filter(None, map(feature.values.get, columns)), f"fence {number}")
        try:
            fences.append(Fence(number, feature.place, name, area_of(feature, settings, report)))
        except Skip as why:
            report.skip(feature.place, why)
    if shared := [name for name, count in Counter(fence.name for fence in fences).items() if count > 1]:
        report.note(f"several fences share {counted(len(shared), 'name')}, such as {quoted(shared[0])}; "
                    "fence_number tells them apart")
    return fences

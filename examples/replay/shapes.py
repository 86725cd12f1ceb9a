"""Turns a fence's geometry into polygons in longitude and latitude."""
import re
from collections.abc import Iterator
from functools import cache
from itertools import accumulate, pairwise

from osgeo import ogr, osr

from .report import Problem, Skip, quoted

# An edge that is straight on a projected map is not straight in degrees.
LONGEST_PROJECTED_EDGE = 100
# Published maps overshoot 180 and 90 by a rounding error.
SLACK = 1e-6


@cache
def crs_named(name: str) -> osr.SpatialReference:
    crs = osr.SpatialReference()
    try:
        if not re.fullmatch(r"\w+:\w+", name):
            raise RuntimeError(name)
        crs.SetFromUserInput(name)
    except RuntimeError as error:
        raise Problem(f"coordinate system {quoted(name)} is unknown", "Give a code such as EPSG:32632.") from error
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def from_wkt(text: str) -> ogr.Geometry:
    """It may start with an SRID, as PostGIS writes it."""
    srid = re.match(r"SRID=(\d+);", text, re.I)
    # GDAL stops at the bracket that closes the first, whatever follows.
    depths = list(accumulate(1 if bracket == "(" else -1 for bracket in re.findall("[()]", text)))
    if depths and (0 in depths[:-1] or not text.endswith(")")):
        raise Skip("the shape is not WKT", text)
    try:
        shape = ogr.CreateGeometryFromWkt(" ".join(text[srid.end() if srid else 0:].split()))
    except RuntimeError as error:
        raise Skip("the shape is not WKT", text) from error
    if srid and int(srid[1]):
        shape.AssignSpatialReference(crs_named(f"EPSG:{srid[1]}"))
    return shape


def leaves(shape: ogr.Geometry) -> Iterator[ogr.Geometry]:
    if ogr.GT_IsSubClassOf(shape.GetGeometryType(), ogr.wkbGeometryCollection):
        for part in shape:
            yield from leaves(part)
    elif not shape.IsEmpty():
        yield shape


def polygons(shape: ogr.Geometry) -> tuple[ogr.Geometry, bool]:
    """The shape's polygons, and whether it has other parts."""
    linear, area = shape.GetLinearGeometry(), ogr.Geometry(ogr.wkbMultiPolygon)
    linear.FlattenTo2D()
    parts = list(leaves(linear))
    for part in parts:
        if part.GetGeometryType() == ogr.wkbPolygon:
            area.AddGeometry(part)
    if area.IsEmpty():
        raise Skip("the shape has no area", shape.GetGeometryName())
    area.CloseRings()
    return area, area.GetGeometryCount() < len(parts)


def to_lon_lat(area: ogr.Geometry, crs: osr.SpatialReference | None) -> None:
    if crs:
        area.AssignSpatialReference(crs)
        try:
            if crs.IsProjected():
                area.Segmentize(LONGEST_PROJECTED_EDGE / crs.GetLinearUnits())
            area.TransformTo(crs_named("EPSG:4326"))
        except RuntimeError as error:
            raise Skip("the shape does not fit its coordinate system", crs.GetName()) from error
    west, east, south, north = area.GetEnvelope()
    if max(-west, east) > 180 + SLACK or max(-south, north) > 90 + SLACK:
        raise Skip("the shape is not in degrees of longitude and latitude, and needs FENCES_CRS", f"{east} {north}")


def spans_antimeridian(area: ogr.Geometry) -> bool:
    """Whether an edge would be shorter the other way round the globe."""
    west, east, _, _ = area.GetEnvelope()
    return east - west > 180 and any(180 < abs(a[0] - b[0]) < 360 - SLACK
                                     for polygon in area for ring in polygon for a, b in pairwise(ring.GetPoints()))

"""Every format gives the same events."""
import gzip
import io
import zipfile

from osgeo import gdal

from support import BOXES, EVENTS, FENCES, TRACKS, ReplayCase, geojson, ring, wkt


def gpx(encoding="UTF-8"):
    rows = [line.split(",") for line in TRACKS.splitlines()[1:]]
    tracks = "".join(f"<trk><name>{name}</name>" + "".join(
        f'<trkseg><trkpt lat="{lat}" lon="{lon}"><time>{time}</time></trkpt></trkseg>\n'
        for who, time, lon, lat in rows if who == name) + "</trk>" for name in ("Zoë", "b"))
    return (f'<?xml version="1.0" encoding="{encoding}"?>\n'
            f'<gpx version="1.1" creator="test" xmlns="http://www.topografix.com/GPX/1/1">\n{tracks}</gpx>')


def kml(more=""):
    folders = "".join(
        f"<Folder><name>{number}</name><Placemark><name>{name}</name><Polygon><outerBoundaryIs><LinearRing>"
        f"<coordinates>{' '.join(f'{x},{y},0' for x, y in ring(name))}</coordinates>"
        f"</LinearRing></outerBoundaryIs></Polygon></Placemark>{more * number}</Folder>"
        for number, name in enumerate(BOXES))
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def named(first, second):
    return EVENTS.replace("Café", first).replace("yard", second)


class Formats(ReplayCase):
    def convert(self, name, source=geojson(), **options):
        gdal.VectorTranslate(str(self.folder / name), source, **options)
        return self.folder / name

    def test_gpx(self):
        self.gives(tracks=gpx())
        self.gives(tracks=gzip.compress(gpx().encode()))
        for encoding in "UTF-16", "windows-1252":
            self.gives(tracks=gpx(encoding).encode(encoding))
        self.gives(tracks=gpx().replace("08:00:00Z", "13:30:00+05:30"))
        self.gives(EVENTS.replace("02:30Z", "02:30.250000Z"), tracks=gpx().replace("02:30Z", "02:30.25Z"))
        self.gives(EVENTS.replace(",b,", ",track 2,"), tracks=gpx().replace("<name>b</name>", ""))

    def test_gpx_with_faults(self):
        without = EVENTS.replace("move,b", "insert,b")
        self.gives(without, tracks=gpx().replace("<time>2024-03-13T08:01:00Z</time>", ""),
                   says=["skipped 1 where the time is missing: line 5"])
        for bad in 'lat="50.005" lon="west"', 'lat="50.005"', 'lat="50.005" lon="-370"':
            with self.subTest(bad):
                tracks = gpx().replace('lat="50.005" lon="-10.5"><time>2024-03-13T08', bad + "><time>2024-03-13T08")
                self.gives(without, tracks=tracks, says=["skipped 1", "line 5"])
        self.gives(tracks=gpx().replace('lon="-10.005"', 'lon="-10,005"'))
        self.gives(tracks=gpx().replace("<trk>", '<wpt lat="1" lon="1"/><trk>', 1), says=["ignored 1 waypoint"])
        self.stops("XML is damaged", "line 6", tracks=gpx()[:-30])
        self.gives(tracks=gpx().replace("<trk>", '<trkpt lat="1" lon="1"/><trk>', 1),
                   says=["skipped 1 where the id is empty: line 3"])

    def test_geojson(self):
        self.gives(fences=geojson())
        self.gives(fences=gzip.compress(geojson().encode("utf-16")))
        self.gives(fences=self.convert("utm.geojson", dstSRS="EPSG:32629"))
        self.stops("JSON is damaged", "line 1", fences=geojson()[:-30])
        self.stops("JSON is damaged", fences="// zones\n" + geojson())
        self.stops("feature 1 hold the text 'x'", fences=geojson().replace("-10.01", '"x"', 1))

    def test_names_and_ids(self):
        self.gives(named("4", "40"), fences=geojson(lambda name: {"id": 40 if name == "yard" else 4}))
        self.gives(named("CAFÉ", "YARD"), fences=geojson(lambda name: {"id": name.upper()}))
        self.gives(named("Café", "9"), fences=geojson(
            lambda name: {"properties": {"id": 9} if name == "yard" else {"id": 8, "name": name}}))
        fences = geojson(lambda name: {"properties": {"ort": name}})
        self.gives(named("fence 1", "fence 2"), fences=fences, says=["NAME_COLUMN can choose among 'ort'"])
        self.gives(fences=fences, NAME_COLUMN="ort")
        self.stops("any of 'name_en', 'name_fr'",
                   fences=geojson(lambda name: {"properties": {"name_en": name, "name_fr": name}}))
        self.gives(named("Café", "fence 2"), fences=FENCES.replace("yard", ""), says=["are numbered: line 3"])
        self.gives(named("yard", "yard"), fences=FENCES.replace("Café", "yard"), says=["share 1 name"])

    def test_kml(self):
        self.gives(fences=kml())
        self.gives(fences=gzip.compress(kml().encode()))
        self.gives(fences=zipped({"doc.kml": kml()}))
        self.gives(fences=kml("<Placemark><name>pin</name><Point><coordinates>1,1</coordinates></Point></Placemark>"),
                   says=["skipped 1 where the shape has no area ('POINT'): feature 3"])
        self.gives(fences=kml().replace("<Placemark><name>yard</name>", '<Placemark id="yard">'))
        self.stops("line 1 hold '-10,01,50,0'", fences=kml().replace("-10.01", "-10,01"))
        self.stops("LIBKML driver cannot read it", fences=kml()[:-30])

    def test_shapefile(self):
        path = self.convert("zones.shp", dstSRS="EPSG:32629", layerCreationOptions=["ENCODING=CP1252"])
        self.gives(fences=path)
        self.gives(fences=zipped({f"map/{part.name.upper()}": part.read_bytes()
                                  for part in self.folder.glob("zones.*")}))
        self.stops("Name the .shp", fences=path.with_suffix(".dbf"))
        path.with_suffix(".cpg").unlink()
        self.stops("FENCES_ENCODING", fences=path)
        path.with_suffix(".prj").unlink()
        self.stops("no .prj", "needs FENCES_CRS", fences=path, FENCES_ENCODING="cp1252")
        for part in list(self.folder.glob("zones.*")):
            self.save(part.name + ".gz", gzip.compress(part.read_bytes()))
            part.unlink()
        self.gives(fences=self.folder / "zones.shp.gz", FENCES_ENCODING="cp1252", FENCES_CRS="EPSG:32629")

    def test_geopackage(self):
        path = self.convert("zones.gpkg", dstSRS="EPSG:3857", layerName="zones")
        self.gives(fences=path)
        self.gives(fences=gzip.compress(path.read_bytes()))
        self.convert("zones.gpkg", geojson(lambda name: {"id": 40 if name == "yard" else 4}), layerName="plain",
                     accessMode="update", options=["-preserve_fid"])
        self.stops("any of the layers 'zones', 'plain'", "FENCES_LAYER", fences=path)
        self.gives(fences=path, FENCES_LAYER="zones")
        self.gives(named("4", "40"), fences=path, FENCES_LAYER="plain")
        self.stops("no layer 'roads'", fences=path, FENCES_LAYER="roads")

    def test_wkt(self):
        self.gives(fences=FENCES.replace('"POLYGON', '"SRID=4326;polygon '))
        self.gives(fences=FENCES.replace(wkt("yard"), f"GEOMETRYCOLLECTION(POINT(0 0), {wkt('yard')})"),
                   says=["line 3 has points or lines too"])
        self.gives(fences=FENCES + 'dateline,"POLYGON((179 0,-179 0,-179 1,179 1,179 0))"\n', says=["antimeridian"])
        self.gives(fences=FENCES + 'bow,"POLYGON((0 0,1 1,1 0,0 1,0 0))"\nnone,\nbad,POLYGON\n'
                                   'cut,"POLYGON((0 0,1 1,1 0,0 0)),((2 2,3 3,3 2,2 2))"\n',
                   says=["skipped 1 where the shape is not valid ('bow: Self-intersection[0.5 0.5]'): line 4",
                         "skipped 1 where the shape is missing: line 5",
                         "skipped 2 where the shape is not WKT ('POLYGON'): lines 6-7"])
        self.stops("'EPSG:1' is unknown", FENCES_CRS="EPSG:1")

    def test_swapped_files(self):
        self.stops("swapped", fences=gpx())
        self.stops("swapped", tracks=kml())

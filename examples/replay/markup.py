"""What GDAL would read wrongly, or refuse without saying where, in the text of KML and GeoJSON."""
import json
import re

from .report import Report, quoted

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
POSITION = re.compile(rf"{NUMBER},{NUMBER}(?:,{NUMBER})?")


def check_json(text: str, report: Report) -> None:
    try:
        root = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise report.problem(f"the JSON is damaged: {error}",
                             "Check that the file is whole, and holds one FeatureCollection.") from error
    features = root.get("features") if isinstance(root, dict) else None
    for number, feature in enumerate(features if isinstance(features, list) else [], 1):
        geometry = feature.get("geometry") if isinstance(feature, dict) else None
        if isinstance(geometry, dict) and (word := re.search('"(.*?)"', json.dumps(geometry.get("coordinates")))):
            raise report.problem(f"the coordinates of feature {number} hold the text {quoted(word[1])}",
                                 "Write each as a number, with no quotes.")


def check_kml(text: str, report: Report) -> None:
    for element in re.finditer(r"<coordinates>([^<]*)", text):
        for position in re.sub(r",\s+", ",", element[1]).split():
            if not POSITION.fullmatch(position):
                line = text.count("\n", 0, element.start()) + 1
                raise report.problem(f"the coordinates at line {line} hold {quoted(position)}",
                                     "Write each position as longitude,latitude with decimal points.")


def name_by_ids(kml: str) -> str:
    """GDAL leaves out a placemark's id, so it stands in for a name that is missing."""
    def named(placemark: re.Match[str]) -> str:
        found = re.search(r"""\sid=(["'])(.*?)\1""", placemark[1])
        return f"{placemark[1]}<name>{found[2]}</name>{placemark[2]}" if found and "<name>" not in placemark[2] \
            else placemark[0]

    return re.sub(r"(<Placemark\s[^>]*(?<!/)>)(.*?</Placemark>)", named, kml, flags=re.S)

"""A small scene, its events as worked out by eye, and ways to replay it."""
import contextlib
import io
import json
import tempfile
import unittest
from pathlib import Path

from replay.run import replay

TRACKS = """id,time,lon,lat
Zoë,2024-03-13T08:00:00Z,-10.005,50.005
b,2024-03-13T08:01:00Z,-10.5,50.005
b,2024-03-13T12:02:30Z,-10.025,50.005
Zoë,2024-03-13T20:10:00Z,-10.5,50.005
"""
BOXES = {"Café": (-10.01, 50, -10, 50.01), "yard": (-10.03, 50, -10.02, 50.01)}
EVENTS = """time,kind,cause,object,fence,fence_number,lon,lat
2024-03-13T08:00:00Z,enter,insert,Zoë,Café,1,-10.005,50.005
2024-03-13T12:02:30Z,enter,move,b,yard,2,-10.025,50.005
2024-03-13T20:10:00Z,exit,move,Zoë,Café,1,-10.5,50.005
"""


def ring(name):
    west, south, east, north = BOXES[name]
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def wkt(name):
    return "POLYGON((" + ",".join(f"{x} {y}" for x, y in ring(name)) + "))"


def geojson(members=lambda name: {"properties": {"name": name}}):
    return json.dumps({"type": "FeatureCollection", "features": [
        {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring(name)]}, **members(name)}
        for name in BOXES]}, ensure_ascii=False)


FENCES = "name,wkt\n" + "".join(f'{name},"{wkt(name)}"\n' for name in BOXES)


class ReplayCase(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def save(self, name, content):
        if isinstance(content, Path):
            return content
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def replay(self, tracks=TRACKS, fences=FENCES, **variables):
        output, messages = io.StringIO(), io.StringIO()
        with contextlib.redirect_stderr(messages):
            status = replay({"TRACKS": str(self.save("tracks", tracks)), "FENCES": str(self.save("fences", fences)),
                             **variables}, output)
        return status, output.getvalue(), messages.getvalue()

    def gives(self, events=EVENTS, says=(), **arguments):
        status, output, messages = self.replay(**arguments)
        self.assertEqual((status, output), (0, events), messages)
        self.assertEqual(messages.count("skipped"), sum("skipped" in words for words in says), messages)
        for words in says:
            self.assertIn(words, messages)

    def stops(self, *says, **arguments):
        status, output, messages = self.replay(**arguments)
        self.assertEqual((status, output), (1, ""), messages)
        for words in ("ERROR:", "HINT:", *says):
            self.assertIn(words, messages)

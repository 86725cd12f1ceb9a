"""`make replay` itself, with a server of its own each time."""
import csv
import io
import os
import re
import subprocess
from dataclasses import fields
from pathlib import Path

from replay.settings import Settings
from support import EVENTS, FENCES, TRACKS, ReplayCase


def shell(*command):
    """As typed by a user, and not by another make."""
    outside = {name: value for name, value in os.environ.items() if not re.match("MAKE|MFLAGS", name)}
    return subprocess.run(command, env=outside | {"LC_ALL": "C"}, capture_output=True, encoding="utf-8", timeout=300)


class Make(ReplayCase):
    def real_data(self, *names):
        paths = [Path(os.environ.get("CMQ_DATA", ""), name) for name in names]
        if not all(path.is_file() for path in paths):
            self.skipTest(f"the real data is absent: set CMQ_DATA to a directory with {' and '.join(names)}")
        return paths

    def enters(self, tracks, fences):
        result = shell("make", "replay", f"TRACKS={tracks}", f"FENCES={fences}")
        self.assertEqual(result.returncode, 0, result.stderr)
        return sum(event["kind"] == "enter" for event in csv.DictReader(io.StringIO(result.stdout)))

    def test_buses(self):
        self.assertEqual(
            self.enters(*self.real_data("tracks_bus_austin.csv.gz", "polygons_austin_neighbourhoods.csv")), 10213)

    def test_vessels(self):
        self.assertEqual(self.enters(*self.real_data("tracks_ais_nyharbor.csv", "polygons_nyc_taxi_zones.csv.gz")), 60)

    def test_odd_paths_and_nothing_else_on_standard_output(self):
        odd = "Zoë's \"files\" $HOME $(error no) $$ `a` #1; 100% a=b \\ * (2)"
        tracks = self.save(odd + ".CSV", TRACKS.replace("lon,", "US$ east,"))
        result = shell("make", "replay", f"TRACKS={tracks}", f"FENCES={self.save(odd, FENCES)}", "LON_COLUMN=US$ east")
        self.assertEqual((result.returncode, result.stdout), (0, EVENTS), result.stderr)
        self.assertIn("Replayed 4 of 4 fixes\n4 fixes of 2 objects", result.stderr)
        self.assertIn("2 enters, 1 exit, 0 dwells", result.stderr)

    def test_a_problem_fails_it(self):
        result = shell("make", "replay")
        self.assertEqual((result.returncode, result.stdout), (2, ""))
        self.assertIn("TRACKS and FENCES must each name a file", result.stderr)

    def test_the_example_in_the_manual(self):
        command, events = re.search(r"```sh\n(.*?)```.*?```csv\n(.*?)```", Path("docs/replay.md").read_text(),
                                    re.S).groups()
        self.assertEqual(shell("sh", "-c", command).stdout, events)

    def test_make_and_the_manual_know_every_setting(self):
        for path in "make/replay.mk", "docs/replay.md":
            self.assertLessEqual({field.name.upper() for field in fields(Settings)},
                                 set(re.findall("[A-Z_]+", Path(path).read_text())), path)

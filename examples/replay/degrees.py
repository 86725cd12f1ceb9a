"""Longitudes and latitudes as people write them."""
import re
import unicodedata
from dataclasses import dataclass

from .report import Skip

NUMBER = r"(?:\d+\.?\d*|\.\d+)"
DECIMAL = re.compile(rf"[-+]?{NUMBER}(E[-+]?\d+)?", re.ASCII)
SEXAGESIMAL = re.compile(rf"""(?P<before>[-+NSEW]?)\s*(?P<degrees>{NUMBER})\s*
    (?:°\s*(?:(?P<minutes>{NUMBER})\s*'\s*(?:(?P<seconds>{NUMBER})\s*(?:"|'')\s*)?)?)?(?P<after>[NSEW]?)""",
                         re.ASCII | re.VERBOSE)
LOOKALIKES = str.maketrans("−–º′’″”,", "--°''\"\".")


@dataclass(frozen=True)
class Axis:
    name: str
    limit: int
    positive: str
    negative: str

    def read(self, value: str) -> float:
        """No angle reaches 1,000, so a comma can only be a decimal one."""
        if not value:
            raise Skip(f"the {self.name} is empty")
        text = unicodedata.normalize("NFKC", value.translate(LOOKALIKES)).upper()
        degrees = float(text) if DECIMAL.fullmatch(text) else self.sexagesimal(text)
        if degrees is None:
            raise Skip(f"the {self.name} is not a number", value)
        if abs(degrees) > self.limit:
            raise Skip(f"the {self.name} is beyond {self.limit} degrees", value)
        return degrees

    def sexagesimal(self, text: str) -> float | None:
        parts = SEXAGESIMAL.fullmatch(text)
        if not parts:
            return None
        sign = parts["before"] + parts["after"]
        minutes, seconds = float(parts["minutes"] or 0), float(parts["seconds"] or 0)
        if sign not in ("", "+", "-", self.positive, self.negative) or max(minutes, seconds) >= 60:
            return None
        degrees = round(float(parts["degrees"]) + minutes / 60 + seconds / 3600, 12)
        return -degrees if sign in ("-", self.negative) else degrees


LONGITUDE = Axis("longitude", 180, "E", "W")
LATITUDE = Axis("latitude", 90, "N", "S")

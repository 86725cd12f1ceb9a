"""Which column holds what, by its name."""
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from .report import Report, quoted


def key(name: str) -> str:
    """'Longitude (°E) ' and 'longitude' are the same name."""
    bare = re.sub(r"(?<=.)[(\[][^(),]*[)\]]$", "", name)
    return "".join(letter for letter in unicodedata.normalize("NFKD", bare).casefold() if letter.isalnum())


def listing(names: Sequence[str]) -> str:
    return ", ".join(quoted(name) for name in names[:30] if name)


@dataclass(frozen=True)
class Role:
    """Each pattern is tried only if those before it match no column."""
    what: str
    variable: str
    given: str
    patterns: Sequence[str]

    def candidates(self, names: Sequence[str]) -> list[int]:
        if self.given:
            return ([i for i, name in enumerate(names) if name == self.given]
                    or [i for i, name in enumerate(names) if key(name) and key(name) == key(self.given)])
        for pattern in self.patterns:
            if found := [i for i, name in enumerate(names) if re.fullmatch(pattern, key(name))]:
                return found
        return []

    def find(self, names: Sequence[str], report: Report) -> int | None:
        found = self.candidates(names)
        if len(found) > 1:
            raise report.problem(f"the {self.what} could be in any of {listing([names[i] for i in found])}",
                                 f"Choose one with {self.variable}, or rename the others.")
        if not found and self.given:
            raise report.problem(f"there is no column {quoted(self.given)} among {listing(names)}",
                                 f"Check {self.variable}.")
        return found[0] if found else None

    def require(self, names: Sequence[str], report: Report, advice: str = "") -> int:
        found = self.find(names, report)
        if found is None:
            raise report.problem(f"no column is known to hold the {self.what}, among {listing(names)}",
                                 f"Name it with {self.variable}. {advice or 'The file needs a line of column names.'}")
        return found

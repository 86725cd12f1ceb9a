"""Splits CSV into rows. GDAL's own reader has no line numbers, and takes the first line for the header."""
import csv
import io
import sys
from collections.abc import Iterator, Sequence
from itertools import product

from .columns import Role
from .files import clean
from .report import Report, Skip

SEPARATORS = ",;\t|"
MOST_TITLE_LINES = 100

csv.field_size_limit(sys.maxsize)


def split(line: str, separator: str) -> list[str]:
    return [clean(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


class Table:
    """The header is the first line that, with some separator, names the most roles."""

    def __init__(self, text: str, roles: Sequence[Role], report: Report) -> None:
        self.report = report
        self.lines = io.StringIO(text, newline="").readlines()

        def merit(choice: tuple[int, str]) -> tuple[int, int, int]:
            names = split(self.lines[choice[0]], choice[1])[:500]
            named = sum(bool(role.candidates([name[:100] for name in names])) for role in roles)
            return named, -choice[0], len(names)

        filled = [at for at, line in enumerate(self.lines) if line.strip()][:MOST_TITLE_LINES]
        self.header, self.separator = max(product(filled, SEPARATORS), key=merit)
        self.names = split(self.lines[self.header], self.separator)

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """A quote that is never closed costs its own line, and not those after it."""
        at = self.header + 1
        while at < len(self.lines):
            start = at
            reader = csv.reader((self.lines[i] for i in range(start, len(self.lines))),
                                delimiter=self.separator, skipinitialspace=True, strict=True)
            try:
                for cells in reader:
                    yield at + 1, [clean(cell) for cell in cells]
                    at = start + reader.line_num
            except csv.Error:
                if self.lines[at].count('"') % 2:
                    self.report.skip(at + 1, Skip("a quote is not closed", self.lines[at].strip()))
                else:
                    yield at + 1, split(self.lines[at], self.separator)
                at += 1

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not empty, with its line number, and at least as wide as the header."""
        width = len(self.names)
        if titles := [at + 1 for at in range(self.header) if self.lines[at].strip()]:
            self.report.note(f"ignored {self.report.places(titles)}, above the header")
        for line, cells in self.records():
            if not any(cells):
                continue
            if len(cells) > width + 1 or any(cells[width:]):
                self.report.skip(line, Skip(f"there are more cells than columns, as when a {self.separator!r} "
                                            "in a value is not quoted", self.lines[line - 1].strip()))
            elif len(cells) < width and not self.lines[line - 1].endswith(("\n", "\r")):
                self.report.skip(line, Skip("the file ends in the middle of the row", self.lines[line - 1].strip()))
            else:
                yield line, cells + [""] * (width - len(cells))

"""What the user is told, on standard error: problems, notes and skipped rows."""
import sys
from dataclasses import dataclass, field

MOST_RANGES = 20


class Problem(Exception):
    """Ends the replay."""

    def __init__(self, message: str, hint: str) -> None:
        super().__init__(message)
        self.hint = hint


class Skip(Exception):
    """Leaves out one row. Rows are counted by reason, so the value at fault is kept apart."""

    def __init__(self, reason: str, value: str = "") -> None:
        super().__init__(reason)
        self.reason, self.value = reason, value


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def quoted(value: str) -> str:
    """A value from a file, short and with nothing that a terminal would act on."""
    return repr(value if len(value) <= 70 else value[:67] + "...")


def ranges(numbers: list[int]) -> list[str]:
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number <= runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return [str(first) if first == last else f"{first}-{last}" for first, last in runs]


@dataclass
class Report:
    """What came up in one file. A place in it is the number of a line or a feature."""
    name: str
    list_all: bool
    unit: str = "line"
    skipped: dict[str, list[int]] = field(default_factory=dict)
    examples: dict[str, str] = field(default_factory=dict)
    noted: set[str] = field(default_factory=set)

    def note(self, message: str) -> None:
        if message not in self.noted:
            self.noted.add(message)
            say(f"{self.name}: {message}")

    def problem(self, message: str, hint: str) -> Problem:
        return Problem(f"{self.name}: {message}", hint)

    def skip(self, place: int, why: Skip) -> None:
        self.skipped.setdefault(why.reason, []).append(place)
        self.examples.setdefault(why.reason, why.value)

    def places(self, numbers: list[int]) -> str:
        listed = ranges(numbers)
        if len(listed) > MOST_RANGES and not self.list_all:
            listed[MOST_RANGES:] = ["... (SKIPPED=all lists the rest)"]
        return f"{self.unit}{'s' if len(numbers) > 1 else ''} {', '.join(listed)}"

    def list_skipped(self) -> None:
        for reason, numbers in self.skipped.items():
            example = self.examples[reason] and f" ({quoted(self.examples[reason])})"
            self.note(f"skipped {len(numbers):,} where {reason}{example}: {self.places(numbers)}")

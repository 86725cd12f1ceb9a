"""Times as people write them. General parsers guess value by value; here the whole column decides."""
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from .report import Problem, Report, Skip, quoted
from .settings import Settings

ORDERS = ("dmy", "mdy", "ymd")
MONTHS = "january february march april may june july august september october november december".split()
NUMBER = re.compile(r"\d+([.,]\d+)?")
COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[T _]?(\d\d)(\d\d)(\d\d)(?!\d)")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
WRITTEN = re.compile(r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<a>\d+|[a-z]+)[-/.,\ ]+(?P<b>\d+|[a-z]+)[-/.,\ ]+(?P<c>\d+)(?:T|[,_\ ]+)
    (?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?
    \ *(?:(?P<half>[ap])\.?m\.?)?
    \ *(?P<zone>[a-z]+)?\ *(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?)?""", re.I | re.X | re.ASCII)
UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EXCEL_EPOCH = datetime(1899, 12, 30)


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise Problem(f"time zone {quoted(name)} is unknown",
                      "Give a name such as TIME_ZONE=Europe/Berlin or TIME_ZONE=UTC.") from error


def month_number(word: str) -> int:
    if word.isdigit():
        return int(word)
    return [len(word) >= 3 and month.startswith(word.lower()) for month in MONTHS].index(True) + 1


def date_order(values: Iterable[tuple[int, str]], report: Report) -> str:
    """Whether day or month comes first, in the dates that do not start with a long year."""
    proofs: dict[str, str] = {}
    doubt, dotted = "", True
    for line, value in values:
        if not (date := YEAR_LAST.match(value)):
            continue
        where = f"{quoted(value)} on line {line}"
        first, second = int(date[1]), int(date[3])
        dotted &= date[2] == "."
        if len(date[4]) == 2 and not dotted:
            raise report.problem(f"the date {where} has a short year, so its order is ambiguous",
                                 "Give TIME_FORMAT=dmy, mdy or ymd.")
        if min(first, second) <= 12 < max(first, second) <= 31:
            proofs.setdefault("dmy" if first > 12 else "mdy", where)
        elif first != second:
            doubt = doubt or where
    if len(proofs) == 2:
        raise report.problem(f"the day is first in {proofs['dmy']}, but second in {proofs['mdy']}",
                             "Write all dates one way, or choose with TIME_FORMAT=dmy or mdy.")
    for order, where in proofs.items():
        report.note(f"dates are read as {order}, going by {where}")
        return order
    if doubt and not dotted:
        raise report.problem(f"the date {doubt} is ambiguous: day or month may be first",
                             "Give TIME_FORMAT=dmy or TIME_FORMAT=mdy.")
    if doubt:
        report.note("dates with dots are read day first; TIME_FORMAT=mdy changes that")
    return "dmy"


class Times:
    """Reads the values of one column."""

    def __init__(self, values: Iterable[tuple[int, str]], settings: Settings, report: Report) -> None:
        self.report = report
        self.format = settings.time_format or date_order(values, report)
        self.zone = zone_named(settings.time_zone) if settings.time_zone else None
        self.first_seen: dict[bool, str] = {}  # by whether the time has a zone
        if self.format not in (*ORDERS, "unix", "excel") and not re.search("%[Yy]", self.format):
            raise Problem(f"TIME_FORMAT is {quoted(self.format)}",
                          "Give dmy, mdy, ymd, unix, excel, or a strptime pattern such as '%Y%m%d %H%M'.")

    def read(self, line: int, value: str) -> datetime:
        if not value:
            raise Skip("the time is missing")
        try:
            time = self.parse(unicodedata.normalize("NFKC", value).replace("−", "-"))
            self.check_zones(time.tzinfo is not None, line, value)
            return (time if time.tzinfo else self.localize(time, value)).astimezone(UTC)
        except (ValueError, OverflowError, re.error) as error:
            raise Skip("the time is not a date with a time of day, in a known form", value) from error

    def parse(self, text: str) -> datetime:
        if "%" in self.format:
            return datetime.strptime(text, self.format)
        if compact := COMPACT.match(text):
            text = compact.expand(r"\1-\2-\3 \4:\5:\6") + text[compact.end():]
        if NUMBER.fullmatch(text):
            return self.count(text)
        if not (parts := WRITTEN.fullmatch(text)):
            raise ValueError(text)
        hour = int(parts["hour"])
        if parts["half"]:
            if hour > 12:
                raise ValueError(text)
            hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
        time = self.date(parts["a"], parts["b"], parts["c"]).replace(
            hour=hour, minute=int(parts["minute"]), second=int(parts["second"] or 0),
            microsecond=int((parts["fraction"] or "").ljust(6, "0")[:6]))
        return self.with_zone(time, parts)

    def count(self, text: str) -> datetime:
        """Unix time shows its unit by its size, from 2001 to 2096."""
        number = float(text.replace(",", "."))
        if self.format == "excel":
            return EXCEL_EPOCH + timedelta(milliseconds=round(number * 86_400_000))
        for per_second in 1, 10**3, 10**6, 10**9:
            if self.format == "unix" or 1e9 <= number / per_second < 4e9:
                return UNIX_EPOCH + timedelta(seconds=number / per_second)
        raise Skip("the time is a number of unknown unit, which needs TIME_FORMAT=unix or excel", text)

    def date(self, a: str, b: str, c: str) -> datetime:
        if a.isalpha():
            year, month, day = c, a, b
        elif len(a) == 4 or self.format == "ymd":
            year, month, day = a, b, c
        elif b.isalpha() or self.format != "mdy":
            year, month, day = c, b, a
        else:
            year, month, day = c, a, b
        return datetime(datetime.strptime(year, "%y" if len(year) == 2 else "%Y").year, month_number(month), int(day))

    def with_zone(self, time: datetime, parts: re.Match[str]) -> datetime:
        name = (parts["zone"] or "").upper()
        if name in ("Z", "UTC", "GMT") or (parts["sign"] and not name):
            offset = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
            return time.replace(tzinfo=timezone(-offset if parts["sign"] == "-" else offset))
        if not name:
            return time
        for fold in 0, 1:
            if (local := time.replace(tzinfo=self.zone, fold=fold)).tzname() == name and not parts["sign"]:
                return local
        raise Skip("the zone is an abbreviation, which needs a TIME_ZONE that uses it", parts[0])

    def check_zones(self, has_zone: bool, line: int, value: str) -> None:
        if self.zone or has_zone in self.first_seen:
            return
        self.first_seen[has_zone] = f"{quoted(value)} on line {line}"
        if len(self.first_seen) == 2:
            raise self.report.problem(f"{self.first_seen[True]} has a time zone, but {self.first_seen[False]} has none",
                                      "Give the zone of those that have none, such as TIME_ZONE=Europe/Berlin.")
        if not has_zone:
            self.report.note("times with no zone are read as UTC; TIME_ZONE changes that")

    def localize(self, time: datetime, value: str) -> datetime:
        local = time.replace(tzinfo=self.zone or UTC)
        if local.utcoffset() != local.replace(fold=1).utcoffset():
            raise Skip("the time is ambiguous, since the clocks changed in that hour", value)
        return local

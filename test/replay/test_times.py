"""Dates and times in their many forms, and the settings that depend on time."""
import re
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from support import EVENTS, TRACKS, ReplayCase

BERLIN = ZoneInfo("Europe/Berlin")


def dated(form, zone=UTC, day="13"):
    def write(match):
        time = datetime.fromisoformat(match[0]).astimezone(zone)
        return time.strftime(form) if isinstance(form, str) else str(form(time.timestamp()))
    return re.sub(r"2024-\S*Z", write, TRACKS.replace("-13T", f"-{day}T"))


class Times(ReplayCase):
    def test_forms(self):
        for form in ("%Y-%m-%d %H:%M:%S", "%Y/%m/%d %H:%M:%S.%f UTC", "%d.%m.%Y %H:%M:%S", "%d.%m.%y %H:%M:%S",
                     "%d/%m/%Y %H:%M:%S", "%-m/%d/%Y %-I:%M:%S %p", "%d-%b-%y %H:%M:%S", '"%B %d, %Y %I:%M:%S%p"',
                     '"%a, %d %b %Y %H:%M:%S GMT"', "%Y%m%dT%H%M%SZ", "%Y%m%d%H%M%S"):
            with self.subTest(form):
                self.gives(tracks=dated(form))

    def test_offsets(self):
        for hours in 5.5, -8:
            self.gives(tracks=dated("%Y-%m-%dT%H:%M:%S%z", timezone(timedelta(hours=hours))))
        self.gives(tracks=dated("%Y-%m-%d %H:%M:%S+01", BERLIN), TIME_ZONE="Asia/Tokyo")

    def test_numbers(self):
        for per_second in 1, 1000, 10**9:
            self.gives(tracks=dated(lambda seconds: int(seconds) * per_second))
        days = dated(lambda seconds: round(seconds / 86400 + 25569, 10))
        self.stops("TIME_FORMAT=unix or excel", tracks=days)
        self.gives(tracks=days, TIME_FORMAT="excel")
        self.gives(EVENTS.replace("2024-03-13", "1970-01-01"), tracks=dated(lambda s: s % 86400), TIME_FORMAT="unix")

    def test_date_and_time_apart(self):
        self.gives(tracks=dated("%d.%m.%Y,%H:%M:%S").replace("time", "Date,Time"))
        self.gives(tracks=dated("%d.%m.%Y,%H:%M:%S").replace("time", "Tag,Time"), DATE_COLUMN="Tag")
        self.stops("not a date with a time of day", tracks=dated("%H:%M:%S"))
        self.stops("not a date with a time of day", tracks=dated("%Y-%m-%d"))

    def test_day_or_month_first(self):
        tracks = dated("%d/%m/%Y %H:%M:%S", day="04")
        self.stops("'04/03/2024 08:00:00' on line 2 is ambiguous", "TIME_FORMAT=dmy", tracks=tracks)
        self.gives(EVENTS.replace("03-13", "03-04"), tracks=tracks, TIME_FORMAT="dmy")
        self.gives(EVENTS.replace("03-13", "04-03"), tracks=tracks, TIME_FORMAT="mdy")
        self.gives(EVENTS.replace("03-13", "04-03"), tracks=tracks + "c,04/13/2024 00:00,1,1\n",
                   says=["read as mdy, going by '04/13/2024 00:00' on line 6"])
        self.stops("line 7, but second in", tracks=tracks + "c,04/13/2024 00:00,1,1\nc,13/04/2024 00:00,1,1\n")
        self.gives(EVENTS.replace("03-13", "03-04"), tracks=tracks.replace("/", "."), says=["read day first"])

    def test_short_years_and_patterns(self):
        self.stops("short year", tracks=dated("%y-%m-%d %H:%M:%S"))
        self.gives(tracks=dated("%y-%m-%d %H:%M:%S"), TIME_FORMAT="ymd")
        self.gives(tracks=dated("%Hh%M.%S day %j %Y"), TIME_FORMAT="%Hh%M.%S day %j %Y")
        self.stops("TIME_FORMAT is 'iso'", TIME_FORMAT="iso")

    def test_zones(self):
        self.gives(tracks=dated("%Y-%m-%d %H:%M:%S"), says=["times with no zone are read as UTC"])
        self.gives(tracks=dated("%Y-%m-%d %H:%M:%S", BERLIN), TIME_ZONE="Europe/Berlin")
        self.stops("abbreviation", tracks=dated("%Y-%m-%d %H:%M:%S %Z", BERLIN))
        self.gives(tracks=dated("%Y-%m-%d %H:%M:%S %Z", BERLIN), TIME_ZONE="Europe/Berlin")
        self.stops("on line 3 has none", "TIME_ZONE", tracks=TRACKS.replace("08:01:00Z", "08:01:00"))
        self.stops("'Mars/Olympus' is unknown", TIME_ZONE="Mars/Olympus")
        self.gives(tracks=TRACKS + "c,2024-10-27 02:30,1,1\nc,2024-03-31 02:30,1,1\n", TIME_ZONE="Europe/Berlin",
                   says=["skipped 2 where the time is ambiguous", "lines 6-7"])

    def test_a_plan_for_the_future(self):
        self.gives(EVENTS.replace("2024", "2224"), tracks=TRACKS.replace("2024", "2224"))

    def test_margin(self):
        tracks = TRACKS + "Zoë,2024-03-13T09:00:00Z,-9.9999,50.005\n"  # 7 m outside
        self.gives(tracks=tracks, MARGIN="10")
        self.assertIn("09:00:00Z,exit", self.replay(tracks=tracks, MARGIN="5")[1])
        self.stops("metres", MARGIN="1,000")

    def test_dwell_and_expiry(self):
        header, first, second, last = EVENTS.splitlines(True)
        self.gives(header + first + second + "2024-03-13T18:00:00Z,dwell,timer,Zoë,Café,1,-10.005,50.005\n" + last,
                   DWELL="10h")
        self.gives(header + first + second + "2024-03-13T18:00:00Z,exit,expire,Zoë,Café,1,-10.005,50.005\n",
                   EXPIRE_AFTER="10 hours")
        self.stops("no unit", DWELL="5")
        self.stops('"soon"', DWELL="soon")
        self.stops("dwell", DWELL="-5 min")

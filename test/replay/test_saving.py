"""CSV as people save it gives the same events, or a message that names the cause."""
import csv
import gzip
import io
import unicodedata

from support import EVENTS, FENCES, TRACKS, ReplayCase


def rewritten(text, change=lambda row: row, **dialect):
    output = io.StringIO()
    csv.writer(output, **dialect).writerows(map(change, csv.reader(io.StringIO(text))))
    return output.getvalue()


def headed(header):
    return TRACKS.replace("id,time,lon,lat", header)


class Saving(ReplayCase):
    def both(self, change, **arguments):
        self.gives(tracks=change(TRACKS), fences=change(FENCES), **arguments)

    def test_encodings_that_show(self):
        for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32":
            with self.subTest(encoding):
                self.both(lambda text: text.encode(encoding))
        self.both(lambda text: unicodedata.normalize("NFD", text))

    def test_code_pages(self):
        self.stops("line 2 is not in the encoding utf-8", "TRACKS_ENCODING=", tracks=TRACKS.encode("cp1252"))
        self.stops("line 2", "FENCES_ENCODING=", fences=FENCES.encode("cp1252"))
        self.gives(EVENTS.replace("Zoë", "Зоя"), tracks=TRACKS.replace("Zoë", "Зоя").encode("cp1251"),
                   fences=FENCES.encode("cp1252"), TRACKS_ENCODING="cp1251", FENCES_ENCODING="cp1252")
        self.stops("'klingon' is unknown", TRACKS_ENCODING="klingon")

    def test_gzip(self):
        self.both(lambda text: gzip.compress(text.encode()))
        self.stops("damaged", tracks=gzip.compress(TRACKS.encode())[:-9])

    def test_separators_quotes_and_line_ends(self):
        for dialect in ({"delimiter": ";"}, {"delimiter": "\t"}, {"delimiter": "|"}, {"quoting": csv.QUOTE_ALL},
                        {"lineterminator": "\r"}):
            with self.subTest(dialect):
                self.both(lambda text: rewritten(text, **dialect))
        self.both(lambda text: rewritten(text, quoting=csv.QUOTE_ALL).replace('","', '" , "'))
        self.both(lambda text: text.replace("\n", ",\n").rstrip())

    def test_decimal_commas(self):
        for separator in ";,":
            self.gives(tracks=rewritten(TRACKS, lambda row: [x.replace(".", ",") for x in row], delimiter=separator))
        self.stops("skipped 4 where there are more cells than columns", tracks=TRACKS.replace(".", ","))
        self.stops("more cells", tracks=headed("id,time,lon,lat,a,b").replace(".", ",").replace("5\n", "5,,\n"))

    def test_angles(self):
        for lon, lat in ("−10.005", "5.0005e1"), ("10.005 W", "N50.005°"), ("10°0′18″W", "５０°０.３'"):
            with self.subTest(lon):
                self.gives(tracks=TRACKS.replace("-10.005,50.005", f"{lon},{lat}"))

    def test_header_spellings(self):
        for header in ("ID ,Time , LON,Lat", "Vehicle ID,Timestamp (UTC),Longitude [°],Latitude [°]",
                       "MMSI,BaseDateTime,lng,lat", "name,date_time,X,Y"):
            with self.subTest(header):
                self.gives(tracks=headed(header))
        self.gives(fences=FENCES.replace("name,wkt", "Zone Name,Geometry"))

    def test_column_order_and_extra_columns(self):
        self.both(lambda text: rewritten(text, lambda row: ["two\nlines"[:3 if "name" in row or "id" in row else 9],
                                                            *row[::-1]]))

    def test_named_columns(self):
        tracks, fences = headed("wer,wann,ost,nord"), FENCES.replace("name,wkt", "ort,umriss")
        self.stops("no column is known to hold the time", "'wann'", "TIME_COLUMN", tracks=tracks)
        self.stops("WKT_COLUMN", fences=fences)
        self.gives(tracks=tracks, fences=fences, ID_COLUMN="wer", TIME_COLUMN="Wann", LON_COLUMN="ost",
                   LAT_COLUMN="nord", NAME_COLUMN="ort", WKT_COLUMN="umriss")
        self.stops("there is no column 'east'", LON_COLUMN="east")
        self.stops("any of 'id', 'vehicle_id'", "ID_COLUMN", tracks=headed("id,time,lon,lat,vehicle_id"))
        self.stops("a line of column names", tracks=TRACKS.split("\n", 1)[1])

    def test_one_object_with_no_id(self):
        tracks = rewritten(TRACKS, lambda row: [] if row[0] == "b" else row[1:])
        self.stops("ID_COLUMN=-", tracks=tracks)
        events = "".join(line for line in EVENTS.splitlines(True) if ",b," not in line)
        self.gives(events.replace("Zoë", "track 1"), tracks=tracks, ID_COLUMN="-")

    def test_empty_rows(self):
        self.both(lambda text: "\n" + text.replace("\n", "\n\n  \n,,,\n"))

    def test_title_lines(self):
        for title in 'Fleet report, 5" screen\n', "sep=,\n", "Time,08:00\n":
            with self.subTest(title):
                self.both(lambda text: title + "\n" + text, says=["ignored line 1, above the header"])

    def test_rows_in_any_order(self):
        header, *rows = TRACKS.splitlines(True)
        self.gives(tracks=header + "".join(rows[::-1]))

    def test_skipped_rows(self):
        self.gives(tracks=TRACKS + """
            c,2024-03-13T09:00:00Z,n/a,50
            c,2024-03-13T09:00:00Z,nan,50
            "two
            lines",2024-03-13T09:00:00Z,10,95
            c,2024-02-30T09:00:00Z,10,50
            ,2024-03-13T09:00:00Z,10,50
            "c,2024-03-13T09:00:00Z,10,50
            b,2024-03-13T08:01:00Z,-10.5,50.005
            b,2024-03-13T08:01:00Z,-10.005,50.005
            c,2024-03-13T09:00:00Z,10 N,50
            c,2024-03-13T09:00:00Z,-10.0""", says=[
            "skipped 3 where the longitude is not a number ('n/a'): lines 7-8, 16\n",
            "skipped 1 where the latitude is beyond 90 degrees ('95'): line 9\n",
            "skipped 1 where the time is not a date with a time of day, in a known form "
            "('2024-02-30T09:00:00Z'): line 11\n",
            "skipped 1 where the id is empty: line 12\n",
            "skipped 1 where a quote is not closed ('\"c,2024-03-13T09:00:00Z,10,50'): line 13\n",
            "skipped 1 where the fix repeats an earlier one: line 14\n",
            "skipped 1 where an earlier fix has the object elsewhere at the same time ('b'): line 15\n",
            "skipped 1 where the file ends in the middle of the row ('c,2024-03-13T09:00:00Z,-10.0'): line 17\n"])

    def test_an_id_too_long_for_the_extension(self):
        self.gives(tracks=TRACKS + "é" * 501 + ",2024-03-13T09:00:00Z,1,1", says=["skipped 1 where the id is longer"])

    def test_many_skipped_rows(self):
        tracks = TRACKS + "c,,1,1\n\n" * 50
        self.gives(tracks=tracks, says=["skipped 50 where the time is missing: lines 6, 8,", "44, ... (SKIPPED=all"])
        self.gives(tracks=tracks, SKIPPED="all", says=["skipped 50", "102, 104\n"])

    def test_files_with_nothing_to_replay(self):
        self.stops("the file is empty", tracks="")
        self.stops("no usable fix", tracks="id,time,lon,lat\n")
        self.stops("no usable fence", fences="name,wkt\n")
        self.stops("No such file", tracks=self.folder / "absent.csv")
        self.stops("Save the sheet as CSV", tracks=b"\xd0\xcf\x11\xe0 and so on")

    def test_swapped_coordinates(self):
        self.gives(EVENTS.splitlines(True)[0], tracks=headed("id,time,lat,lon"), says=["latitude swapped?"])

    def test_formulas_stay_text(self):
        for name in "=1+1", "+49 30", "-2+3", "@SUM(A1)":
            with self.subTest(name):
                self.gives(EVENTS.replace("Zoë", "'" + name).replace("yard", "'" + name),
                           tracks=TRACKS.replace("Zoë", "\t" + name), fences=FENCES.replace("yard", name))

    def test_names_stay_whole(self):
        name = '"007, ""Bond""\nJames"'
        self.gives(EVENTS.replace("Zoë", name).replace("yard", "007"),
                   tracks=TRACKS.replace("Zoë", name), fences=FENCES.replace("yard", "007"))

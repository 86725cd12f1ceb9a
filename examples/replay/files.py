"""From a path to bytes, and from bytes to text."""
import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from .report import Problem, Report, quoted

# UTF-32's mark starts with UTF-16's.
MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
         (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
UNMARKED = [(rb"([^\0]\0){4}", "utf-16-le"), (rb"(\0[^\0]){4}", "utf-16-be")]
ZIP = b"PK\3\4"


def locate(given: str) -> Path:
    """Not every shell expands the ~ of TRACKS=~/file."""
    return Path.home() / given[2:] if given.startswith("~/") else Path(given)


def read_bytes(path: Path, report: Report) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise Problem(f"cannot read {path.absolute()}: {error.strerror}",
                      "Check the path, and quote it if it has spaces.") from error
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise report.problem(f"the gzip data is damaged: {error}", "Copy or compress the file again.") from error


def encoding_of(data: bytes, given: str) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    if given:
        return given
    for pattern, encoding in UNMARKED:
        if re.match(pattern, data):
            return encoding
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", data)
    # A declaration that could be read here is not in UTF-16, whatever it says.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"


def encoding_hint(variable: str) -> str:
    return (f"Name its encoding, such as {variable}=cp1252 (Western Windows), cp1251, gbk, cp932 or cp949, "
            "or save it as UTF-8.")


def decode(data: bytes, given: str, variable: str, report: Report) -> str:
    """Code pages cannot be told apart, so one is never guessed."""
    if data.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        raise report.problem("this is a workbook or an archive", "Save the sheet as CSV, or unpack the archive.")
    encoding = encoding_of(data, given)
    try:
        text = data.decode(encoding).lstrip("\ufeff")
    except LookupError as error:
        raise report.problem(f"encoding {quoted(encoding)} is unknown", encoding_hint(variable)) from error
    except UnicodeDecodeError as error:
        line = len(re.split("\r\n?|\n", data[:error.start].decode(encoding, "replace")))
        raise report.problem(f"line {line} is not in the encoding {encoding} (byte 0x{data[error.start]:02x})",
                             encoding_hint(variable)) from error
    if not text.strip():
        raise report.problem("the file is empty", "Export it again.")
    return text


def clean(value: str) -> str:
    """One spelling for values that look the same."""
    if not value.isascii():
        value = unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", value)).strip("\ufeff\u200b")
    return value.replace("\0", "").strip()

"""Text and TOML, however an editor or a spreadsheet saved them."""

import codecs
import os
import re
import tomllib
from typing import Any

from edgebmi.errors import InputError
from edgebmi.files import PathLike, open_input

MAX_TEXT_BYTES = 2**30

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_KEY, _END = r"^([ \t]*[\w-]+[ \t]*=[ \t]*)", r"(?=[ \t]*(?:#|$))"
# 1,500 could be either number, so it stays an error.
_DECIMAL_COMMA = re.compile(rf"{_KEY}(?![1-9]\d{{0,2}},\d{{3}}\b)(-?\d+),(\d+){_END}", re.M)
_TRUTH = re.compile(rf"{_KEY}(true|false){_END}", re.M | re.I)


def read_text(path: PathLike) -> str:
    """The text with \\n for every line break. Bytes that are not Unicode count as Windows-1252."""
    with open_input(path) as file:
        if (size := os.fstat(file.fileno()).st_size) > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} takes {size:,} bytes, above the limit of {MAX_TEXT_BYTES:,} for text; "
                "check the path, or use a binary format"
            )
        data = file.read(MAX_TEXT_BYTES)
    if encoding := _marked_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:  # the code page can only change names and comments
            text = data.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").replace("\xa0", " ").removesuffix("\x1a")
    return re.sub(r"\r+\n?", "\n", text)


def read_toml(path: PathLike) -> dict[str, Any]:
    """Also takes a decimal comma, and true or false in capitals."""
    text = _DECIMAL_COMMA.sub(r"\1\2.\3", read_text(path))
    text = _TRUTH.sub(lambda found: found[1] + found[2].lower(), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = " in " + repr(text.split("\n")[int(place[1]) - 1][:60]) if place else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}; write lines of key = value"
        ) from error


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:256]  # without a mark, UTF-16 shows as a zero in every other byte
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.75 * len(zeros):
            return encoding
    return None


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n"))
    return f"'{text}" if is_formula else text

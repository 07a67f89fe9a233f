"""Text files as people save them."""

import codecs
import csv
import re
from collections.abc import Iterator
from pathlib import Path

from stirwell.api.errors import InputError

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_QUOTED_OR_INVISIBLE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|([\u00a0\u2000-\u200a\u202f\u3000])|[\u00ad\u200b\u200e\u200f\u2060]"""
)
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


def read_text(path: Path) -> str:
    """Read a file in UTF-8, UTF-16, UTF-32 or a code page. Errors leave the path to the caller.

    The code pages agree in all that numbers and keys are made of. Other letters are taken for Western European ones,
    and words of another script become U+FFFD, which a caller that depends on them must refuse.

    Text that was pasted from a web page or a PDF brings characters that no editor shows. Outside quotes, a no-break
    space and its like become a plain space, and those without width are dropped.
    """
    try:
        content = path.read_bytes()
        encoding = _encoding(content)
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(
            f"it is damaged or cut short, for it is not whole {encoding.upper()}. Copy it again."
        ) from None
    if not text.isascii():
        text = _NOT_UTF8.sub(_from_code_page, text)
        text = text.replace("\ufeff", "")  # files that were joined have a byte-order mark each
        text = _QUOTED_OR_INVISIBLE.sub(_visible, text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds zero bytes, so it is damaged or not text. Save it again as text.")
    return text.removesuffix("\x1a")  # how DOS ended a file


def _visible(match: re.Match[str]) -> str:
    quoted, space = match.groups()
    return quoted or (" " if space else "")


def _from_code_page(run: re.Match[str]) -> str:
    """Decode a run of bytes that is not UTF-8. Western words have at most two such letters in a row."""
    content = run[0].encode(errors="surrogateescape")
    return content.decode("cp1252", "replace") if len(content) < 3 else "\ufffd"


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero beside each ASCII byte.
    even = content[0:200:2]
    odd = content[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else "utf-8"


def table_rows(text: str, several_columns: bool) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line that has any before its comment.

    A comma is a decimal comma, and becomes a point, where something else parts the columns or there is only one.
    """
    delimiters = (";", "\t", ",") if several_columns else (";", "\t")
    for number, line in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", line).strip().rstrip(",;\t").replace("−", "-")
        delimiter = next((mark for mark in delimiters if mark in line), " ")
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        cells = [cell.strip().replace(",", ".") for cell in cells]
        if any(cells):
            yield number, cells

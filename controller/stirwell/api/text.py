"""Text files as people save them."""

import codecs
import csv
import re
from collections.abc import Iterator
from pathlib import Path

from stirwell.api.errors import InputError

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # a spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_text(path: Path) -> str:
    """UTF-8, unless a byte-order mark says otherwise, as in files from Windows. Errors leave the path to the caller."""
    try:
        content = path.read_bytes()
        text = content.decode(next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8"))
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError("this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def table_rows(text: str, several_columns: bool) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that has any before its comment.

    A comma is a decimal comma, and becomes a point, where something else parts the columns or there is only one.
    """
    for number, line in enumerate(text.splitlines(), 1):
        line = _COMMENT.sub("", line).strip().rstrip(",;\t").replace("−", "-")
        delimiter = next((mark for mark in (";", "\t", *("," * several_columns)) if mark in line), " ")
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if any(cells := [cell.strip().replace(",", ".") for cell in cells]):
            yield number, cells

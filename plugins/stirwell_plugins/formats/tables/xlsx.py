"""Excel workbooks: a table on one sheet, or one sheet for each position, parameter or placement."""

import contextlib
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

from pydantic import Field

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, hookimpl
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, check_archive, check_size
from stirwell_plugins.formats.numbering import series_of
from stirwell_plugins.formats.options import Names, TableOptions
from stirwell_plugins.formats.parts import Parts
from stirwell_plugins.formats.reading import Reading
from stirwell_plugins.formats.tables.layouts import read_table


class SheetOptions(TableOptions):
    sheet: Names = Field(default=(), description="the sheets to read, such as Pos*")


def read(request: ReadRequest, options: SheetOptions) -> Recording:
    reading = Reading("xlsx", options)
    sheets = Parts("sheet", "sheet", options.sheet, reading)
    texts = _texts(request, sheets)
    filled = sum(1 for text in texts.values() if text.strip())
    tables = {}
    errors = {}
    for name, text in texts.items():
        try:
            tables[name] = read_table(
                text, f"{request.path.stem} {name}", sheets.reading_of_one(filled), request.progress
            )
        except InputError as error:
            errors[name] = str(error).replace("line ", "row ")
    if faulty := [name for name in errors if _should_hold_sweeps(name, texts, tables)]:
        advice = f" To go on without this sheet, add {sheets.skipping(faulty[0])}." if tables else ""
        raise InputError(f'sheet "{faulty[0]}": {errors[faulty[0]]}{advice}')
    reading.leave_out("sheet", [name for name in errors if texts[name].strip()], "hold no sweeps")
    reading.pass_over("sheet", errors)
    return sheets.together(tables)


def _should_hold_sweeps(name: str, texts: Mapping[str, str], tables: Mapping[str, Recording]) -> bool:
    """Tell a faulty sheet of the measurement from a sheet of remarks."""
    longest = max(map(len, texts.values()))
    siblings = next(names for names in series_of(texts) if name in names)
    if any(sibling in tables for sibling in siblings):
        return len(texts[name]) >= longest / 10
    has_series = any(len(names) > 1 for names in series_of(tables))
    return len(texts[name]) == longest and not has_series


def _texts(request: ReadRequest, sheets: Parts[SheetOptions]) -> dict[str, str]:
    """Return each wanted sheet as text with tabs, in which a line's number is that of its row."""
    import openpyxl

    try:
        with zipfile.ZipFile(request.path) as archive:
            check_archive(archive, request.path.stat().st_size, MOST_BYTES_IN_MEMORY)
            archive.getinfo("[Content_Types].xml")
    except (zipfile.BadZipFile, KeyError):
        raise InputError("it is not an .xlsx workbook, or it was cut short or has a password. Save it again.") from None
    with (
        request.path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),  # about styles and extensions, which hold no values
        contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        by_title = {sheet.title: sheet for sheet in book.worksheets}
        return {title: _text(by_title[title], request) for title in sheets.wanted(list(by_title))}


def _text(sheet: Any, request: ReadRequest) -> str:
    declared_rows = sheet.max_row or 0
    sheet.reset_dimensions()  # other programs than Excel declare too few cells, or all
    lines = []
    size = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        request.progress(number, max(number + 1, declared_rows))
        texts = ("" if cell is None else " ".join(str(cell).replace('"', "").split()) for cell in row)
        lines.append("\t".join(texts).rstrip() + "\n")
        size += len(lines[-1])  # empty cells, and texts that are shared, take no room in the workbook
        check_size(size, size, MOST_BYTES_IN_MEMORY)
    return "".join(lines)


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("xlsx", "a table in an Excel workbook", (".xlsx", ".xlsm"), read, options=SheetOptions)]

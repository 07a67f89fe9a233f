"""Excel workbooks: a table on one sheet, or one sheet for each position."""

import contextlib
import warnings
import zipfile
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from stirwell.api import FileFormat, InputError, ReadRequest, Recording, hookimpl
from stirwell_plugins.formats.limits import MOST_BYTES_IN_MEMORY, check_archive
from stirwell_plugins.formats.numbering import angles_in, series_of
from stirwell_plugins.formats.reading import Reading, listed
from stirwell_plugins.formats.stack import Stack
from stirwell_plugins.formats.tables.layouts import TableOptions, read_table


class SheetOptions(TableOptions):
    sheet: Annotated[str, BeforeValidator(str)] | None = Field(default=None, description="the name of the one to read")


def read(request: ReadRequest, options: SheetOptions) -> Recording:
    reading, sheets = Reading("xlsx", options), _sheets(request, options.sheet)
    largest = max(sheets, key=lambda name: len(sheets[name]))
    series = next(names for names in series_of(sheets) if largest in names)
    tables = {}
    for name, text in sheets.items():
        try:
            tables[name] = read_table(text, f"{request.path.stem} {name}", Reading("xlsx", options), request.progress)
        except InputError as error:
            if name in series and len(text) >= len(sheets[largest]) / 10:  # else it is a sheet of remarks
                raise InputError(f'sheet "{name}": {str(error).replace("line ", "row ")}') from None
    if skipped := [name for name, text in sheets.items() if name not in tables and text.strip()]:
        reading.note("sheets_skipped", f"these sheets hold no sweeps, and were left out: {listed(skipped)}.")
    if len(tables) == 1:
        return reading.finish(tables[largest])
    if tables.keys() - series or any(t.shape[0] > 1 for table in tables.values() for t in table.traces.values()):
        raise InputError(f"the sheets {listed(tables)} all hold data. Pick one with {reading.flag('sheet=NAME')}.")
    stack = Stack(len(tables))
    for name, table in tables.items():
        stack.add(f'sheet "{name}"', table)
    return reading.finish(replace(stack.recording(), angles_deg=angles_in(list(tables))))


def _sheets(request: ReadRequest, wanted: str | None) -> dict[str, str]:
    """Each sheet as text with tabs, in which a line's number is that of its row."""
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
        sheets = [sheet for sheet in book.worksheets if wanted is None or sheet.title.lower() == wanted.lower()]
        if not sheets:
            raise InputError(f'it has no sheet "{wanted}". Pick one of {listed(book.sheetnames)}.')
        return {sheet.title: _text(sheet, request) for sheet in sheets}


def _text(sheet: Any, request: ReadRequest) -> str:
    declared_rows, lines = sheet.max_row or 0, []
    sheet.reset_dimensions()  # other programs than Excel declare too few cells, or all
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        request.progress(number, max(number + 1, declared_rows))
        texts = ("" if cell is None else " ".join(str(cell).replace('"', "").split()) for cell in row)
        lines.append("\t".join(texts).rstrip() + "\n")
    return "".join(lines)


@hookimpl
def stirwell_formats() -> list[FileFormat]:
    return [FileFormat("xlsx", "a table in an Excel workbook", (".xlsx", ".xlsm"), read, options=SheetOptions)]

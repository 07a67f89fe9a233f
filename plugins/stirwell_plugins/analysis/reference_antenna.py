"""What is known of a reference antenna: its total efficiency and the uncertainty of that, as numbers or as a table."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from stirwell.api import Floats, InputError, NotApplicableError, Settings, read_text, table_rows

_RATIO = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(db|%|)")


def _ratio(value: object, db_offset: float) -> float:
    if (match := _RATIO.fullmatch(str(value).strip().lower().replace("−", "-"))) is None:
        raise InputError(f'"{value}" is not a ratio. Write it like 0.9, 90% or -0.46dB.')
    number = float(match[1])
    return float({"db": 10 ** (min(number, 100) / 10) - db_offset, "%": number / 100, "": number}[match[2]])


_Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(lambda value: _ratio(value, 0))]
_Uncertainty = Annotated[float, Field(ge=0, lt=1), BeforeValidator(lambda value: _ratio(value, 1))]


class ReferenceAntenna(Settings):
    reference_efficiency: _Efficiency | None = Field(default=None, description="total: 0.9, 90% or -0.46dB")
    reference_uncertainty: _Uncertainty = Field(default=0, description="its relative standard uncertainty: 2% or 0.1dB")
    reference_table: Path | None = Field(
        default=None, description="or a CSV file: Hz, efficiency, and perhaps uncertainty"
    )

    def reference_curves(self, frequency_hz: Floats) -> tuple[Floats, Floats]:
        """The efficiency and its uncertainty; NaN beyond the table's ends."""
        if (table := self._table()) is None:
            return np.full_like(frequency_hz, self.reference_efficiency), np.full_like(
                frequency_hz, self.reference_uncertainty
            )
        efficiency, uncertainty = (
            np.interp(frequency_hz, table[:, 0], column, np.nan, np.nan) for column in table.T[1:]
        )
        if np.isnan(efficiency).all():
            raise NotApplicableError(f"{self.reference_table} does not reach the measured frequencies. Are they in Hz?")
        return efficiency, uncertainty

    def largest_reference_uncertainty(self) -> float:
        return self.reference_uncertainty if (table := self._table()) is None else float(table[:, 2].max())

    def _table(self) -> Floats | None:
        if (self.reference_efficiency is None) == (self.reference_table is None):
            raise InputError(
                "the reference needs either efficiency.reference_efficiency or efficiency.reference_table."
            )
        if self.reference_table is None:
            return None
        try:
            return _parse_table(read_text(self.reference_table), self.reference_uncertainty)
        except InputError as error:
            raise InputError(f"{self.reference_table}: {error}") from None


def _parse_table(text: str, uncertainty: float) -> Floats:
    rows: list[tuple[float, float, float]] = []
    width = 0  # of the row or the heading above
    for number, cells in table_rows(text, several_columns=True):
        if rows or any(_RATIO.fullmatch(cell) for cell in (cells[0], cells[-1])):
            try:
                row = float(cells[0]), _ratio(cells[1], 0), _ratio(cells[2], 1) if cells[2:] else uncertainty
            except (ValueError, IndexError):
                row = 0, 0, 0
            if len(cells) > 3 or not (row[0] > (rows[-1][0] if rows else 0) and 0 < row[1] <= 1 and 0 <= row[2] < 1):
                raise InputError(f"line {number} is not a rising frequency in Hz, an efficiency and its uncertainty.")
            if width == 3 != len(cells):
                raise InputError(f"line {number} lacks its uncertainty.")
            rows.append(row)
        width = len(cells)
    if not rows:
        raise InputError("it holds no row of numbers.")
    return np.array(rows)

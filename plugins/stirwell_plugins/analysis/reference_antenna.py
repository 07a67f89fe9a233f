"""What is known of a reference antenna: its total efficiency and the uncertainty of that, as numbers or as a table."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from stirwell.api import Floats, InputError, NotApplicableError, Settings, read_text, table_rows

_RATIO = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)\s*(db|%|)")


def _ratio(value: object, db_offset: float) -> float:
    """Parse a number, a percentage or decibels. An uncertainty in dB stands for 1 + u, so its `db_offset` is 1."""
    match = _RATIO.fullmatch(str(value).strip().lower().replace("−", "-"))
    if match is None:
        raise InputError(f'"{value}" is not a ratio. Write it like 0.9, 90% or -0.46dB.')
    number = float(match[1])
    unit = match[2]
    if unit == "db":
        return float(10 ** (min(number, 100) / 10) - db_offset)
    return number / 100 if unit == "%" else number


_Efficiency = Annotated[float, Field(gt=0, le=1), BeforeValidator(lambda value: _ratio(value, 0))]
_Uncertainty = Annotated[float, Field(ge=0, lt=1), BeforeValidator(lambda value: _ratio(value, 1))]


class ReferenceAntenna(Settings):
    """The options that describe a reference antenna."""

    reference_efficiency: _Efficiency | None = Field(default=None, description="total: 0.9, 90% or -0.46dB")
    reference_uncertainty: _Uncertainty = Field(default=0, description="its relative standard uncertainty: 2% or 0.1dB")
    reference_table: Path | None = Field(
        default=None,
        description="or a CSV file: Hz, efficiency, and perhaps uncertainty",
        json_schema_extra={"on_form": False},
    )

    def reference_curves(self, frequency_hz: Floats) -> tuple[Floats, Floats]:
        """The efficiency and its uncertainty at each frequency. They are NaN beyond the table's ends."""
        table = self._table()
        if table is None:
            efficiency = np.full_like(frequency_hz, self.reference_efficiency)
            return efficiency, np.full_like(frequency_hz, self.reference_uncertainty)
        efficiency = np.interp(frequency_hz, table[:, 0], table[:, 1], left=np.nan, right=np.nan)
        uncertainty = np.interp(frequency_hz, table[:, 0], table[:, 2], left=np.nan, right=np.nan)
        if np.isnan(efficiency).all():
            raise NotApplicableError(f"{self.reference_table} does not reach the measured frequencies. Are they in Hz?")
        return efficiency, uncertainty

    def largest_reference_uncertainty(self) -> float:
        table = self._table()
        return self.reference_uncertainty if table is None else float(table[:, 2].max())

    def _table(self) -> Floats | None:
        """Rows of frequency, efficiency and uncertainty, or None if the efficiency is one number."""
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


def _parse_table(text: str, default_uncertainty: float) -> Floats:
    rows: list[tuple[float, float, float]] = []
    columns_above = 0
    for number, cells in table_rows(text, several_columns=True):
        is_heading = not rows and not _RATIO.fullmatch(cells[0]) and not _RATIO.fullmatch(cells[-1])
        if not is_heading:
            row = _parse_row(cells, default_uncertainty)
            previous_hz = rows[-1][0] if rows else 0
            if row is None or not row[0] > previous_hz:
                raise InputError(f"line {number} is not a rising frequency in Hz, an efficiency and its uncertainty.")
            if columns_above == 3 and len(cells) < 3:
                raise InputError(f"line {number} lacks its uncertainty.")
            rows.append(row)
        columns_above = len(cells)
    if not rows:
        raise InputError("it holds no row of numbers.")
    return np.array(rows)


def _parse_row(cells: Sequence[str], default_uncertainty: float) -> tuple[float, float, float] | None:
    """The frequency, the efficiency and its uncertainty, or None if the cells are not that."""
    if len(cells) not in (2, 3):
        return None
    try:
        frequency_hz = float(cells[0])
        efficiency = _ratio(cells[1], 0)
        uncertainty = _ratio(cells[2], 1) if len(cells) == 3 else default_uncertainty
    except ValueError:
        return None
    return (frequency_hz, efficiency, uncertainty) if 0 < efficiency <= 1 and 0 <= uncertainty < 1 else None

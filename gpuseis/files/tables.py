"""Write tables for spreadsheets and programs."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpuseis.errors import InputError
from gpuseis.files.paths import Location, write_output

if TYPE_CHECKING:
    import pandas as pd


def write_table(table: "pd.DataFrame", location: Location) -> None:
    """Write a table as Parquet or TSV if the name says so, and otherwise as CSV."""
    suffix = Path(os.fspath(location)).suffix.lower()
    if suffix in (".xlsx", ".xls"):
        raise InputError(f"{os.fspath(location)}: tables are written as .csv, .tsv or .parquet")
    text = None if suffix == ".parquet" else csv_text(table, "\t" if suffix == ".tsv" else ",")
    write_output(location, table.to_parquet(index=False) if text is None else text.encode(errors="backslashreplace"))


def csv_text(table: "pd.DataFrame", separator: str = ",") -> str:
    """A table as CSV, with times in UTC and an apostrophe before text that a spreadsheet would run as a formula."""
    table = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "M":
            stamps = np.datetime_as_string(
                column.to_numpy("datetime64[ms]"), "ms" if column.dt.microsecond.any() else "s"
            )
            table[name] = np.where(column.isna(), "", np.char.add(stamps, "Z")) if len(column) else column
        elif column.dtype.kind == "O":
            risky = {text for text in column.unique() if isinstance(text, str) and text.startswith(tuple("=+-@\t\r"))}
            table[name] = column.replace({text: f"'{text}" for text in risky}) if risky else column
    return table.to_csv(index=False, sep=separator, float_format="%.7g", lineterminator="\n")

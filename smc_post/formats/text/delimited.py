"""Tables in text: CSV, TSV and columns set apart by spaces, as people really save them."""

import io
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from smc_post.errors import InputError, list_names
from smc_post.formats.options import Options, reading
from smc_post.formats.table import Table, is_chain_name
from smc_post.formats.text.cells import CellReader, is_number, usual_decimal
from smc_post.formats.text.decoding import Text
from smc_post.formats.text.description import describe, is_description
from smc_post.formats.text.dialect import SPACES, find_separator, split
from smc_post.formats.text.header import (
    Row,
    Shape,
    clean_name,
    count_footer,
    filled_width,
    find_header,
    find_shape,
)
from smc_post.formats.text.rows import Rows, is_cut_off, sort_lines

# Before pandas 3.1 the default parser keeps about 15 digits, leading zeros included; the exact one is slow.
_PARSES_EXACTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_BELOW_BYTES = 2**22
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|fecha)$", re.IGNORECASE)


def parse(
    text: Text,
    options: Options,
    *,
    separator: str | None = None,
    names: list[str] | None = None,
    unfinished: bool = False,
) -> Table:
    """Find the table in a text, and read its columns of numbers.

    `names` stand in for a missing header. In a file known to be `unfinished`, a last line without its
    end is cut off, however it looks.
    """
    table = Table(text.origin, {})
    rows = sort_lines(text)
    for number, line in enumerate(text.lines[:10], 1):
        if is_description(line.decode()):
            describe(table, line.decode(), number)
            rows.comments.pop(number, None)
            rows.remove(line)
    if rows.lines and (declared := re.fullmatch(rb'"?sep=([,;|\t])"?[,;\t]*', rows.lines[0])):
        separator = separator or declared[1].decode()
        rows.keep(slice(1, None))
    if not rows.lines:
        raise InputError(f"There are no draws: {text.origin} is empty. Check the export or the sampler.")

    lines = rows.sample()
    separator = separator or find_separator(lines)
    sample = [split(line, separator) for line in lines]
    if (shape := find_shape(sample)) is None:
        raise InputError(
            f"There are no draws: {text.origin} has no rows of numbers, so it is not a table that can be "
            f"read (it starts {lines[0][:50]!r}). Give a sampler's output, or a table with a row for each "
            "draw."
        )
    header, start = find_header(sample[:100], shape)
    names = _take_header(table, rows, header, start, separator, shape, names)
    _trim_end(table, rows, text, separator, shape, unfinished)
    _note_left_out_rows(table, rows, separator, shape)
    if text.guessed_encoding and not "".join(names).isascii():
        table.notes.append(
            f"{text.origin} is not UTF-8, and was read as Windows-1252. The numbers do not depend on that; "
            "if the names look wrong, pass encoding= to load (--encoding)."
        )

    decimal = options.decimal or usual_decimal(cell for row in sample[start:] for cell in row[:200])
    frame = _read_cells(text, rows, separator, decimal, len(names), options)
    _take_columns(
        table, frame, names, CellReader(table, rows.numbers.__getitem__, decimal, bool(options.decimal))
    )
    _drop_unlabelled_total(table, rows)
    table.comments, table.row_numbers = rows.comments, rows.numbers
    return table


def _take_header(
    table: Table, rows: Rows, header: int | None, start: int, separator: str, shape: Shape, given: Row | None
) -> Row:
    """Leave only data in `rows`, and return the names of the columns."""
    if skipped := [rows.numbers[index] for index in range(start) if index != header]:
        table.notes.append(
            f"Rows above the data in {table.origin} were skipped: {', '.join(map(str, skipped))}."
        )
    line, number = (b"", 0) if header is None else (rows.lines[header], rows.numbers[header])
    rows.keep(slice(start, None))
    if not rows.lines:
        raise InputError(f"There are no draws: {table.origin} has only a header. Check the export.")
    names = split(line.decode(), separator)
    if header is None:
        names = given or _commented_names(rows, separator, shape)
    if not names:
        if len(rows.lines) == 1:
            raise InputError(
                f"{table.origin} is one row without a header, not a table of draws. Check the file."
            )
        table.notes.append(f"{table.origin} has no header, so its columns are called column_1, column_2, ...")
        return [f"column_{place + 1}" for place in range(shape.width)]
    if repeats := rows.remove(line):
        table.notes.append(
            f"{table.origin} repeats its header {repeats} times; all rows were read as one table."
        )

    if separator == SPACES and len(names) > shape.width and header is not None:
        spaced = re.split(r"\s{2,}|\t", line.decode().strip())
        names = spaced if len(spaced) == shape.width else names
    if len(names) == shape.width - 1 and header is not None and _has_row_names(rows, separator):
        names = ["", *names]
    names = [clean_name(name) for name in names[: max(shape.width, filled_width(names))]]
    if len(names) < shape.width or (len(names) > shape.width and (separator == SPACES or header is None)):
        where = f"the header in row {number}" if number else "the list of names"
        raise InputError(
            f"{table.origin}: {where} has {len(names)} names, but the rows from {rows.numbers[0]} on have "
            f"{shape.width} cells. Give each column one name, and quote any cell that holds the separator."
        )
    if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(
            f"{table.origin} has more than one column called {list_names(repeated)}. Rename them."
        )
    return names


def _commented_names(rows: Rows, separator: str, shape: Shape) -> Row:
    """NumPy and Cobaya write the header as a comment."""
    for number in sorted((number for number in rows.comments if number < rows.numbers[0]), reverse=True):
        for mark in (separator, ",", SPACES):
            names = split(rows.comments[number].lstrip("#%!/ "), mark)
            if len(names) == shape.width and any(names) and not any(map(is_number, names)):
                return names
    return []


def _has_row_names(rows: Rows, separator: str) -> bool:
    """R writes no name above its row names, which are text or count the rows."""
    labels = [split(line.decode(), separator)[0] for line in rows.lines[:20]]
    counted = labels == [str(place + 1) for place in range(len(labels))]
    return counted or rows.lines[0].startswith(b'"') or not any(map(is_number, labels))


def _trim_end(table: Table, rows: Rows, text: Text, separator: str, shape: Shape, unfinished: bool) -> None:
    tail = [split(line.decode(), separator) for line in rows.lines[-40:]]
    open_ended = not text.terminated and rows.numbers[-1] == len(text.lines) and len(tail) > 1
    if open_ended and (unfinished or is_cut_off(tail[-1], tail[:-1], shape)):
        table.warnings.append(
            f"{table.origin}, row {rows.numbers[-1]}: the last line is cut off, and was dropped. If the "
            "sampler is still running, read the file again when it has finished."
        )
        rows.keep(slice(-1))
    elif count := count_footer(tail, shape):
        labels = [next(cell for cell in row if cell)[:30] for row in tail[-count:]]
        table.notes.append(
            f"{table.origin}, from row {rows.numbers[-count]}: {list_names(labels)} below the data were "
            "skipped."
        )
        rows.keep(slice(-count))


def _note_left_out_rows(table: Table, rows: Rows, separator: str, shape: Shape) -> None:
    if shape.width == 1 and (
        gaps := set(range(rows.numbers[0], rows.numbers[-1])) - {*rows.numbers, *rows.comments}
    ):
        table.notes.append(
            f"{table.origin}: {len(gaps)} empty rows or cells were skipped, as row {min(gaps)}."
        )
    for number, comment in rows.comments.items():
        if number > rows.numbers[0] and shape.width > 1:
            cells = split(comment.lstrip("# "), separator)
            if len(cells) == shape.width and shape.fits(cells):
                table.notes.append(
                    f"{table.origin}: rows that are commented out were skipped, as row {number}."
                )
                return


def _read_cells(
    text: Text, rows: Rows, separator: str, decimal: str | None, width: int, options: Options
) -> pd.DataFrame:
    """Parse at pandas's speed. A column with any cell that is not a plain number comes back as text."""
    body = b"\n".join(rows.lines)
    exact = not _PARSES_EXACTLY and (
        len(body) < _EXACT_BELOW_BYTES or f"0{decimal or '.'}000000".encode() in body
    )

    def read(n_columns: int) -> pd.DataFrame:
        options.check_arrays(text.path, [("the table", (len(rows.lines), n_columns), 8)])
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if separator == SPACES else separator,
                names=range(n_columns),
                index_col=False,
                decimal=decimal if decimal and decimal != separator else ".",
                dtype=object if decimal == separator else None,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=["nan", "NaN", "-nan"],
                **({"float_precision": "round_trip"} if exact else {}),
            )

    with reading(text.path, "a table"):
        try:
            frame = read(max(width, len(split(rows.lines[0].decode(), separator))))
        except pd.errors.ParserError:
            frame = read(max(width, *(len(split(line.decode(), separator)) for line in rows.lines)))
        if len(frame) != len(rows.lines):
            raise ValueError("its quotation marks do not pair up")
    return frame


def _take_columns(table: Table, frame: pd.DataFrame, names: Row, cells: CellReader) -> None:
    skipped, empty = [], []
    for place, (_, series) in enumerate(frame.items()):
        name = names[place] if place < len(names) else ""
        label = name or f"Unnamed: {place}"
        if series.dtype.kind in "iuf" and _DATE_NAME.search(name) and series.between(20_000, 80_000).all():
            skipped.append(name)  # Days since 1900, as spreadsheets count them.
            continue
        if series.dtype.kind in "biuf" and place < len(names):
            table.columns[label] = series.to_numpy()
            continue
        column = series.to_numpy(dtype=object)
        if not (filled := column != "").any():
            empty += [name] if name else []
        elif place >= len(names):
            raise InputError(
                f"{table.origin}, row {cells.row_number(int(filled.argmax()))}: there are more cells than "
                f"the {len(names)} columns. Remove the extra ones, and quote any cell that holds the "
                "separator."
            )
        elif (values := cells.convert(label, column)) is not None:
            table.columns[label] = values
        elif is_chain_name(name):
            table.columns[name] = np.array([str(cell).strip() or None for cell in column], dtype=object)
        elif name:
            skipped.append(name)
    if skipped:
        table.notes.append(f"Columns of text or dates were skipped: {list_names(skipped, 30)}.")
    if empty:
        table.notes.append(f"Empty columns were skipped: {list_names(empty, 30)}.")


def _drop_unlabelled_total(table: Table, rows: Rows) -> None:
    columns = [values for values in table.columns.values() if values.dtype.kind == "f"]
    with np.errstate(all="ignore"):
        summed = all(abs(values[:-1].sum() / values[-1] - 1) < 1e-5 for values in columns)
    if columns and summed and len(rows.lines) > 5 and len(np.unique(columns[0])) > 5:
        table.warnings.append(
            f"{table.origin}, row {rows.numbers[-1]}: the last row is the sum of those above, so it was "
            "taken for a total and dropped. If it is a draw, move it up."
        )
        table.keep_rows(slice(-1))
        rows.keep(slice(-1))

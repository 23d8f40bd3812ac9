"""Keep the curves of an experiment in a CSV file, and read them back exactly."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import count, product
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._support.checks import warn
from .._support.files import replacing
from . import cells
from .curves import MEASURES, Curves

_FORMAT = 2
_COLUMNS = ["key_type", "run", "seed", "samples", *MEASURES, "diverged", "rows", "format"]

T = TypeVar("T")
_Row = dict[str, str]
_Table = dict[tuple[int, int], tuple[int, bool, list[float]]]
"""A trial's seed, divergence and measurements, by run and samples."""


def save(results: Mapping[T, Curves], path: str | os.PathLike[str]) -> None:
    """Write the results of `run` as a CSV file, with one row for each trial, seed and checkpoint.

    The columns ``key_1``, ``key_2`` and so on hold the parts of the trial's key, and ``key_type``
    how they fit together. ``run`` counts the trial's seeds from 0. Then come ``seed``, ``samples``,
    the measurements of `Curves`, ``diverged``, the number of ``rows`` in the file, and ``format``,
    which is 2. Text that a spreadsheet would run or convert is written in quotes, as ``'=1+1'``.

    Parameters
    ----------
    results : mapping
        `Curves` under keys that are strings, numbers or tuples of them.
    path : str or path
        An earlier file there is replaced only once the new one is complete.

    Examples
    --------
    >>> import tempfile
    >>> from halmdp.domains import taxi
    >>> from halmdp.experiments import Trial, run
    >>> results = run({("taxi", 3): Trial(taxi(3), 1000)}, seeds=2, n_jobs=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(results, f"{folder}/curves.csv")
    ...     load(f"{folder}/curves.csv")
    {('taxi', 3): Curves(2 seeds, 0 diverged)}
    """
    if not isinstance(results, Mapping) or not all(isinstance(c, Curves) for c in results.values()):
        raise TypeError('results must map keys to Curves, as run returns and as in {"a": curves}')
    if not results:
        raise ValueError("results is empty, so there is nothing to save")
    keys = [_take_apart(key) for key in results]
    key_columns = [f"key_{n + 1}" for n in range(max(len(parts) for _, parts in keys))]
    ending = [sum(curves.error.size for curves in results.values()), _FORMAT]
    target = Path(path).expanduser()
    with replacing(target) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow([*key_columns, *_COLUMNS])
        for (key_type, parts), curves in zip(keys, results.values(), strict=True):
            padding = [""] * (len(key_columns) - len(parts))
            writer.writerows([*parts, *padding, key_type, *row, *ending] for row in _rows(curves))


def load(path: str | os.PathLike[str]) -> dict[Hashable, Curves]:
    """Read a file that `save` wrote, and return the same keys and the same numbers.

    The file may be of format 1 or 2, and may have been saved again by pandas, R or a spreadsheet.
    Rows and columns may be in any order. Other columns, a title and a row of totals are ignored.

    Raises
    ------
    ValueError
        If the file is of another kind, or damaged. The message gives the line or the trial.

    Warns
    -----
    UserWarning
        If whole trials, runs or checkpoints are missing, as in a file that was cut short.
    """
    try:
        tables, saved = _tables(_read_rows(Path(path).expanduser().read_bytes()))
        results = {key: _curves(key, table) for key, table in tables.items()}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if (found := sum(map(len, tables.values()))) < saved:
        warn(
            f"{path} has only {found:,} of the {saved:,} rows that were saved: it was cut short "
            "or filtered, so some trials, runs or checkpoints are missing"
        )
    return results


def _take_apart(key: object) -> tuple[str, list[str]]:
    """Return a key's type, such as ``(str, float)``, and its strings and numbers in order."""
    if isinstance(key, tuple):
        inner = [_take_apart(item) for item in key]
        types = ", ".join(key_type for key_type, _ in inner) + ("," if len(key) == 1 else "")
        return f"({types})", [part for _, parts in inner for part in parts]
    plain = key.item() if isinstance(key, np.generic) else key
    if type(plain).__name__ not in cells.PARTS or plain != plain:  # a NaN could never be looked up
        raise TypeError(f"a key must be a string, a number or a tuple of them, not {key!r}")
    # A spreadsheet would run -inf as a formula.
    cell = cells.quoted(plain) if isinstance(plain, str) else str(plain).replace("-inf", "-1e999")
    return type(plain).__name__, [cell]


def _rows(curves: Curves) -> Iterator[list[object]]:
    measures = np.stack([getattr(curves, name) for name in MEASURES], axis=-1).tolist()
    for run, (seed, curve) in enumerate(zip(curves.seeds, measures, strict=True)):
        for samples, values in zip(curves.samples, curve, strict=True):
            yield [run, seed, samples, *values, bool(curves.diverged[run])]


def _read_rows(data: bytes) -> dict[int, _Row]:
    """Return the rows of measurements below the header, by their line numbers."""
    try:
        lines = list(io.StringIO(data.decode(json.detect_encoding(data)), newline=""))
        top, delimiter, header = _header(lines)
        spaced = f"{delimiter} " in lines[top]
        reader = csv.reader(lines[top + 1 :], delimiter=delimiter, skipinitialspace=spaced)
        records = [(top + 1 + reader.line_num, fields) for fields in reader]
    except (UnicodeDecodeError, csv.Error) as error:
        raise ValueError(f"it is not a CSV file in UTF-8; save it as one ({error})") from None
    rows = {}
    for line, fields in records:
        if len(fields) == 1:  # a spreadsheet that expected another delimiter has quoted the line
            fields = next(csv.reader(fields[0].splitlines(), delimiter=delimiter), [])
        row = dict(zip(header, fields, strict=False))
        if row.get("key_type", "").strip() or row.get("diverged", "").lower() in cells.TRUTHS:
            if len(fields) != len(header):
                raise ValueError(f"line {line} has {len(fields)} fields, not {len(header)}")
            rows[line] = row
    if not rows:
        raise ValueError("it has a header, but no rows")
    marks = {m: n for n, row in rows.items() for c in MEASURES for m in row.get(c, "") if m in ".,"}
    if len(marks) > 1:
        raise ValueError(
            f"the numbers have a point in line {marks['.']} and a comma in line {marks[',']}; "
            "save them with one decimal mark, and nothing between thousands"
        )
    return rows


def _header(lines: list[str]) -> tuple[int, str, list[str]]:
    """Return the first line that names columns of curves: its index, delimiter and names."""
    if not "".join(lines).strip():
        raise ValueError("the file is empty")
    for index, line in enumerate(lines):
        delimiter = max(",;\t", key=line.count)
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        names = ["_".join(re.findall(r"\w+", field.lower())) for field in fields]
        if 2 * len(set(names) & set(_COLUMNS)) >= len(_COLUMNS):
            if repeated := [name for name in names if name and names.count(name) > 1]:
                raise ValueError(f"it has more than one column {repeated[0]!r}")
            return index, delimiter, names
    raise ValueError(
        "it is not a file of curves as save writes them: no line names the columns "
        f"{', '.join(_COLUMNS[:4])} and so on, with commas, semicolons or tabs between them"
    )


def _tables(rows: dict[int, _Row]) -> tuple[dict[Hashable, _Table], int]:
    """Return the measurements of each trial, and the number of rows that were saved."""
    tables, saved = dict[Hashable, _Table](), 0
    for line, row in rows.items():
        try:
            if (version := _field(row, "format", cells.count)) not in (1, _FORMAT):
                raise ValueError(f"it has format {version}, but this halmdp reads 1 and {_FORMAT}")
            columns = (f"key_{n}" for n in count(1))
            key = _put_together(_field(row, "key_type", cells.key_type), row, columns, version)
            run, seed, samples = (_field(row, name, cells.count) for name in _COLUMNS[1:4])
            table = tables.setdefault(key, {})
            if (run, samples) in table:
                raise ValueError(f"run {run} of {key!r} already has a row at {samples} samples")
            measures = [_field(row, name, cells.real) for name in MEASURES]
            table[run, samples] = seed, _field(row, "diverged", cells.truth), measures
            saved = max(saved, _field(row, "rows", cells.count))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    return tables, saved


def _put_together(kind: cells.KeyType, row: _Row, columns: Iterator[str], version: int) -> Hashable:
    """Return the key of that type, from as many of the row's key columns as it needs."""
    if isinstance(kind, tuple):
        return tuple(_put_together(item, row, columns, version) for item in kind)
    return _field(row, next(columns), str if (kind, version) == ("str", 1) else cells.PARTS[kind])


def _curves(key: Hashable, table: _Table) -> Curves:
    """Return one trial, whose runs must all have the same checkpoints."""
    runs, samples = (sorted(set(numbers)) for numbers in zip(*table, strict=True))
    for run, n in product(runs, samples):
        if (run, n) not in table:
            raise ValueError(f"run {run} of {key!r} has no row at {n} samples under that key")
        if table[run, n][:2] != table[run, samples[0]][:2]:
            raise ValueError(f"the rows of run {run} of {key!r} differ in seed or diverged")
    seeds, diverged, _ = map(np.array, zip(*(table[run, samples[0]] for run in runs), strict=True))
    measures = np.array([[table[run, n][2] for n in samples] for run in runs])
    named = {name: measures[..., k].copy() for k, name in enumerate(MEASURES)}
    return Curves(seeds, np.array(samples), diverged=diverged, **named)


def _field(row: _Row, column: str, read: Callable[[str], T]) -> T:
    if column not in row:
        raise ValueError(f"there is no column {column!r}")
    try:
        return read(row[column])
    except ValueError as error:
        raise ValueError(f"{column} cannot be {row[column]!r}: {error}") from None

"""Read the formats of a map into an array of cells, or say what is wrong and where.

A reading that may not be the one meant gets a warning, which calls the map by its `name`.
"""

import csv
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from .._support.checks import warn
from .._support.limits import require_memory
from .map_symbols import MISSING, MOVING_AI, PLAIN, Cells, Legend, kinds_of, symbol, tightened

MAX_BYTES = 32 * 2**20

_SIZE = re.compile(r"\s*(\d+)\s*[,;x× ]\s*(\d+)\s*")
_FIELD = re.compile(r"^\s*(type|height|width)[ \t]+(\S+)\s*$", re.IGNORECASE | re.MULTILINE)
_NUMBERS = re.compile(r"\s*-?\d[\d.e+-]*( +-?\d[\d.e+-]*)+\s*")
_Lines = list[tuple[int, str]]
"""The number and the text of each line."""


def read_text(path: Path) -> str:
    """Return the text of a file in any Unicode encoding."""
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_BYTES // 2**20} MiB")
    # A title in a legacy code page does no harm; in the grid it is an unknown character.
    text = data.decode(json.detect_encoding(data), errors="replace")
    if "\0" in text:
        raise ValueError("it is not text; load a picture or a workbook as an array, for parse_map")
    return text


def from_text(text: str, own: Legend, name: str, in_code: bool = False) -> Cells:
    """Read a Moving AI map, a table or a plain map. Text `in_code` is expected to be indented."""
    require_memory(150 * text.count("\n"), "reading so many lines")
    lines = _trimmed(list(enumerate(re.split(r"\r*\n|\r", text.removeprefix("\ufeff")), start=1)))
    if not (texts := [text for _, text in lines]):
        raise ValueError("the map is empty")
    if re.fullmatch(r"version 1(\.0)?", texts[0].strip()) and ".map" in texts[-1]:
        raise ValueError("this is a Moving AI scenario; give the .map file that it names")
    if re.fullmatch("(WG){3,}", texts[0].strip()):
        raise ValueError("MiniGrid prints two characters a cell; keep `row[::2]` of each row")
    if len(_FIELD.findall("\n".join(texts[:8]))) >= 2:
        return _moving_ai(lines, own)
    delimiter = next((d for d in ",;\t " if d not in own and _is_parted(texts[-1], d)), None)
    if delimiter and 2 * sum(_is_parted(text, delimiter) for text in texts) > len(texts):
        return _table(lines, delimiter, own)
    return _plain(lines, own, name, in_code)


def from_value(rows: object, own: Legend, name: str) -> Cells:
    """Read text, or rows that are each a line of text or each a sequence of cells."""
    if isinstance(rows, str):
        return from_text(rows, own, name, in_code=True)
    if isinstance(rows, Iterable) and not isinstance(rows, Mapping) and not hasattr(rows, "shape"):
        rows = list(rows)
    array = np.asarray(rows, dtype=object)
    if array.ndim == 1 and all(isinstance(row, str) for row in array):
        return from_text("\n".join(row.rstrip("\r\n") for row in array), own, name)
    if array.ndim not in (1, 2) or not all(isinstance(r, list | tuple | np.ndarray) for r in array):
        what = f"{type(rows).__name__}{f' of shape {array.shape}' if array.ndim else ''}"
        raise TypeError(f"a map must be text, a list of rows or a dense 2-D array, not a {what}")
    return _symbols({f"row {n}": list(row) for n, row in enumerate(array)}, own)


def _trimmed(lines: _Lines, blanks: str | None = None) -> _Lines:
    """Drop the blank lines at either end."""
    filled = [index for index, (_, text) in enumerate(lines) if text.strip(blanks)]
    return lines[filled[0] : filled[-1] + 1] if filled else []


def _plain(lines: _Lines, own: Legend, name: str, in_code: bool) -> Cells:
    size, title, indent = None, "", 0
    while lines:
        number, text = lines[0]
        if not size and (match := _SIZE.fullmatch(text)):
            size = f"line {number}", int(match[1]), int(match[2])
        elif not title and _is_title(text, lines[1:], PLAIN | own):
            title = text.strip()
        else:
            break
        lines = _trimmed(lines[1:])
    if " " not in own:
        margins = [re.split(r"\S", text, maxsplit=1)[0] for _, text in lines if text.strip()]
        indent = len(os.path.commonprefix(margins))
    # A map copied from a web page has no-break spaces, which mean whatever a space does.
    cells = _characters(lines, PLAIN | {"\xa0": (PLAIN | own)[" "]}, own, indent)
    if indent and not in_code:
        warn(f"{name}: an indent of {indent} is left out; draw an open left edge with dots")
    if not size and len(title) == cells.shape[1] and not re.search(r"\S\S\s|\s\S\S", title):
        warn(f"{name}: {title!r} is taken as a title; if it is a row, it needs a legend")
    cells = cells if " " in own else tightened(cells, indent, name)
    return _sized(cells, *size) if size else cells


def _is_title(text: str, below: _Lines, legend: Legend) -> bool:
    """Tell words from a first row with unknown symbols, which must be reported and not skipped."""
    visible, rows = "".join(text.split()), [row for _, row in below if not _SIZE.fullmatch(row)]
    foreign = [char for char in visible if char.isalnum() and char not in legend]
    drawn = set().union(*rows).intersection(foreign) or set(visible) & set(".#")
    last = (rows or [text])[-1].strip()
    if drawn and len(visible) in (len(last), len(last.split())):
        return False
    return len(set(foreign)) >= 2 and 2 * len(foreign) >= len(visible)


def _moving_ai(lines: _Lines, own: Legend) -> Cells:
    words = [text.strip().lower() for _, text in lines[:12]]
    if "map" not in words[1:]:
        raise ValueError("the Moving AI header does not end with a line that says 'map'")
    end = words.index("map", 1)
    header = dict(_FIELD.findall("\n".join(words[:end])))
    if missing := [key for key in ("height", "width") if not header.get(key, "").isdecimal()]:
        raise ValueError(f"the Moving AI header needs a line such as '{missing[0]} 32'")
    height, width = int(header["height"]), int(header["width"])
    rows = [(number, text.strip()) for number, text in _trimmed(lines[end + 1 :])]
    for number, text in rows:
        if len(text) != width:
            raise ValueError(f"the header gives width {width}, but line {number} has {len(text)}")
    return _sized(_characters(rows, MOVING_AI, own), "the header", height, width)


def _is_parted(text: str, delimiter: str) -> bool:
    """Tell whether a line is a row of a table. A space parts only numbers."""
    return bool(_NUMBERS.fullmatch(text)) if delimiter == " " else delimiter in text.strip()


def _table(lines: _Lines, delimiter: str, own: Legend) -> Cells:
    padding = "" if "" in own else f'{delimiter}" '  # a spreadsheet's empty cells
    lines = [(n, row.strip() if delimiter == " " else row) for n, row in lines if row.strip(" ")]
    while lines := _trimmed(lines, padding):
        top = lines[0][1].rstrip(padding)
        if _is_parted(top, delimiter) or not _is_title(top, lines[1:], PLAIN | own):
            break
        del lines[0]
    try:
        parsed = csv.reader([text for _, text in lines], delimiter=delimiter, skipinitialspace=True)
        rows = {f"line {lines[parsed.line_num - 1][0]}": [*map(str.strip, r)] for r in parsed}
    except csv.Error as error:
        raise ValueError(f"it is not a table that can be read: {error}") from None
    last = max((n for row in rows.values() for n, c in enumerate(row) if c or "" in own), default=0)
    return _symbols({name: row[: last + 1] for name, row in rows.items()}, own)


def _symbols(rows: Mapping[str, list], own: Legend) -> Cells:
    """Return the kinds in rows of cells, each row under the name that an error should give it."""
    first, top = next(iter(rows.items()), ("", []))
    if not top:
        raise ValueError("the map is empty")
    for name, row in rows.items():
        if len(row) != len(top):
            raise ValueError(f"the table has {len(top)} cells in {first}, but {len(row)} in {name}")
    require_memory(30 * len(rows) * len(top), f"a map of {len(rows):,} by {len(top):,} cells")
    symbols = {cell: symbol(cell) for cell in set().union(*rows.values())}
    grid = np.array([[symbols[cell] for cell in row] for row in rows.values()], dtype=object)
    return kinds_of(grid, PLAIN, own, lambda i, j: f"cell {grid[i, j]!r} in {list(rows)[i]}")


def _characters(lines: _Lines, usual: Legend, own: Legend, indent: int = 0) -> Cells:
    """Return the kinds in lines of one character a cell: `MISSING` past the end of a short line."""
    if not lines:
        raise ValueError("there is a heading, but no map below it")
    if long := [key for key in own if len(key) != 1]:
        raise ValueError(f"a cell of this map is one character, but the legend has {long[0]!r}")
    drawn = [(text if " " in own else text.rstrip())[indent:] for _, text in lines]
    width = max(map(len, drawn))
    require_memory(30 * len(lines) * width, f"a map of {len(lines):,} by {width:,} cells")
    grid = np.zeros((len(lines), width), "U1")
    for row, (number, text), part in zip(grid, lines, drawn, strict=True):
        if not part and len(text) - indent < width:
            raise ValueError(f"line {number} is blank; remove it, or draw an open row with dots")
        row.view(f"U{width}")[0] = part.ljust(len(text) - indent)

    def place(i: int, j: int) -> str:
        return f"character {drawn[i][j]!r} at line {lines[i][0]}, column {indent + j + 1}"

    return kinds_of(grid, usual | {"": MISSING}, own, place)


def _sized(cells: Cells, source: str, height: int, width: int) -> Cells:
    """Return the cells, if they have the size that a heading gives."""
    if cells.shape != (height, width):
        found = "the map has {} and {}".format(*cells.shape)
        raise ValueError(f"{source} gives {height} rows and {width} columns, but {found}")
    return cells

"""What the symbols of a map mean: the usual ones, the reader's own, and advice on unknown ones."""

import json
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import as_choice

# A blank is a space, and a cell past the end of its line is missing. Both are floor.
WALL, FLOOR, START, GOAL, BLANK, MISSING, _UNKNOWN = range(7)
Legend = dict[str, int]
Cells = NDArray[np.uint8]

_KINDS = {"wall": WALL, "floor": FLOOR, "start": START, "goal": GOAL}
PLAIN: Legend = {"#": WALL, "X": WALL, "x": WALL, ".": FLOOR, " ": BLANK}
PLAIN |= {"S": START, "s": START, "G": GOAL, "g": GOAL}
MOVING_AI: Legend = dict.fromkeys("@OTW", WALL) | dict.fromkeys(".GS", FLOOR)

# Only for the example in an error, which the reader can correct. No map is read by a guess.
_GUESSES = dict.fromkeys("#wW%@*|-+=█H1", "wall") | dict.fromkeys("PA", "start")
_MOST_SUGGESTED = 8


def as_legend(legend: Mapping[Any, str] | None) -> Legend:
    """Return the kind of each of the reader's own symbols."""
    if not isinstance(legend, Mapping | None):
        raise TypeError(f'legend must be a mapping such as {{"w": "wall"}}, not {legend!r}')
    kinds: Legend = {}
    for key, kind in (legend or {}).items():
        word = as_choice(kind, _KINDS, f"legend maps symbols to kinds of cell, so legend[{key!r}]")
        if kinds.setdefault(symbol(key), _KINDS[word]) != _KINDS[word]:
            raise ValueError(f"legend gives two meanings to {symbol(key)!r}")
    return kinds


def symbol(cell: Any) -> str:
    """Return a cell as text, with one spelling for each number.

    Examples
    --------
    >>> [symbol(cell) for cell in (1, True, "1.0e+00", b"F", 0.5)]
    ['1', '1', '1', 'F', '0.5']
    """
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str) or len(cell) > 1:
        with suppress(OverflowError, TypeError, ValueError):
            return str(float(cell) + 0.0).removesuffix(".0")  # adding 0 turns -0 into 0
    return str(cell)


def kinds_of(grid: NDArray, usual: Legend, own: Legend, place: Callable[[int, int], str]) -> Cells:
    """Return the kind of each symbol. An error names the first unknown one, with its `place`."""
    cells = np.full(grid.shape, _UNKNOWN, dtype=np.uint8)
    for key, kind in (usual | own).items():
        cells[grid == key] = kind
    if unknown := sorted(set(grid[cells == _UNKNOWN].tolist())):
        first = divmod(int(cells.argmax()), grid.shape[1])
        raise ValueError(f"unknown {place(*first)}; {_advice(grid, unknown, own)}")
    return cells


def _advice(grid: NDArray, unknown: list[str], own: Legend) -> str:
    """Say what to do: mostly, to give a legend, which keeps what the reader has already given."""
    if "\ufffd" in "".join(unknown):
        return "save the map as UTF-8"
    heads = [head for head in grid[0] if head]
    if grid.dtype == object and len(heads) > 3 and heads == [str(n) for n in range(len(heads))]:
        return "save the table without its header and index"
    example = {key: list(_KINDS)[kind] for key, kind in own.items()}
    example |= {key: _GUESSES.get(key, "floor") for key in unknown[:_MOST_SUGGESTED]}
    flag = shlex.quote(",".join(f"{key}={word}" for key, word in example.items()))
    return (
        "if it is meant, say which symbols are wall, floor, start or goal, for example with "
        f"legend={json.dumps(example, ensure_ascii=False)} or --legend={flag}"
    )


def tightened(cells: Cells, indent: int, doubts: list[str]) -> Cells:
    """Return a plain map without spacing or repeated symbols, unless these may be cells."""
    ink, kinds, dotted = cells < BLANK, np.minimum(cells, BLANK), FLOOR in cells
    counts, used = ink.sum(axis=1), ink.max(axis=0)
    if dotted and counts.min() == counts.max() > 1 and not (ink[:, 1:] & ink[:, :-1]).any():
        return cells[ink].reshape(len(cells), -1)
    n = np.count_nonzero(cells == START)
    if n > 1 and np.array_equal(kinds, kinds[:, ::n].repeat(n, axis=1)):
        return tightened(cells[:, ::n], indent, doubts)
    spaced = not used.all() if dotted else WALL in cells and np.gcd.reduce(np.flatnonzero(used)) > 1
    if spaced or _may_be_wide(cells, indent):
        what = "blank columns may be spacing" if spaced else "cells may be several characters wide"
        doubts.append(f'{what}; if so, redraw it tight, and if not, give legend={{" ": "floor"}}')
    return cells


def _may_be_wide(cells: Cells, indent: int) -> bool:
    """Tell whether the walls, or else the dots, begin and end only where wider cells would."""
    masks = cells == (WALL if WALL in cells or BLANK not in cells else FLOOR), cells == GOAL
    edges, goals = (np.flatnonzero(np.diff(x, prepend=False, append=False).any(0)) for x in masks)
    readings = [edges]  # for each, the lengths that a cell's width would divide
    if BLANK not in cells:  # dots may fill up the cell of a goal, but one wall does not show that
        readings = [np.array([cells.shape[1], *edges, *(goals if len(edges) < 3 else [])])]
    elif indent and len(edges):  # it may have taken the blanks that fill up the first cell
        drawn = np.flatnonzero(np.isin(cells, [FLOOR, START, GOAL]).any(axis=0))
        readings.append(np.append(np.diff(edges), np.diff(drawn)))
    return any(1 < np.gcd.reduce(lengths) < cells.shape[1] for lengths in readings)

"""What the symbols of a map mean: the usual ones, the reader's own, and advice on unknown ones."""

import json
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.checks import as_choice, warn

# A blank is a space, and a cell past the end of its line is missing. Both are floor.
WALL, FLOOR, START, GOAL, BLANK, MISSING, _UNKNOWN = range(7)
Legend = dict[str, int]
Cells = NDArray[np.uint8]

_KINDS = {"wall": WALL, "floor": FLOOR, "start": START, "goal": GOAL}
PLAIN: Legend = {"#": WALL, "X": WALL, "x": WALL, ".": FLOOR, " ": BLANK}
PLAIN |= {"S": START, "s": START, "G": GOAL, "g": GOAL}
MOVING_AI: Legend = dict.fromkeys("@OTW", WALL) | dict.fromkeys(".GS", FLOOR)

# Only for the example in an error, which the reader can correct. No map is read by a guess.
_GUESSES = dict.fromkeys("#wW%@*|-+=█HC1", "wall") | dict.fromkeys("PA<>^", "start")
_MOST_SUGGESTED = 8
_SIGNS = {"\ufffd": "save the map as UTF-8", "\x1b": "remove the terminal's colour codes"}
_SIGNS["`"] = "remove any code fence; else give a legend"
_AS_DRAWN = """--legend ' =floor' or legend={" ": "floor"}"""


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
    if signs := _SIGNS.keys() & set("".join(unknown)):
        return _SIGNS[min(signs)]
    top, left, bottom = ("".join(edge).replace(" ", "") for edge in (grid[0], grid[:, 0], grid[-1]))
    if "012" in (top[:3], left[:3]) or bottom.endswith("]]") or (grid == "").all(axis=0).any():
        return "save it without its header and index, brackets or empty columns; else give a legend"
    example = {key: list(_KINDS)[kind] for key, kind in own.items()}
    example |= {key: _GUESSES.get(key, "floor") for key in unknown[:_MOST_SUGGESTED]}
    flag = shlex.quote(",".join(f"{key}={word}" for key, word in sorted(example.items())))
    return (
        "if it is meant, say which symbols are wall, floor, start or goal. Check this guess, and "
        f"give legend={json.dumps(example, ensure_ascii=False)} or --legend={flag}"
    )


def tightened(cells: Cells, indent: int, name: str) -> Cells:
    """Return a plain map without spacing or repeated symbols, unless these may be cells."""
    ink, kinds, dotted = cells < BLANK, np.minimum(cells, BLANK), FLOOR in cells
    counts, used, touching = ink.sum(axis=1), ink.max(axis=0), ink[:, 1:] & ink[:, :-1]
    if dotted and counts.min() == counts.max() > 1 and not touching.any():
        return cells[ink].reshape(len(cells), -1)
    n = np.count_nonzero(cells == START)
    if n > 1 and np.array_equal(kinds, kinds[:, ::n].repeat(n, axis=1)):
        return tightened(cells[:, ::n], indent, name)
    spaced = not used.all() if dotted else WALL in cells and np.gcd.reduce(np.flatnonzero(used)) > 1
    spaced |= dotted and BLANK in cells and not touching[(cells != WALL).any(axis=1)].any()
    if spaced or _may_be_wide(cells, indent):
        what = "blank columns may be spacing" if spaced else "cells may be several characters wide"
        warn(f"{name}: {what}; if so, redraw it tight, and if not, give {_AS_DRAWN}")
    return cells


def _may_be_wide(cells: Cells, indent: int) -> bool:
    """Tell whether the walls, or else the dots, begin and end only where wider cells would."""
    masks = cells == (WALL if WALL in cells or BLANK not in cells else FLOOR), cells == GOAL
    edges, goals = (np.flatnonzero(np.diff(x, prepend=False, append=False).any(0)) for x in masks)
    marks = [(cells == kind).any(axis=0).argmax() for kind in (START, GOAL) if kind in cells]
    if BLANK in cells:  # an indent may have taken the blanks that fill up the first cell
        lengths = [*(np.diff(edges) if indent else edges)] or [1]
    else:  # dots may fill up the cell of a goal, but it takes two walls to show that
        lengths = [cells.shape[1], *edges, *([] if len(edges) > 3 else [*goals] or [1])]
    return 1 < np.gcd.reduce([*lengths, *np.diff(marks).astype(int)]) < cells.shape[1]

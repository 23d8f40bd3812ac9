"""Grid worlds drawn as text."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from .._support.checks import Ints, Mask, as_count, as_indices, as_positive, warn
from .._support.limits import require_memory
from ..grid import Grid
from ..models import ALMDP
from .map_files import from_text, from_value, read_text
from .map_symbols import BLANK, FLOOR, GOAL, MISSING, START, WALL, Cells, as_legend

_Cell = tuple[int, int]
_Goals = Sequence[_Cell] | None
_Legend = Mapping[Any, str] | None
_FILE_NAME = re.compile(r".+\.(csv|map|tsv|txt|lay)", re.IGNORECASE)


class MapWorld(ALMDP):
    """The problem of a map. Its states are the open cells, row by row.

    Attributes
    ----------
    grid : Grid
        Where each state lies; ``grid.state(row, column)`` is the state of a cell.
    goals : tuple of int
        The goal states. The first is the reference.
    start : int or None
        The state of ``S``, if the map has one.
    """

    grid: Grid

    def __init__(self, kept: Mask, goals: list[_Cell], start: _Cell | None, eta: float) -> None:
        table = np.full(kept.shape, -1)
        table[kept] = np.arange(np.count_nonzero(kept))
        self.grid = Grid(kept.shape, {int(table[cell]): cell for cell in goals}, table=table)
        self.reference = self.goals[0]
        self.start = None if start is None else int(table[start])
        is_goal = np.isin(table[kept], self.goals)
        super().__init__(_dynamics(table, is_goal, self.start), np.where(is_goal, 0, -1), eta)

    @property
    def goals(self) -> tuple[int, ...]:
        return tuple(self.grid.goals)

    def tiles(self, size: int) -> Ints:
        """Return labels for `halmdp.decompose`: squares of `size` cells a side, and goals as hubs.

        The squares start at the top left corner of the map, walls included.
        """
        rows, columns = np.array(np.nonzero(self.grid.states >= 0)) // as_count(size, "size")
        labels = rows * self.grid.shape[1] + columns
        labels[list(self.goals)] = -1
        return np.unique(labels, return_inverse=True)[1] - bool(self.goals)


def parse_map(
    text_or_rows: str | Iterable[Any],
    goals: _Goals = None,
    eta: float = 1.0,
    legend: _Legend = None,
) -> MapWorld:
    """Turn a map that is given as text, as a list of rows or as an array into a problem.

    Floor pays -1 and moves uniformly to itself and its open 4-neighbours. A goal pays 0 and
    restarts at the start, or uniformly over the floor if there is none. Floor that cannot reach a
    goal is left out, with a warning.

    Parameters
    ----------
    text_or_rows : str, sequence or 2-D array
        ``#`` or ``X`` is wall, ``.`` or a space is floor, ``S`` the start and ``G`` a goal. The
        text may also be a CSV table, or a Moving AI map, in which ``G`` and ``S`` are floor.
        An indent that all the rows share is left out, and so is spacing between the cells.
    goals : sequence of (int, int), optional
        More goals, as (row, column) from (0, 0) at the top left. They follow those of the map.
        A Moving AI scenario gives (x, y), which is (column, row).
    eta : float
        The inverse temperature.
    legend : mapping, optional
        Further symbols or numbers, or other meanings for the usual ones. Each is ``"wall"``,
        ``"floor"``, ``"start"`` or ``"goal"``.

    Examples
    --------
    >>> hall = parse_map(["S.#.", "...G"])
    >>> hall, hall.goals, hall.tiles(2).tolist()
    (MapWorld(n_states=7, eta=1), (6,), [0, 0, 1, 0, 0, 1, -1])
    >>> parse_map([[0, 1], [0, 0]], goals=[(1, 1)], legend={1: "wall", 0: "floor"})
    MapWorld(n_states=3, eta=1)
    """
    eta, own, given = as_positive(eta, "eta"), as_legend(legend), text_or_rows
    if isinstance(given, os.PathLike) or (isinstance(given, str) and _FILE_NAME.fullmatch(given)):
        raise ValueError(f"parse_map takes the map itself; for a file, use read_map('{given}')")
    return _world(from_value(given, own, "the map"), goals, eta, "the map")


def read_map(
    path: str | os.PathLike[str], goals: _Goals = None, eta: float = 1.0, legend: _Legend = None
) -> MapWorld:
    r"""Read a map from a text file of at most 32 MiB. All else is as in `parse_map`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "hall.txt")
    ...     _ = path.write_text("P.w.\n...G\n")
    ...     read_map(path, legend={"w": "wall", "P": "start"})
    MapWorld(n_states=7, eta=1)
    """
    eta, own = as_positive(eta, "eta"), as_legend(legend)
    if not isinstance(path, str | os.PathLike):
        raise TypeError("read_map takes the name of a file; for rows or an array, use parse_map")
    if isinstance(path, str) and "\n" in path:
        raise ValueError("read_map takes the name of a file; for the text of a map, use parse_map")
    try:
        cells = from_text(read_text(Path(path).expanduser()), own, str(path))
        return _world(cells, goals, eta, str(path))
    except ValueError as error:  # a TooLargeError is one too
        raise type(error)(f"{path}: {error}") from None


def _world(cells: Cells, extra: _Goals, eta: float, name: str) -> MapWorld:
    """Return the problem of the cells from which a goal can be reached, and warn of each doubt."""
    goals, starts = _goals(cells, extra), _where(cells == START, 2)
    region, _ = ndimage.label(cells != WALL)
    kept = np.isin(region, region[*np.transpose(goals)])
    if np.count_nonzero(kept) == len(goals):
        raise ValueError("there is no floor from which a goal can be reached")
    if len(starts) > 1:
        raise ValueError(f"there is more than one start, at {starts[0]} and {starts[1]}")
    if (start := starts[0] if starts else None) in goals:
        raise ValueError(f"the goal {start} is on the start")
    if start and not kept[start]:
        raise ValueError(f"no goal can be reached from the start at {start}")
    for doubt in _doubts(cells, kept):
        warn(f"{name}: {doubt}")
    return MapWorld(kept, goals, start, eta)


def _doubts(cells: Cells, kept: Mask) -> Iterator[str]:
    """Yield each kind of cell that may have been read otherwise than it was meant."""
    # Spaces outside the outer wall are only margin, so losing them deserves no warning.
    margin = (cells >= BLANK) & ~ndimage.binary_fill_holes(cells < BLANK)
    # Where floor is drawn with dots, spaces before a row are more likely to be an indent.
    indented = np.logical_and.accumulate(cells == BLANK, axis=1) & (cells == FLOOR).any()
    for mask, what in [
        ((cells != WALL) & ~kept & ~margin, "floor that cannot reach a goal is left out"),
        ((cells == MISSING) & kept, "the gap after a short line is taken as floor"),
        (indented & kept, "an indent that only some rows have is taken as floor"),
    ]:
        if mask.any():
            yield f"{what} ({np.count_nonzero(mask):,} of the cells, first at {_where(mask, 1)[0]})"


def _where(mask: Mask, most: int | None = None) -> list[_Cell]:
    return [(row, column) for row, column in np.argwhere(mask)[:most].tolist()]


def _goals(cells: Cells, extra: _Goals) -> list[_Cell]:
    """Return the goals that are drawn, then those that are asked for, each once."""
    goals = _where(cells == GOAL)
    pairs = as_indices([] if extra is None else extra, "goals", np.inf)
    if pairs.size and (pairs.ndim > 2 or pairs.shape[-1:] != (2,)):
        raise ValueError(f"goals must be (row, column) pairs, not {extra!r}")
    height, width = cells.shape
    for row, column in pairs.reshape(-1, 2).tolist():
        if (inside := row < height and column < width) and cells[row, column] != WALL:
            goals.append((row, column))
            continue
        outside = f"outside the map, which runs from (0, 0) to {height - 1, width - 1}"
        fault = "on a wall; it is (row, column), from 0" if inside else outside
        if column < height and row < width and cells[column, row] != WALL:
            fault += f"; if it is (x, y), as in a Moving AI scenario, give {column, row}"
        raise ValueError(f"the goal {row, column} is {fault}")
    if not goals:
        raise ValueError(
            "there is no goal; give one as goals=[(row, column)] or --goal ROW,COLUMN, "
            "draw a G in a plain map, or name the symbol of a goal in the legend"
        )
    return list(dict.fromkeys(goals))


def _dynamics(table: Ints, is_goal: Mask, start: int | None) -> sparse.coo_array:
    """Return the passive dynamics, given the state of each cell."""
    n, goals, floor = len(is_goal), np.flatnonzero(is_goal), np.flatnonzero(~is_goal)
    restarts = floor if start is None else np.array([start])
    what = f"a map of {n:,} open cells"
    if start is None and len(goals) > 5:
        what += f" with {len(goals):,} goals that each restart anywhere (an S would avoid that)"
    require_memory(100 * (5 * n + len(goals) * len(restarts)), what)

    sources = [floor, np.repeat(goals, len(restarts))]
    targets = [floor, np.tile(restarts, len(goals))]
    for turned in table, table[::-1], table.T, table.T[::-1]:  # down, up, right and left
        moves = (turned[:-1] >= 0) & (turned[1:] >= 0) & ~is_goal[turned[:-1]]
        sources.append(turned[:-1][moves])
        targets.append(turned[1:][moves])
    source, target = np.concatenate(sources), np.concatenate(targets)
    return sparse.coo_array((1 / np.bincount(source)[source], (source, target)), shape=(n, n))

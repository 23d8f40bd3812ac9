"""Where the states of a problem lie on a picture, and how its stars follow a change."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support.checks import Ints, Mask, ReadOnly, as_indices, frozen
from ._support.limits import require_memory
from .layout import Layout

Goals = dict[int, tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Grid(ReadOnly):
    """The cells of a grid world, as (row, column) from the top left.

    Attributes
    ----------
    shape : (int, int)
        Rows and columns of cells.
    goals : dict
        The cell at which each goal state is drawn. A goal may be a state of its own, beside the
        state of that cell.
    block : int or None
        The side of the square blocks (rooms) that tile the grid. States are numbered block by
        block, and row by row within a block.
    table : ndarray or None
        For a grid without blocks, the state of each cell, and -1 for a wall.
    titles : tuple of str
        A name for each block, where blocks are not places.
    """

    shape: tuple[int, int]
    goals: dict[int, tuple[int, int]] = field(default_factory=dict, repr=False)
    block: int | None = None
    table: Ints | None = field(default=None, repr=False)
    titles: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if self.table is not None:
            vars(self)["table"] = frozen(np.array(self.table))

    def state(self, row: ArrayLike, column: ArrayLike) -> Any:
        """Return the state of a cell, or of each of many; -1 for a wall."""
        row = as_indices(row, "row", self.shape[0])
        column = as_indices(column, "column", self.shape[1])
        if self.table is not None:
            states = self.table[row, column]
        else:
            k = self.block or 1
            block = row // k * (self.shape[1] // k) + column // k
            states = (block * k + row % k) * k + column % k
        return states if states.ndim else int(states)

    def cell(self, states: ArrayLike) -> tuple[Any, Any]:
        """Return the row and the column of a state, or of each of many: the inverse of `state`.

        A goal gives the cell at which it is drawn. Any other state without a cell, such as the
        dead end behind a door, is refused.

        Examples
        --------
        >>> import halmdp
        >>> grid = halmdp.domains.nroom((2, 2)).grid
        >>> grid.cell(31), grid.state(1, 6)
        ((1, 6), 31)
        """
        given = as_indices(states, "state", np.inf)
        numbers, width = given.ravel(), self.shape[1]
        if self.table is not None:
            table = self.table.ravel()
            index = np.full(table.max() + 2, -1)  # the last entry is for all that have no cell
            index[table[table >= 0]] = np.flatnonzero(table >= 0)
            row, column = np.divmod(index[np.minimum(numbers, len(index) - 1)], width)
        else:
            k = self.block or 1
            block, within = np.divmod(numbers, k * k)
            row, column = k * np.array(np.divmod(block, width // k)) + np.divmod(within, k)
        for i in np.flatnonzero((row < 0) | (row >= self.shape[0])):
            if numbers[i] not in self.goals:
                where = f", at position {i}," if given.ndim else ""
                raise ValueError(f"state {numbers[i]}{where} has no cell on this grid")
            row[i], column[i] = self.goals[numbers[i]]
        if given.ndim:
            return row.reshape(given.shape), column.reshape(given.shape)
        return int(row[0]), int(column[0])

    @property
    def states(self) -> Ints:
        """The state of every cell, as an array of the grid's shape, with -1 for a wall."""
        require_memory(32 * self.shape[0] * self.shape[1], f"a grid of shape {self.shape}")
        return self.state(*np.indices(self.shape, sparse=True))


def follow_goals(
    layout: Layout, grid: Grid | None, reference: int | None
) -> tuple[Grid | None, int | None]:
    """Return the grid and the reference for `layout`, given those that were first chosen.

    Nothing else of the problem's past counts, so a change and its reverse cancel.
    """
    first = None
    if grid is not None:
        beside = grid.table is None and all(g >= math.prod(grid.shape) for g in grid.goals)
        goals = _beside_cells(layout, grid) if beside else _on_cells(layout, grid)
        first = next(iter(goals), None)
        if reference in grid.goals and reference not in goals and goals:
            reference = first
        if goals != grid.goals:
            grid = replace(grid, goals=goals)
    if reference is not None and _dead(layout, np.array([reference]))[0]:
        reference = first
    return grid, reference


def _dead(layout: Layout, states: Ints) -> Mask:
    return layout.rewards_at(layout.position(states)) == -np.inf


def _on_cells(layout: Layout, grid: Grid) -> Goals:
    """On a map, the goals are the cells that pay more than the floor, as `replace` states."""
    rewards = layout.rewards_at(layout.position(np.arange(layout.n_all)))
    floor = np.delete(rewards, list(grid.goals))
    pays = rewards > (np.median(floor) if floor.size else -np.inf)
    new = np.flatnonzero(pays).tolist() if pays.sum() <= len(grid.goals) else []
    return {g: grid.goals.get(g) or grid.cell(g) for g in [*grid.goals, *new] if pays[g]}


def _beside_cells(layout: Layout, grid: Grid) -> Goals:
    """In rooms and Taxi a goal is a live state without a cell, drawn where it is entered."""
    n_cells = math.prod(grid.shape)
    beside = np.arange(n_cells, layout.n_states)
    targets = layout.position(beside[~_dead(layout, beside)])
    hubs, local = layout.hubs.tocoo(), layout.local.tocoo()
    enters = np.isin(hubs.col, targets)
    moves = [*zip(layout.n_inner + hubs.row[enters], hubs.col[enters], strict=True)]
    # A subtask enters a goal through a slot, or as a local state where `decompose` put it inside.
    subtasks, slots = np.nonzero(np.isin(layout.terminals, targets))
    by_slot = zip(subtasks, layout.n_rows + slots, layout.terminals[subtasks, slots], strict=True)
    inner = targets[targets < layout.n_inner]
    for subtask, column, goal in [*by_slot, *zip(*layout.locate(inner), inner, strict=True)]:
        kind, rows = layout.subtask_class[subtask], local.row[local.col == column]
        for row in rows[layout.row_class[rows] == kind] - layout.class_start[kind]:
            moves.append((layout.subtask_start[subtask] + row, goal))
    states = layout.state(np.array(moves, dtype=np.int64)).tolist()
    found = {goal: grid.cell(state) for state, goal in states if state < n_cells}
    return {goal: found[goal] for goal in [*grid.goals, *sorted(found)] if goal in found}

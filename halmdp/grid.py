"""Where the states of a problem lie on a picture."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support.checks import Ints, ReadOnly, as_indices, frozen
from ._support.limits import require_memory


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

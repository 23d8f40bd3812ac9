"""The Taxi domain."""

from itertools import permutations

import numpy as np
from scipy import sparse

from .._support.checks import as_count
from ..grid import Grid
from ..hierarchy import Block, Hierarchy
from .square import open_square

_STOPS = ("NW", "NE", "SW", "SE")


def taxi(size: int = 5, eta: float = 1.0) -> Hierarchy:
    """Build a taxi that carries one passenger after another between the corners of a square.

    The stops 0 to 3 are the top left, top right, bottom left and bottom right corners. Subtask
    ``4 * destination + stop`` is the square while the passenger waits at `stop`, or rides in the
    taxi if `stop` is the destination. Each corner has one more successor: a pick-up, a drop-off, a
    goal on delivery, or a dead state if there is nobody to pick up. Cells pay -1. A goal pays 0,
    leaves the taxi where it is and draws one of the 12 trips. The states are the cells, subtask
    by subtask, then the four goals, then the four dead states.

    Parameters
    ----------
    size : int
        The side of the square, at least 2.
    eta : float
        The inverse temperature.

    Examples
    --------
    >>> taxi(5)
    Hierarchy(n_states=408, n_subtasks=16, n_classes=1, n_exits=32, eta=1)
    """
    k = as_count(size, "size", least=2)
    corners = [(0, 0), (0, k - 1), (k - 1, 0), (k - 1, k - 1)]
    square = open_square(k, corners)
    goal, dead = 16 * k * k, 16 * k * k + 4

    def at(corner: int, stop: int, destination: int) -> int:
        row, column = corners[corner]
        return ((4 * destination + stop) * k + row) * k + column

    def leave(corner: int, stop: int, destination: int) -> int:
        if stop == destination:
            return goal + corner if corner == destination else at(corner, corner, destination)
        return at(corner, destination, destination) if corner == stop else dead + corner

    subtasks = [(stop, destination) for destination in range(4) for stop in range(4)]
    P = sparse.dok_array((8, dead + 4))
    for corner in range(4):
        P[4 + corner, dead + corner] = 1
        for trip in permutations(range(4), 2):
            P[corner, at(corner, *trip)] = 1 / 12
    terminals = [[leave(corner, *subtask) for corner in range(4)] for subtask in subtasks]
    hubs = Block(P, np.repeat([0, -np.inf], 4))
    world = Hierarchy([square], np.zeros(16, dtype=int), terminals, hubs=hubs, eta=eta)
    marks = {goal + c: (c * k + row, c * k + column) for c, (row, column) in enumerate(corners)}
    titles = tuple(f"{'taxi' if s == d else _STOPS[s]} to {_STOPS[d]}" for s, d in subtasks)
    world.grid = Grid((4 * k, 4 * k), goals=marks, block=k, titles=titles)
    world.start, world.reference = at(0, 1, 2), goal
    return world

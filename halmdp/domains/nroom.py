"""The N-room domain."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._support.checks import as_choice, as_count, as_number
from .._support.limits import require_memory
from ..grid import Grid
from ..hierarchy import Block, Hierarchy, Restart
from .square import open_square

_Pair = tuple[int, int]


def nroom(
    rooms: tuple[int, int] = (3, 3),
    room_size: int = 5,
    goals: Sequence[tuple[int, int]] | None = None,
    goal_cell: tuple[int, int] | None = None,
    restart: str = "uniform",
    eta: float = 1.0,
    *,
    prize: float = 0.0,
) -> Hierarchy:
    """Build a rectangle of equal rooms, joined by a door in the middle of each wall.

    Every room has five terminals, in the order goal, left, right, top, bottom. A door in the outer
    wall, and the goal exit of a room without a goal, lead to dead states; that is what makes all
    rooms one class. Cells pay -1, and a goal pays `prize` and restarts. The states are the cells,
    room by room, then the goals, then the dead states.

    Parameters
    ----------
    rooms : (int, int)
        Rows and columns of rooms.
    room_size : int
        The side of a room, an odd number.
    goals : sequence of (int, int), optional
        The rooms with a goal, by default the middle one. The first is the reference.
    goal_cell : (int, int), optional
        The cell of a room from which its goal is reached, by default just right of the centre.
    restart : {"uniform", "corner"}
        A goal leads to any cell, as in the paper's experiments, or to the top left one, as in its
        Example 1.
    eta : float
        The inverse temperature.
    prize : float
        What a goal pays: 0 in the paper, where the goal hardly matters to the policy.

    Examples
    --------
    >>> nroom((2, 2), goals=[(0, 1)], goal_cell=(1, 3), restart="corner")
    Hierarchy(n_states=112, n_subtasks=4, n_classes=1, n_exits=20, eta=1)
    """
    height, width = _pair(rooms, "rooms", least=1)
    k = as_count(room_size, "room_size")
    if k % 2 == 0:
        raise ValueError(f"room_size must be odd, so that a wall has a middle cell, not {k}")
    uniform = as_choice(restart, ["uniform", "corner"], "restart") == "uniform"
    middle, n_rooms = k // 2, height * width
    require_memory(500 * n_rooms, f"building {n_rooms:,} rooms")
    goal_cell = (middle, min(middle + 1, k - 1)) if goal_cell is None else goal_cell
    goal_cell = _pair(goal_cell, "goal_cell", (k, k))
    goals = [(height // 2, width // 2)] if goals is None else goals
    goals = [_pair(room, "each room in goals", (height, width)) for room in goals]
    if not goals or len(set(goals)) < len(goals):
        raise ValueError(f"goals must list at least one room, and each only once, not {goals}")

    doors = [(middle, 0), (middle, k - 1), (0, middle), (k - 1, middle)]
    room = open_square(k, [goal_cell, *doors])
    left, right, top, bottom = (row * k + column for row, column in doors)
    n_cells = n_rooms * k * k
    first = np.arange(n_rooms).reshape(height, width) * k * k
    terminals = np.full((height, width, 5), -1)
    terminals[*np.transpose(goals), 0] = n_cells + np.arange(len(goals))
    terminals[:, 1:, 1] = first[:, :-1] + right
    terminals[:, :-1, 2] = first[:, 1:] + left
    terminals[1:, :, 3] = first[:-1] + bottom
    terminals[:-1, :, 4] = first[1:] + top
    dead = n_cells + len(goals) + np.arange(np.count_nonzero(terminals < 0))
    terminals[terminals < 0] = dead

    # The column after the last state is the restart.
    after = np.append(np.full(len(goals), n_cells + len(goals) + len(dead) if uniform else 0), dead)
    P = sparse.coo_array((np.ones(len(after)), (np.arange(len(after)), after)))
    rewards = np.repeat([as_number(prize, "prize"), -np.inf], [len(goals), len(dead)])
    spread = Restart(np.full(n_rooms, 1 / n_rooms), [np.full(k * k, 1 / k**2)])
    parts = [room], np.zeros(n_rooms, dtype=int), terminals.reshape(n_rooms, 5)
    world = Hierarchy(*parts, hubs=Block(P, rewards), restart=spread if uniform else None, eta=eta)
    marks = enumerate(map(tuple, (k * np.array(goals) + goal_cell).tolist()), start=n_cells)
    world.grid = Grid((height * k, width * k), goals=dict(marks), block=k)
    world.start, world.reference = 0, n_cells
    return world


def _pair(value: _Pair, name: str, shape: _Pair | None = None, least: int = 0) -> _Pair:
    """Return a checked (row, column), which lies inside `shape` if that is given."""
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be a (row, column) pair, not {value!r}")
    row, column = as_count(value[0], name, least), as_count(value[1], name, least)
    if shape and (row >= shape[0] or column >= shape[1]):
        raise ValueError(f"{name} must lie inside {shape[0]} by {shape[1]}, not at {(row, column)}")
    return row, column

"""The possible moves of a layout, for compiled code, and which of them a transition was.

A *source* is a local row or a hub, and a *move* is one stored entry of a source's passive
dynamics. Both are numbered as in the layout: those of the local rows, then those of the hubs.
"""

from typing import NamedTuple

import numpy as np

from .._support.checks import Floats, Ints
from .._support.compiling import compiled_allocating, inlined
from ..layout import Layout

IMPOSSIBLE, AMBIGUOUS, ENDED = -1, -2, -3


class Moves(NamedTuple):
    """Which moves are possible. All fields but the first two are those of `Layout`."""

    indptr: Ints
    """The first move of each source."""
    column: Ints
    terminals: Ints
    subtask_start: Ints
    subtask_class: Ints
    class_start: Ints
    rewards: Floats
    restart_subtasks: Floats
    restart_rows: Floats
    n_rows: int
    n_inner: int
    n_states: int
    n_all: int


def possible_moves(layout: Layout) -> Moves:
    """Return the moves of a layout, in the one set of types that the kernels are compiled for."""
    local, hubs = layout.local, layout.hubs
    indptr = np.append(local.indptr, hubs.indptr[1:].astype(np.int64) + local.nnz)
    column = np.append(local.indices, hubs.indices).astype(np.int64)
    return Moves(indptr, column, *(getattr(layout, name) for name in Moves._fields[2:]))


@inlined
def first_above(rising: Ints | Floats, low: int, high: int, level: float) -> int:
    """Return the index of the first entry of ``rising[low:high]`` above `level`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] > level:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def locate(moves: Moves, position: int) -> tuple[int, int]:
    """Return the subtask of a position, or -1 for a hub, and its source."""
    if position >= moves.n_inner:
        return -1, moves.n_rows + position - moves.n_inner
    subtask = first_above(moves.subtask_start, 0, len(moves.subtask_start), position) - 1
    first_row = moves.class_start[moves.subtask_class[subtask]]
    return subtask, first_row + position - moves.subtask_start[subtask]


@inlined
def position_of(moves: Moves, subtask: int, column: int) -> int:
    """Return the position that a local row, or after those a slot, stands for in a subtask."""
    if column >= moves.n_rows:
        return moves.terminals[subtask, column - moves.n_rows]
    return moves.subtask_start[subtask] + column - moves.class_start[moves.subtask_class[subtask]]


@inlined
def _local_move(moves: Moves, subtask: int, row: int, target: int) -> int:
    found = IMPOSSIBLE
    for move in range(moves.indptr[row], moves.indptr[row + 1]):
        if position_of(moves, subtask, moves.column[move]) == target:
            found = move if found == IMPOSSIBLE else AMBIGUOUS
    return found


@inlined
def _hub_move(moves: Moves, source: int, target: int) -> int:
    first, last = moves.indptr[source], moves.indptr[source + 1] - 1
    direct = first_above(moves.column, first, last, target - 1)
    found = direct if moves.column[direct] == target else IMPOSSIBLE
    if moves.column[last] == moves.n_all and target < moves.n_inner:
        subtask, row = locate(moves, target)
        if moves.restart_subtasks[subtask] > 0 and moves.restart_rows[row] > 0:
            found = last if found == IMPOSSIBLE else AMBIGUOUS
    return found


@compiled_allocating
def moves_between(moves: Moves, positions: Ints, following: Ints) -> Ints:
    """Return the move that leads from each position to the following one.

    It is `IMPOSSIBLE` where none does, `AMBIGUOUS` where several do, and `ENDED` where the first
    position is a terminal or has a reward of -inf.
    """
    found = np.empty_like(positions)
    for t in range(len(positions)):
        subtask, source = locate(moves, positions[t])
        if positions[t] >= moves.n_states or moves.rewards[source] == -np.inf:
            found[t] = ENDED
        elif subtask >= 0:
            found[t] = _local_move(moves, subtask, source, following[t])
        else:
            found[t] = _hub_move(moves, source, following[t])
    return found

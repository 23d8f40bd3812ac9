r"""The possible moves of a layout, for compiled code: which one a transition was, and a walk.

A *source* is a local row or a hub, and a *move* is one stored entry of a source's passive
dynamics. Both are numbered as in the layout: those of the local rows, then those of the hubs.

A walk is passive, or follows the policy :math:`\pi \propto \mathcal{P} z` in log space. The moves
of the hubs are tabulated beforehand. Those in a subtask are weighed on the way, since a table of
them would be the flat problem.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._support.checks import Floats, Ints
from .._support.compiling import compiled, compiled_allocating, inlined
from ..layout import Layout
from ..operators import or_passive, softmax_rows
from ..values import Values, log_sum_exp

IMPOSSIBLE, AMBIGUOUS, ENDED = -1, -2, -3
_REMEMBERED = 1 << 14
_BATCH_SECONDS = 0.02  # batches of steps double while they take less; Ctrl-C works between them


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


class Walker(NamedTuple):
    """What gives log z at any position, and the distributions to draw from, as running sums.

    By compositionality, P z over a restart is a mixture with one part for each slot of each
    subtask. So a restart draws one of the `parts`, and then a local row given that slot.
    """

    steer: bool
    """Whether the walk follows the policy."""
    log_base: Floats
    log_slots: Floats
    """One row per subtask."""
    log_outer: Floats
    """At the hubs and the terminals."""
    known: Ints
    """Some positions whose log z was composed lately."""
    known_log_z: Floats
    moves: Floats
    """The passive dynamics of each source; for a hub, the policy if there is one."""
    log_local: Floats
    """The log probability of each move of the local rows."""
    parts: Floats
    rows: Floats
    """One row per slot, summed class by class."""
    weights: Floats
    """Scratch space: one number per move of a local row."""


def walk(values: Values, steer: bool, start: int, steps: int, rng: Generator) -> Iterator[Ints]:
    """Yield the positions before and after each step, as two rows, a batch of steps at a time.

    Positions whose value is -inf count as dead.
    """
    moves = possible_moves(values.layout)
    walker, size = _walker(values, moves, steer), 1 << 12
    while steps:
        began, batch = time.perf_counter(), np.empty((2, min(size, steps)), dtype=np.int64)
        _walk(moves, walker, start, rng, batch)
        yield batch
        start, steps = int(batch[1, -1]), steps - batch.shape[1]
        size *= 2 if time.perf_counter() - began < _BATCH_SECONDS else 1


def _walker(values: Values, moves: Moves, steer: bool) -> Walker:
    layout, hubs = values.layout, values.layout.hubs
    log_slots = values.log_nodes[layout.terminal_nodes]
    with np.errstate(divide="ignore"):
        rows, parts = np.log(layout.restart_rows)[:, None], np.log(layout.restart_subtasks)[:, None]
    of_hubs = hubs.data
    if steer:
        of_classes = softmax_rows(rows + values.log_base, layout.class_start)[0]
        tilted = parts + of_classes[layout.subtask_class] + log_slots
        after_restart = float(log_sum_exp(tilted.ravel()))
        if after_restart > -np.inf:
            rows, parts = rows + values.log_base, tilted
        direct, log_z = hubs.indices < layout.n_all, np.full(hubs.nnz, after_restart)
        ahead = values.at(layout.state(hubs.indices[direct]))
        log_z[direct] = layout.eta * ahead + values.offset
        of_hubs = or_passive(hubs, softmax_rows(np.log(hubs.data) + log_z, hubs.indptr)[1])

    walker = Walker(
        steer=steer,
        log_base=np.array(values.log_base, dtype=np.float64, order="C"),
        log_slots=log_slots,
        log_outer=values.log_nodes[layout.n_exits :].copy(),
        known=np.full(_REMEMBERED, -1),
        known_log_z=np.zeros(_REMEMBERED),
        moves=np.append(layout.local.data, of_hubs),
        log_local=np.log(layout.local.data),
        parts=np.cumsum(np.exp(parts - parts.max(initial=np.finfo(float).min))),
        rows=softmax_rows(rows, layout.class_start)[1].T.copy(),
        weights=np.zeros(layout.local.nnz),
    )
    _accumulate(walker.moves, moves.indptr)
    for given_slot in walker.rows:
        _accumulate(given_slot, layout.class_start)
    return walker


@compiled
def _accumulate(shares: Floats, indptr: Ints) -> None:
    """Turn each row into its running sums."""
    for row in range(len(indptr) - 1):
        for i in range(indptr[row] + 1, indptr[row + 1]):
            shares[i] += shares[i - 1]


@inlined
def _pick(sums: Floats, first: int, stop: int, uniform: float) -> int:
    return first_above(sums, first, stop - 1, uniform * sums[stop - 1])


@compiled
def _log_z(moves: Moves, walker: Walker, position: int) -> float:
    if position >= moves.n_inner:
        return walker.log_outer[position - moves.n_inner]
    shelf = position % _REMEMBERED
    if walker.known[shelf] != position:
        subtask, row = locate(moves, position)
        log_z = -np.inf
        for k in range(walker.log_base.shape[1]):
            log_z = np.logaddexp(log_z, walker.log_base[row, k] + walker.log_slots[subtask, k])
        walker.known[shelf], walker.known_log_z[shelf] = position, log_z
    return walker.known_log_z[shelf]


@inlined
def _weigh(moves: Moves, walker: Walker, subtask: int, row: int) -> bool:
    """Set the weights of a local row's moves to running sums of P z; tell if any z is above 0."""
    first, stop, weights = moves.indptr[row], moves.indptr[row + 1], walker.weights
    top, total = -np.inf, 0.0
    for move in range(first, stop):
        following = position_of(moves, subtask, moves.column[move])
        weights[move] = walker.log_local[move] + _log_z(moves, walker, following)
        top = max(top, weights[move])
    for move in range(first, stop):
        total += np.exp(weights[move] - top)
        weights[move] = total
    return top > -np.inf


@inlined
def _step(moves: Moves, walker: Walker, position: int, uniform: float) -> int:
    """Return the next position, which is `n_all` for a hub's restart."""
    subtask, source = locate(moves, position)
    weighed = subtask >= 0 and walker.steer and _weigh(moves, walker, subtask, source)
    sums = walker.weights if weighed else walker.moves
    column = moves.column[_pick(sums, moves.indptr[source], moves.indptr[source + 1], uniform)]
    return column if subtask < 0 else position_of(moves, subtask, column)


@inlined
def _restart(moves: Moves, walker: Walker, uniform: float, another: float) -> int:
    subtask, slot = divmod(_pick(walker.parts, 0, len(walker.parts), uniform), len(walker.rows))
    c = moves.subtask_class[subtask]
    row = _pick(walker.rows[slot], moves.class_start[c], moves.class_start[c + 1], another)
    return position_of(moves, subtask, row)


@compiled_allocating
def _walk(moves: Moves, walker: Walker, position: int, rng: Generator, batch: Ints) -> None:
    for t in range(batch.shape[1]):
        while position >= moves.n_states or _log_z(moves, walker, position) == -np.inf:
            position = int(rng.random() * moves.n_states)
        batch[0, t] = position
        position = _step(moves, walker, position, rng.random())
        if position == moves.n_all:
            position = _restart(moves, walker, rng.random(), rng.random())
        batch[1, t] = position

"""Estimate a problem from logged passive transitions: count the moves, and average the rewards."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from itertools import combinations
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr

from .._support.checks import Array, Floats, Ints, Mask, warn
from .._support.labels import as_entries, find_states, no_state
from ..errors import ConvergenceError
from ..exit_graph import ExitGraph
from ..hierarchy import Problem, Restart, blocks_paying, require_problem
from ..layout import Layout
from ..models import names_of
from .moves import AMBIGUOUS, ENDED, IMPOSSIBLE, moves_between, possible_moves

Column = ArrayLike | Iterable[Hashable]
Structure = TypeVar("Structure", bound=Problem)
_PSEUDO_COUNT = 1.0
_FALSE_ALARMS = 1e-3  # the greatest chance that noise alone looks like rewards paid on arrival


def fit(structure: Structure, states: Column, rewards: ArrayLike, next_states: Column) -> Structure:
    """Estimate the passive dynamics and the rewards from a log, and return a problem to solve.

    Each probability is in proportion to one more than the times that its move was seen, so a
    possible move stays possible. Each reward is the mean of those seen. A hierarchy pools the
    rows of all subtasks of a class, and estimates both parts of its `Restart` in the same way.

    The moves must be **passive**. A log drawn under a policy cannot be told from a passive one,
    and would give that policy in place of the dynamics.

    Parameters
    ----------
    structure : LMDP, ALMDP or Hierarchy
        Says which moves are possible and which rewards are -inf, and gives the classes, `eta` and
        any terminal rewards. Its other probabilities and rewards are not used.
    states : array_like
        Where each transition began, as an array, a list or a pandas column. States are
        given by :ref:`name or number <names-and-numbers>`; False and True may stand for two that
        have no names. The rows need not be consecutive steps. Starting again after a terminal or
        a dead state is no transition, and must have no row.
    rewards : array_like
        The reward of the state where each began, matched to `states` by position.
    next_states : array_like
        Where each ended, matched in the same way.

    Returns
    -------
    LMDP, ALMDP or Hierarchy
        Of the same type as `structure`, with its grid, start and reference.

    Raises
    ------
    ValueError
        Naming the row, counted from 0, that holds an unknown state, a missing or infinite number,
        or an impossible move. Also for a move that a hierarchy can make in two ways, such as
        through two terminals that stand for one state: the log does not say which to count.

    Warns
    -----
    UserWarning
        If no transition begins in some live state, or for a class in any copy of it. Its moves
        are then equally likely, and its reward is the median of the others (in a first-exit
        problem, at most 0). Likewise if a hub's restart is never seen.

        If the rewards of a state depend on the next state, as when they are logged on arrival.
        Noise that is independent of the move sets this off in at most one log in a thousand,
        whatever its distribution. It needs at least a dozen rows of one move to show.

    Examples
    --------
    >>> import halmdp
    >>> structure = halmdp.ALMDP([[0.5, 0.5], [1, 0]], rewards=[0, 0])
    >>> fitted = fit(structure, [0, 0, 0, 1], [-1, -2, -3, 5], [0, 0, 1, 0])
    >>> fitted.P.toarray()[0], fitted.rewards
    (array([0.6, 0.4]), array([-2.,  5.]))
    """
    require_problem(structure)
    layout = structure.layout
    before, paid, after = _read(structure, states, rewards, next_states)
    moves, source = _identified(structure, before, after)
    seen = np.bincount(moves, minlength=len(source))
    visits = np.bincount(source, seen)
    means = np.bincount(source[moves], paid, len(visits)) / np.maximum(visits, 1)
    if (t := _paid_on_arrival(source, moves, paid, means)) is not None:
        warn(
            f"the rewards depend on the next state, as in row {t}, but a problem pays one reward "
            f"per state, so the mean for {_name(structure, before[t])} gives another problem. If "
            "they were logged on arrival, fit `pandas.Series(list(rewards), list(next_states))"
            ".groupby(level=0).mean().reindex(list(states), fill_value=0).to_numpy()` instead, and "
            "give a terminal's as its terminal reward. Otherwise give each move a state of its own"
        )
    guess = float(np.median(means[visits > 0]))
    means[visits == 0] = min(guess, 0) if layout.n_terminals else guess
    means[layout.rewards == -np.inf] = -np.inf
    _warn_of_unseen(structure, visits == 0)

    counts = seen + _PSEUDO_COUNT
    changes = blocks_paying(structure, means, counts / np.bincount(source, counts)[source])
    if layout.restart_subtasks.any():
        restarts = np.pad(layout.hubs.indices == layout.n_all, (layout.local.nnz, 0))
        if restarts.any() and not seen[restarts].any():
            warn("the log has no restart from a hub, so where one leads is a guess")
        changes["restart"] = _restart(layout, after[restarts[moves]])
    return cast(Structure, structure.replace(**changes))


def _read(problem: Problem, *log: Any) -> tuple[Ints, Floats, Ints]:
    """Return the three columns, with positions for states."""
    indexes = [column.index for column in log if hasattr(column, "iloc")]
    for one, other in combinations(indexes, 2):
        if not one.equals(other) and one.sort_values().equals(other.sort_values()):
            raise ValueError("the columns hold the same rows in different orders; sort them alike")
    before, paid, after = map(_column, log, ("states", "rewards", "next_states"))
    lengths = [len(before), len(paid), len(after)]
    if min(lengths) != max(lengths) or not lengths[0]:
        raise ValueError(
            f"states, rewards and next_states must be equally long and not empty, not {lengths}"
        )
    if paid.dtype.kind not in "iuf":  # such as a pandas column with gaps, or with text
        numbers = [isinstance(x, Real) and not isinstance(x, bool) for x in paid.tolist()]
        _require(np.array(numbers), paid, "rewards", "not a number")
    paid = paid.astype(np.float64, copy=False)
    _require(np.isfinite(paid), paid, "rewards", "not a finite number")

    names = names_of(problem)
    if names == range(2):
        before, after = (x.astype(int) if x.dtype == bool else x for x in (before, after))
    first, second = find_states(np.stack([before, after]), "the log", names)
    if min(first.min(), second.min()) < 0 and (before.dtype == object) != (after.dtype == object):
        # One column may hold names, and the other numbers.
        first, second = (find_states(x, "the log", names) for x in (before, after))
    _require(first >= 0, before, "states", no_state(names))
    _require(second >= 0, after, "next_states", no_state(names))
    return problem.layout.position(first), paid, problem.layout.position(second)


def _column(values: Any, name: str) -> Array:
    """Return one column of a log, with NaN where an entry is masked."""
    first = next(iter(values), 0) if np.iterable(values) else 0
    nested = not isinstance(first, tuple) and np.ndim(first)
    if nested or (column := as_entries(values)).ndim != 1:
        raise ValueError(
            f"{name} must be one column. If it is a list of episodes, join them, in each of the "
            "three columns: `[entry for episode in column for entry in episode]`"
        )
    return np.where(values.mask, np.nan, column) if np.ma.is_masked(values) else column


def _require(good: Mask, column: Array, name: str, fault: str) -> None:
    if (t := _first(~good)) is not None:
        raise ValueError(f"row {t} of the log has {column.item(t)!r} in {name}, {fault}")


def _name(problem: Problem, position: Ints | int) -> str:
    return f"state {names_of(problem)[int(problem.layout.state(np.array(position)))]!r}"


def _identified(problem: Problem, before: Ints, after: Ints) -> tuple[Ints, Ints]:
    """Return the move of each transition, and the source of each possible move."""
    possible = possible_moves(problem.layout)
    # pandas gives read-only arrays, for which Numba would compile the kernel again.
    moves = moves_between(possible, *(np.require(x, None, ["C", "W"]) for x in (before, after)))
    if (t := _first(moves < 0)) is not None:
        state, following = _name(problem, before[t]), _name(problem, after[t])
        kind = "dead" if before[t] < problem.n_states else "terminal"
        fault = {
            ENDED: f"{kind}; starting again is no transition, so leave such rows out",
            IMPOSSIBLE: "not possible in the structure",
            AMBIGUOUS: "possible in more than one way in the hierarchy, so that it cannot be "
            "counted; give each way a state of its own, or fit `structure.flatten()`",
        }[moves[t]]
        row = f"begins in {state}" if moves[t] == ENDED else f"moves from {state} to {following}"
        raise ValueError(f"row {t} of the log {row}, which is {fault}")
    return moves, np.repeat(np.arange(len(possible.rewards)), np.diff(possible.indptr))


def _first(wrong: Mask) -> int | None:
    return int(wrong.argmax()) if wrong.any() else None


def _paid_on_arrival(source: Ints, moves: Ints, paid: Floats, means: Floats) -> int | None:
    """Return a row whose move pays otherwise than the rest of its source's, if any clearly does.

    Each reward is high or low: above its source's mean, or not. If rewards are independent of the
    moves, the rows of a move are a draw without replacement from those of its source. So whatever
    the noise, Chernoff's bound limits the chance of its share of high ones.
    """
    sources, seen = source[moves], np.bincount(moves, minlength=len(source))
    high = np.bincount(moves, paid > means[sources], len(source))
    share = (np.bincount(source, high) / np.bincount(source, seen).clip(min=1))[source]
    surprise = rel_entr(high, seen * share) + rel_entr(seen - high, seen * (1 - share))
    if surprise.max() < np.log(2 * np.count_nonzero(seen) / _FALSE_ALARMS):
        return None
    # The shares may also differ where the move sets only the size of the noise, which is harmless.
    move = surprise.argmax()
    own, rest = paid[moves == move], paid[(moves != move) & (sources == source[move])]
    error = np.sqrt(own.var() / len(own) + rest.var() / len(rest))
    return _first(moves == move) if abs(own.mean() - rest.mean()) > 4 * error else None


def _warn_of_unseen(problem: Problem, unseen: Mask) -> None:
    layout = problem.layout
    live = layout.rewards > -np.inf
    if (unseen & live).any():
        with suppress(ConvergenceError):  # if the hierarchy cannot tell, any reward may matter
            live = ExitGraph(layout).live_sources
    if (source := _first(missing := unseen & live)) is None:
        return
    if source < layout.n_rows:
        c = layout.row_class[source]
        example = f"local state {source - layout.class_start[c]} of class {c}"
    else:
        example = _name(problem, source - layout.n_rows + layout.n_inner)
    rows = "local states and hubs" if layout.n_subtasks else "states"
    warn(
        f"the log has no data for {missing.sum():,} of the {live.sum():,} live {rows}, such as "
        f"{example}; their moves are taken as equally likely, and their rewards are a guess"
    )


def _restart(layout: Layout, landings: Ints) -> Restart:
    """Estimate a restart from the positions that it led to."""
    subtask, row = layout.locate(landings)
    subtasks = np.bincount(subtask, minlength=layout.n_subtasks)
    subtasks = subtasks + _PSEUDO_COUNT * (layout.restart_subtasks > 0)
    rows = np.bincount(row, minlength=layout.n_rows) + _PSEUDO_COUNT * (layout.restart_rows > 0)
    return Restart(subtasks / subtasks.sum(), [seen / seen.sum() for seen in layout.by_class(rows)])

"""Estimate a problem from logged passive transitions: count the moves, and average the rewards."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from itertools import combinations
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import rel_entr

from .._support.checks import Floats, Ints, Mask, row_numbers, warn
from .._support.labels import as_entries, find_states, no_state
from ..errors import ConvergenceError
from ..exit_graph import ExitGraph
from ..hierarchy import Block, Hierarchy, Problem, Restart, renumbered, require_problem
from ..layout import Layout
from ..models import names_of
from .moves import AMBIGUOUS, IMPOSSIBLE, moves_between, possible_moves, sources_of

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
    sources, moves = _identified(structure, before, after)

    visits = np.bincount(sources, minlength=layout.n_rows + layout.n_hubs)
    means = np.bincount(sources, paid, len(visits)) / np.maximum(visits, 1)
    if (t := _paid_on_arrival(sources, moves, paid, means)) is not None:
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

    counts: Floats = _PSEUDO_COUNT + np.bincount(
        moves, minlength=layout.local.nnz + layout.hubs.nnz
    )
    hubs = _normalised(layout.hubs, counts[layout.local.nnz :])
    if not isinstance(structure, Hierarchy):
        return cast(Structure, structure.replace(P=hubs, rewards=means))

    restarts = np.append(np.zeros(layout.local.nnz, dtype=bool), hubs.indices == layout.n_all)
    if restarts.any() and not restarts[moves].any():
        warn("the log has no restart from a hub, so where one leads is a guess")
    of_classes = np.split(counts, layout.local.indptr[layout.class_start[1:]])
    blocks = zip(structure.classes, of_classes, layout.by_class(means), strict=False)
    fitted = structure.replace(
        classes=[Block(_normalised(block.P, seen), mean) for block, seen, mean in blocks],
        hubs=structure.hubs and Block(renumbered(hubs, layout.order), means[layout.n_rows :]),
        restart=structure.restart and _restart(layout, after[restarts[moves]]),
    )
    return cast(Structure, fitted)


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
    if problem.names and {before.dtype.kind, after.dtype.kind} <= set("iuf"):  # read both alike
        first, second = find_states(np.stack([before, after]), "the log", names)
    else:
        first, second = (find_states(x, "the log", names) for x in (before, after))
    _require(first >= 0, before, "states", no_state(names))
    _require(second >= 0, after, "next_states", no_state(names))
    return problem.layout.position(first), paid, problem.layout.position(second)


def _column(values: Any, name: str) -> NDArray[Any]:
    """Return one column of a log, with NaN where an entry is masked."""
    first = next(iter(values), 0) if np.iterable(values) else 0
    if not isinstance(first, tuple) and np.ndim(first):
        raise ValueError(
            f"{name} must be one column. If it is a list of episodes, join them, in each of the "
            "three columns: `[entry for episode in column for entry in episode]`"
        )
    if (column := as_entries(values)).ndim != 1:
        raise ValueError(f"{name} must be one column, not of shape {column.shape}")
    return np.where(values.mask, np.nan, column) if np.ma.is_masked(values) else column


def _require(good: Mask, column: NDArray[Any], name: str, fault: str) -> None:
    if (t := _first(~good)) is not None:
        raise ValueError(f"row {t} of the log has {column.item(t)!r} in {name}, {fault}")


def _name(problem: Problem, position: Ints | int) -> str:
    return f"state {names_of(problem)[int(problem.layout.state(np.array(position)))]!r}"


def _identified(problem: Problem, before: Ints, after: Ints) -> tuple[Ints, Ints]:
    """Return the source and the move of each transition."""
    layout = problem.layout
    possible = possible_moves(layout)
    # pandas gives read-only arrays, for which Numba would compile the kernels again.
    before, after = (np.require(x, requirements=["C", "W"]) for x in (before, after))
    sources = sources_of(possible, before)
    ended = np.append(layout.rewards == -np.inf, np.ones(layout.n_terminals, dtype=bool))
    if (t := _first(ended[sources])) is not None:
        kind = "dead" if before[t] < layout.n_states else "terminal"
        raise ValueError(
            f"row {t} of the log begins in {_name(problem, before[t])}, which is {kind}; "
            "starting again is no transition, so leave such rows out"
        )
    moves = moves_between(possible, before, after)
    if (t := _first(moves < 0)) is not None:
        fault = {
            IMPOSSIBLE: "which is not possible in the structure",
            AMBIGUOUS: "which the hierarchy can do in more than one way, so that it cannot be "
            "counted; give each way a state of its own, or fit `structure.flatten()`",
        }
        raise ValueError(
            f"row {t} of the log moves from {_name(problem, before[t])} to "
            f"{_name(problem, after[t])}, {fault[moves[t]]}"
        )
    return sources, moves


def _first(wrong: Mask) -> int | None:
    return int(wrong.argmax()) if wrong.any() else None


def _paid_on_arrival(sources: Ints, moves: Ints, paid: Floats, means: Floats) -> int | None:
    """Return a row whose move pays otherwise than the rest of its source's, if any clearly does.

    Each reward is high or low: above its source's mean, or not. If rewards are independent of the
    moves, the rows of a move are a draw without replacement from those of its source. So whatever
    the noise, Chernoff's bound limits the chance of its share of high ones.
    """
    seen, high = np.bincount(moves), np.bincount(moves, paid > means[sources])
    source = np.zeros(len(seen), dtype=np.int64)
    source[moves] = sources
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


def _normalised(support: sparse.csr_array, counts: Floats) -> sparse.csr_array:
    """Return distributions in proportion to `counts`, one for each entry of `support`."""
    rows = row_numbers(support)
    shares = counts / np.bincount(rows, counts)[rows]
    return sparse.csr_array((shares, support.indices, support.indptr), shape=support.shape)


def _restart(layout: Layout, landings: Ints) -> Restart:
    """Estimate a restart from the positions that it led to."""
    subtask, row = layout.locate(landings)
    subtasks = np.bincount(subtask, minlength=layout.n_subtasks)
    subtasks = subtasks + _PSEUDO_COUNT * (layout.restart_subtasks > 0)
    rows = np.bincount(row, minlength=layout.n_rows) + _PSEUDO_COUNT * (layout.restart_rows > 0)
    return Restart(subtasks / subtasks.sum(), [seen / seen.sum() for seen in layout.by_class(rows)])

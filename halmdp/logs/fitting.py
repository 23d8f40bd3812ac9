"""Estimate a problem from logged passive transitions: count the moves, and average the rewards."""

from __future__ import annotations

import numbers
import warnings
from contextlib import suppress
from itertools import combinations
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Floats, Ints, Mask, States, row_numbers
from ..errors import ConvergenceError
from ..exit_graph import ExitGraph
from ..hierarchy import Block, Hierarchy, Problem, Restart, require_problem
from ..layout import Layout
from .moves import AMBIGUOUS, IMPOSSIBLE, moves_between, sources_of

Structure = TypeVar("Structure", bound=Problem)
_PSEUDO_COUNT = 1.0


def fit(
    structure: Structure, states: ArrayLike, rewards: ArrayLike, next_states: ArrayLike
) -> Structure:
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
        Where each transition began, as an array, a list or a pandas column. States are numbers,
        or the structure's `names` if those are not numbers. The rows need not be consecutive
        steps. Starting again after a terminal or a dead state is no transition, and must have
        no row.
    rewards : array_like
        The reward seen in each, matched to `states` by position.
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
    sources, moves = _identified(layout, before, after)

    visits = np.bincount(sources, minlength=layout.n_rows + layout.n_hubs)
    means = np.bincount(sources, paid, len(visits)) / np.maximum(visits, 1)
    guess = float(np.median(means[visits > 0]))
    means[visits == 0] = min(guess, 0) if layout.n_terminals else guess
    means[layout.rewards == -np.inf] = -np.inf
    _warn_of_unseen(layout, visits == 0)

    counts = np.full(layout.local.nnz + layout.hubs.nnz, _PSEUDO_COUNT)
    counts += np.bincount(moves, minlength=len(counts))
    hubs = _normalised(layout.hubs, counts[layout.local.nnz :])
    if not isinstance(structure, Hierarchy):
        return cast(Structure, structure.replace(P=hubs, rewards=means))

    restarts = np.append(np.zeros(layout.local.nnz, dtype=bool), hubs.indices == layout.n_all)
    if restarts.any() and not restarts[moves].any():
        message = "the log has no restart from a hub, so where one leads is a guess"
        warnings.warn(message, stacklevel=2)
    of_classes = np.split(counts, layout.local.indptr[layout.class_start[1:]])
    blocks = zip(structure.classes, of_classes, layout.by_class(means), strict=False)
    fitted = structure.replace(
        classes=[Block(_normalised(block.P, seen), mean) for block, seen, mean in blocks],
        hubs=Block(_by_state(layout, hubs), means[layout.n_rows :]) if layout.n_hubs else None,
        restart=structure.restart and _restart(layout, after[restarts[moves]]),
    )
    return cast(Structure, fitted)


def _read(
    problem: Problem, states: ArrayLike, rewards: ArrayLike, next_states: ArrayLike
) -> tuple[Ints, Floats, Ints]:
    """Return the three columns, with positions for states."""
    columns: list[Any] = [states, rewards, next_states]
    indexes = [column.index for column in columns if hasattr(column, "iloc")]
    for one, other in combinations(indexes, 2):
        if not one.equals(other) and one.sort_values().equals(other.sort_values()):
            raise ValueError("the columns hold the same rows in different orders; sort them alike")
    if problem.names:
        states = _numbered(problem.names, states, "states")
        next_states = _numbered(problem.names, next_states, "next_states")
    layout = problem.layout
    before = _positions(layout, states, "states")
    paid = _column(rewards, "rewards").astype(np.float64, copy=False)
    after = _positions(layout, next_states, "next_states")
    lengths = [len(before), len(paid), len(after)]
    if min(lengths) != max(lengths) or not lengths[0]:
        raise ValueError(
            f"states, rewards and next_states must be equally long and not empty, not {lengths}"
        )
    return before, paid, after


def _numbered(names: States, values: ArrayLike, name: str) -> ArrayLike:
    """Return the numbers of states that are given by their names."""
    number = {label: i for i, label in enumerate(names)}
    if np.asarray(values).dtype.kind in "iuf":
        if any(isinstance(label, numbers.Real) and label != i for label, i in number.items()):
            warnings.warn(
                f"{name} is read as state numbers, though the states have other numbers for names; "
                "if it holds names, look each up with structure.names.index",
                stacklevel=4,
            )
        return values
    labels = np.asarray(values, dtype=object).tolist()
    found = np.array([number.get(label, -1) for label in labels])
    if (t := _first(found < 0)) is not None:
        raise ValueError(f"row {t} of the log has {labels[t]!r} in {name}, which names no state")
    return found


def _positions(layout: Layout, values: ArrayLike, name: str) -> Ints:
    column = _column(values, name)
    unknown = (column < 0) | (column >= layout.n_all)
    if column.dtype.kind == "f":
        unknown |= column != np.floor(column)
    if (t := _first(unknown)) is not None:
        raise ValueError(
            f"row {t} of the log has {column[t]:.15g} in {name}, which is not a state: "
            f"they are numbered from 0 to {layout.n_all - 1}"
        )
    return layout.position(np.ascontiguousarray(column, dtype=np.int64))


def _column(values: ArrayLike, name: str) -> Ints | Floats:
    """Return a column of finite numbers."""
    column = np.asarray(values)
    if column.ndim != 1:
        raise ValueError(f"{name} must be one column, not of shape {column.shape}")
    if column.dtype.kind not in "iuf":  # such as a pandas column with gaps, or with text
        for t, entry in enumerate(np.asarray(values, dtype=object)):
            if isinstance(entry, bool) or not isinstance(entry, numbers.Real):
                raise ValueError(f"row {t} of the log has {entry!r} in {name}, not a number")
        column = column.astype(np.float64)
    if np.ma.isMaskedArray(values):
        column = np.where(np.ma.getmaskarray(values), np.nan, column)
    if (row := _first(~np.isfinite(column))) is not None:
        raise ValueError(f"row {row} of the log has {column[row]} in {name}, not a finite number")
    return column


def _identified(layout: Layout, before: Ints, after: Ints) -> tuple[Ints, Ints]:
    """Return the source and the move of each transition."""
    sources = sources_of(layout, before)
    ended = np.append(layout.rewards == -np.inf, np.ones(layout.n_terminals, dtype=bool))
    if (t := _first(ended[sources])) is not None:
        kind = "dead" if before[t] < layout.n_states else "terminal"
        raise ValueError(
            f"row {t} of the log begins in state {layout.state(before[t])}, which is {kind}; "
            "starting again is no transition, so leave such rows out"
        )
    moves = moves_between(layout, before, after)
    if (t := _first(moves < 0)) is not None:
        fault = {
            IMPOSSIBLE: "which is not possible in the structure",
            AMBIGUOUS: "which the hierarchy can do in more than one way, so that it cannot be "
            "counted; give each way a state of its own, or fit structure.flatten()",
        }
        raise ValueError(
            f"row {t} of the log moves from state {layout.state(before[t])} to state "
            f"{layout.state(after[t])}, {fault[moves[t]]}"
        )
    return sources, moves


def _first(wrong: Mask) -> int | None:
    return int(wrong.argmax()) if wrong.any() else None


def _warn_of_unseen(layout: Layout, unseen: Mask) -> None:
    live = layout.rewards > -np.inf
    if not (unseen & live).any():
        return
    with suppress(ConvergenceError):  # if the hierarchy cannot tell, any finite reward may matter
        live = ExitGraph(layout).live_sources
    missing = np.flatnonzero(unseen & live)
    if not missing.size:
        return
    source = missing[0]
    if source < layout.n_rows:
        c = layout.row_class[source]
        example = f"local state {source - layout.class_start[c]} of class {c}"
    else:
        example = f"state {layout.state(source - layout.n_rows + layout.n_inner)}"
    rows = "local states and hubs" if layout.n_subtasks else "states"
    warnings.warn(
        f"the log has no data for {missing.size:,} of the {live.sum():,} live {rows}, such as "
        f"{example}; their moves are taken as equally likely, and their rewards are a guess",
        stacklevel=3,
    )


def _normalised(support: sparse.csr_array, counts: Floats) -> sparse.csr_array:
    """Return distributions in proportion to `counts`, one for each entry of `support`."""
    rows = row_numbers(support)
    shares = counts / np.bincount(rows, counts)[rows]
    return sparse.csr_array((shares, support.indices, support.indptr), shape=support.shape)


def _by_state(layout: Layout, hubs: sparse.csr_array) -> sparse.csr_array:
    """Return the hubs' dynamics with a column a state, in place of a column a position."""
    columns, direct = hubs.indices.astype(np.int64), hubs.indices < layout.n_all
    columns[direct] = layout.state(columns[direct])
    return sparse.csr_array((hubs.data, columns, hubs.indptr), shape=hubs.shape)


def _restart(layout: Layout, landings: Ints) -> Restart:
    """Estimate a restart from the positions that it led to."""
    subtask, row = layout.locate(landings)
    subtasks = np.bincount(subtask, minlength=layout.n_subtasks)
    subtasks = subtasks + _PSEUDO_COUNT * (layout.restart_subtasks > 0)
    rows = np.bincount(row, minlength=layout.n_rows) + _PSEUDO_COUNT * (layout.restart_rows > 0)
    return Restart(subtasks / subtasks.sum(), [seen / seen.sum() for seen in layout.by_class(rows)])

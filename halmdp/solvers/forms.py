"""The form in which a hierarchy is quickest to solve: with a restart, or else flat."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..layout import Layout
from .subgraph import LARGE

_BREAK_EVEN = 2.5  # measured on rooms and tiled maps, where the flat solver needs one LU
_RESTART, _HUB = 1 / 3, 9  # there: what a restart adds to that, and the work of a hub
_ROUNDING = 1e-15  # the share by which `decompose`, too, lets equal probabilities differ


def pays(layout: Layout) -> bool:
    """Tell whether a hierarchy should be solved as such, by the rule that `solve` states."""
    # The base LMDPs are solved about ten times while a gain is sought, and otherwise once.
    unknowns = layout.n_exits + layout.n_rows / (10 if layout.n_terminals else 1)
    hubs = np.count_nonzero(layout.hub_rewards > -np.inf)
    work, size = unknowns * (layout.n_slots + 4) + _HUB * hubs, layout.n_inner + hubs
    if layout.n_states <= LARGE or work <= _BREAK_EVEN * size:
        return True
    # In the flat form, a hub that restarts has a move to every state.
    restarts = np.count_nonzero(with_restart(layout).hubs.indices == layout.n_all)
    return bool(work <= (_BREAK_EVEN + _RESTART * restarts) * size)


def with_restart(layout: Layout) -> Layout:
    """Return the same problem, with the longest row of the hubs as its restart if it can be one.

    `decompose` spells a restart out, which gives the exit graph an edge for each state and terminal
    of every subtask. A row can be a restart if each probability is a factor for the subtask times
    one for the local state. Neither factor is scaled to sum to 1, since only their product counts.
    """
    P, lengths = layout.hubs, np.diff(layout.hubs.indptr)
    if not layout.n_subtasks or P.shape[1] > layout.n_all or lengths.max(initial=0) <= LARGE:
        return layout
    restarts = lengths == lengths.max()
    spans = [slice(*P.indptr[hub : hub + 2]) for hub in np.flatnonzero(restarts)]
    targets, p = P.indices[spans[0]], P.data[spans[0]]
    restarts[restarts] = [(P.indices[s] == targets).all() and (P.data[s] == p).all() for s in spans]

    inner = targets < layout.n_inner
    (subtask, row), p = layout.locate(targets[inner]), p[inner]
    subtasks, rows = np.zeros(layout.n_subtasks), np.zeros(layout.n_rows)
    np.maximum.at(subtasks, subtask, p)
    rows[row] = within = p / subtasks[subtask]
    entered = np.add.reduceat(rows > 0, layout.class_start[:-1])[layout.subtask_class[subtasks > 0]]
    if not 0 < len(p) == entered.sum() or np.any(np.abs(rows[row] / within - 1) > _ROUNDING):
        return layout

    kept = np.flatnonzero((P.indices >= layout.n_inner) | np.repeat(~restarts, lengths))
    others = P.data[kept], P.indices[kept], np.searchsorted(kept, P.indptr)
    hubs = sparse.hstack([sparse.csr_array(others, P.shape), restarts[:, None]], format="csr")
    return replace(layout, hubs=hubs, restart_subtasks=subtasks, restart_rows=rows)

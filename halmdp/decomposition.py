"""Find the exits and the equivalence classes of a partitioned problem.

Two subtasks are equivalent if some bijection of their states, and one of their terminals, carries
rewards and transitions over. Colour refinement proposes a canonical order for each subtask: a
state's colour is hashed with its neighbours' colours until no more are told apart, and then ties
left by symmetry are broken. Subtasks share a class only if their reordered rewards and dynamics
are the same, so a hash collision or a poor tie-break can cost a match but never fake one.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ._support.checks import Floats, Ints, as_indices, row_numbers
from ._support.graphs import distances
from ._support.labels import Vector, aligned
from ._support.limits import require_memory
from .hierarchy import Block, Hierarchy, Problem, as_flat, renumbered
from .models import LMDP, copy_metadata, names_of

Colours = NDArray[np.uint64]
_ROUNDS = 100  # of refinement; the cap keeps the time linear


def decompose(problem: Problem, labels: Vector) -> Hierarchy:
    """Compress a problem along a partition of its states, which keep their numbers and names.

    Parameters
    ----------
    problem : LMDP or ALMDP
    labels : array_like, Series or dict
        One whole number a non-terminal state. States with the same label form a subtask, and -1
        marks a hub: a state in no subtask, such as a goal that restarts anywhere.

    Notes
    -----
    To match, rewards must be equal, and probabilities may differ only by the rounding of scaling a
    row to sum to 1: one part in 1e15 counts as equal, and more than four never does.

    Examples
    --------
    >>> import halmdp
    >>> rooms = halmdp.domains.nroom((2, 2))
    >>> decompose(rooms.flatten(), rooms.labels).n_classes
    1
    """
    flat = as_flat(problem)
    if isinstance(labels, list | tuple) and any(np.ndim(x) for x in labels[:1]):
        raise ValueError(
            "labels must hold one label for each state, not a list of states for each part"
        )
    labels = aligned(labels, "labels", names_of(flat)[: flat.n_states])
    labels = as_indices(labels, "labels", np.inf, start=-1)
    if labels.shape != (flat.n_states,):
        raise ValueError(f"labels must have shape ({flat.n_states},), not {labels.shape}")
    n_all = flat.P.shape[1]
    require_memory(150 * flat.P.nnz + 200 * n_all, f"decomposing {flat.n_states:,} states")
    inner, hubs = np.flatnonzero(labels >= 0), np.flatnonzero(labels < 0)
    names, subtask = np.unique(labels[inner], return_inverse=True)

    # One graph holds all subtasks side by side, each with its own copy of its terminals.
    rows = flat.P[inner]
    tails = row_numbers(rows)
    vertex = np.full(n_all, -1)
    vertex[inner] = np.arange(len(inner))
    heads = vertex[rows.indices]
    leaves = (heads < 0) | (subtask[heads] != subtask[tails])
    pairs = subtask[tails[leaves]] * n_all + rows.indices[leaves]
    ends, end = np.unique(pairs, return_inverse=True)
    heads[leaves] = len(inner) + end
    owner, state = np.append(subtask, ends // n_all), np.append(inner, ends % n_all)
    is_end = np.arange(len(owner)) >= len(inner)
    rewards = np.append(flat.rewards[inner] + 0.0, np.full(len(ends), np.inf))

    colours = _canonical_colours(owner, rewards.view(np.uint64), tails, heads, _kinds(rows.data))
    ranked = np.lexsort((colours, is_end, owner))
    sizes, widths = np.bincount(subtask), np.bincount(ends // n_all, minlength=len(names))
    local = np.argsort(ranked) - np.append(0, np.cumsum(sizes + widths))[owner]
    ranked = ranked[~is_end[ranked]]
    rows = sparse.csr_array((rows.data, local[heads], rows.indptr), shape=rows.shape)[ranked]
    classes, subtask_class = _classes(rows.sorted_indices(), rewards[ranked], sizes, widths)

    order = np.append(state[ranked], hubs)
    position = np.append(np.argsort(order), np.arange(flat.n_states, n_all))
    shape = len(names), int(widths.max(initial=0))
    require_memory(40 * shape[0] * shape[1], f"{shape[0]:,} subtasks with {shape[1]:,} terminals")
    terminals = np.full(shape, -1)
    terminals[owner[is_end], local[is_end] - sizes[owner[is_end]]] = position[state[is_end]]
    hierarchy = Hierarchy(
        classes,
        subtask_class,
        terminals,
        hubs=Block(renumbered(flat.P[hubs], position), flat.rewards[hubs]) if hubs.size else None,
        terminal_rewards=flat.terminal_rewards if isinstance(flat, LMDP) else None,
        order=order,
        eta=flat.eta,
    )
    return copy_metadata(flat, hierarchy)


def _kinds(probabilities: Floats) -> Ints:
    """Number the distinct probabilities, merging only those a few rounding errors apart."""
    values = np.unique(probabilities)
    new = np.diff(values, prepend=-1) > 1e-15 * values
    # Near neighbours must not chain up into a wide group.
    new |= values - values[new][np.cumsum(new) - 1] > 4e-15 * values
    return np.cumsum(new.astype(np.int64))[np.searchsorted(values, probabilities)]


def _classes(
    P: sparse.csr_array, rewards: Floats, sizes: Ints, widths: Ints
) -> tuple[list[Block], list[int]]:
    """Group equal subtasks, given their rows one after another, with columns in local order."""
    classes: list[Block] = []
    seen: dict[tuple[bytes, ...], int] = {}
    subtask_class, kinds = [], _kinds(P.data)
    for end, size, width in zip(np.cumsum(sizes), sizes, widths, strict=True):
        own_rewards, indptr = rewards[end - size : end], P.indptr[end - size : end + 1]
        own, indptr = slice(indptr[0], indptr[-1]), indptr - indptr[0]
        key = tuple(part.tobytes() for part in (own_rewards, indptr, P.indices[own], kinds[own]))
        subtask_class.append(seen.setdefault(key, len(classes)))
        if len(seen) > len(classes):
            entries = P.data[own], P.indices[own], indptr
            classes.append(Block(sparse.csr_array(entries, (size, size + width)), own_rewards))
    return classes, subtask_class


def _mix(x: Colours) -> Colours:
    """Scramble 64-bit words, with the constants of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def _canonical_colours(
    owner: Ints, seeds: Colours, tails: Ints, heads: Ints, kinds: Ints
) -> Colours:
    """Colour vertices so that equivalent subtasks, sorted by colour, very likely line up."""
    n = len(owner)
    if not n:
        return seeds
    weights = _mix(kinds.astype(np.uint64)) | np.uint64(1)
    forward = sparse.csr_array((weights, (tails, heads)), shape=(n, n))
    # Sums wrap round, so one product hashes the multiset of a vertex's edges in both directions.
    around = (forward + forward.T * np.uint64(0x9E3779B97F4A7C15)).tocsr()
    m = tails[-1] + 1  # the states come before the terminals, which would be short cuts
    inside = around[:m, :m]
    salt, colours = _mix(owner.astype(np.uint64) + np.uint64(1)), _mix(seeds)
    distinct, remoteness = 0, np.full(m, np.inf)
    for _ in range(_ROUNDS):
        for _ in range(2):
            colours = _mix(colours + around @ _mix(colours + np.uint64(1)))
        _, cell, counts = np.unique(colours ^ salt, return_inverse=True, return_counts=True)
        if len(counts) == n:
            break
        if len(counts) == distinct:
            tied = counts[cell] > 1
            colours[tied] = _break_ties(around[tied][:, tied], colours[tied], cell[tied])
            remoteness[:] = np.inf
        else:
            # Distances do many rounds at once, best from a colour far from those used so far.
            anchors = _least(owner[:m], -remoteness, counts[cell[:m]], colours[:m])
            distance = distances(inside, np.flatnonzero(np.isin(cell[:m], cell[anchors])))
            colours[:m] = _mix(colours[:m] + distance.view(np.uint64))
            remoteness = np.minimum(remoteness, distance)
        distinct = len(counts)
    return colours


def _break_ties(graph: sparse.csr_array, colours: Colours, cell: Ints) -> Colours:
    """Single out a vertex in each connected part of the tied ones, and number the parts alike.

    Parts do not constrain each other, so a star of twins takes one round, not one for each twin.
    """
    _, part = connected_components(graph, directed=False)
    marked = _least(part, colours)
    by_cell = np.argsort(cell[marked])
    cells, number = cell[marked][by_cell], np.empty(len(marked), dtype=np.uint64)
    number[by_cell] = np.arange(len(marked)) - np.searchsorted(cells, cells)
    return _mix(_mix(colours + number[part]) + distances(graph, marked).view(np.uint64))


def _least(group: Ints, *keys: Ints | Floats | Colours) -> Ints:
    """Return the first vertex of each group that is least by the first key, then by the next."""
    left = np.arange(len(group))
    for key in (*keys, left):
        least = np.full(group.max() + 1, key.max())
        np.minimum.at(least, group[left], key[left])
        left = left[key[left] == least[group[left]]]
    return least

"""Compiled values and moves in a hierarchy, for the two learners that keep no flat table.

The agent's *place* is (subtask, local state), or (-1, node) at a hub or a terminal. An *entry*
numbers the local states, and after them the nodes.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64  # an unsigned index saves Numba's test for a negative one

from .._support.checks import Floats, Ints, Mask
from .._support.compiling import compiled, inlined
from ..layout import RESTART, Layout
from ..values import Values, exponentiate
from .learner import EXPLORE, PASSIVE, POLICY, Agent, draw, staleness


class Tables(NamedTuple):
    """The estimates of z. Below the local states, `base` has one fixed row for each terminal."""

    base: Floats
    nodes: Floats

    def values(self, layout: Layout) -> Values:
        """Return a copy, in logarithms."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return Values(layout, np.log(self.base[: layout.n_rows]), np.log(self.nodes))


class World(NamedTuple):
    """The passive dynamics, and the rewards, which a loop may only sample.

    The rows of `indptr` and `rewards` are the entries. A local state's successors are rows of the
    base values; a hub's are places, with the subtask in `successor_subtask`.
    """

    indptr: Ints
    successor: Ints
    successor_subtask: Ints
    probability: Floats
    rewards: Floats
    node_place: Ints
    exit_rows: Mask
    subtask_exits: Ints
    live_restart: Floats
    """The probability that a restart leads to a live state of each subtask."""
    alive: Tables
    """1 where the estimate is positive, else 0."""
    means: Floats
    """Scratch space: each class's base values, averaged over the restart."""
    ahead: Floats
    """Scratch space: one number a terminal."""
    # The rest are those of the layout.
    terminal_nodes: Ints
    subtask_start: Ints
    subtask_class: Ints
    class_start: Ints
    restart_subtasks: Floats
    restart_rows: Floats
    n_rows: int
    n_terminals: int
    eta: float


def prepare(layout: Layout, base: Floats, log_nodes: Floats) -> tuple[World, Tables]:
    """Return what the loops read, given the initial base values and log z at the nodes."""
    tables = Tables(np.vstack([base, np.eye(layout.n_slots)]), exponentiate(log_nodes))
    local, hubs, n_rows, n_exits = layout.local, layout.hubs, layout.n_rows, layout.n_exits
    lengths = [np.diff(local.indptr), [0] * n_exits, np.diff(hubs.indptr), [0] * layout.n_terminals]
    ahead, node_place = layout.places(hubs.indices.astype(np.int64)), layout.places(layout.nodes)
    shared = World._fields[World._fields.index("terminal_nodes") :]
    world = World(
        indptr=np.cumsum(np.concatenate([[0], *lengths])).astype(np.int64),
        successor=np.append(local.indices, ahead[:, 1]),
        successor_subtask=np.append(np.full(local.nnz, -1), ahead[:, 0]),
        probability=np.append(local.data, hubs.data),
        rewards=np.concatenate([layout.local_rewards, np.zeros(n_exits), layout.hub_rewards]),
        node_place=node_place,
        exit_rows=np.isin(np.arange(n_rows), node_place[:n_exits, 1]),
        subtask_exits=layout.node(layout.subtask_start),
        live_restart=_live_restart(layout, tables),
        alive=Tables(np.sign(tables.base), np.sign(tables.nodes)),
        means=np.zeros((layout.n_classes, layout.n_slots)),
        ahead=np.zeros(layout.n_slots),
        **{name: getattr(layout, name) for name in shared},
    )
    return world, tables


def _live_restart(layout: Layout, tables: Tables) -> Floats:
    """Return `World.live_restart`, going once through each class and set of live terminals."""
    live = np.column_stack([layout.subtask_class, tables.nodes[layout.terminal_nodes] > 0])
    kinds, kind = np.unique(live, axis=0, return_inverse=True)
    base, chance = map(layout.by_class, (tables.base[: layout.n_rows], layout.restart_rows))
    shares = np.array([chance[c] @ (base[c] @ ends > 0) for c, *ends in kinds])
    return layout.restart_subtasks * shares[kind.ravel()]


@inlined
def value(world: World, tables: Tables, subtask: int, row: int) -> float:
    """Return z at a place: the base values weighted by the values of the subtask's terminals."""
    if subtask < 0:
        return tables.nodes[row]
    z = 0.0
    for k in range(tables.base.shape[1]):
        node = uint64(world.terminal_nodes[uint64(subtask), k])
        z += tables.base[uint64(row), k] * tables.nodes[node]
    return z


@inlined
def node_at(world: World, subtask: int, row: int) -> int:
    """Return the node of a place, or -1 if it is no exit or hub."""
    if subtask < 0:
        return row
    if world.exit_rows[row]:
        for node in range(world.subtask_exits[subtask], world.subtask_exits[subtask + 1]):
            if world.node_place[node, 1] == row:
                return node
    return -1


@inlined
def destination(world: World, subtask: int, edge: int) -> tuple[int, int]:
    """Return the place that an edge of a local state leads to."""
    row = world.successor[uint64(edge)]
    if row < world.n_rows:
        return subtask, row
    node = uint64(world.terminal_nodes[uint64(subtask), uint64(row - world.n_rows)])
    return world.node_place[node, 0], world.node_place[node, 1]


@inlined
def weigh_local(world: World, tables: Tables, subtask: int, row: int, weights: Floats) -> float:
    """Set each successor's weight to P z, composed in its own subtask, and return their sum."""
    first, total = world.indptr[uint64(row)], 0.0
    for j in range(world.indptr[uint64(row + 1)] - first):
        i, following = destination(world, subtask, first + j)
        weights[j] = world.probability[uint64(first + j)] * value(world, tables, i, following)
        total += weights[j]
    return total


@inlined
def base_ahead(world: World, tables: Tables, row: int) -> None:
    """Set `World.ahead` to the expected next value of a local state in each base LMDP."""
    ahead, first = world.ahead, uint64(world.indptr[uint64(row)])
    for k in range(len(ahead)):
        ahead[k] = world.probability[first] * tables.base[uint64(world.successor[first]), k]
    for e in range(first + uint64(1), uint64(world.indptr[uint64(row + 1)])):
        chance, following = world.probability[e], uint64(world.successor[e])
        for k in range(len(ahead)):
            ahead[k] += chance * tables.base[following, k]


@compiled
def average_base(world: World, tables: Tables, means: Floats) -> None:
    """Average each class's base values over the restart."""
    for c in range(len(means)):
        for k in range(means.shape[1]):
            total = 0.0
            for row in range(world.class_start[c], world.class_start[c + 1]):
                total += world.restart_rows[row] * tables.base[row, k]
            means[c, k] = total


@compiled
def weigh_restart(world: World, means: Tables, weights: Floats) -> float:
    """Like `weigh_local`, for the subtasks of a restart, given the averaged base values."""
    total = 0.0
    for i in range(len(world.subtask_class)):
        weights[i] = world.restart_subtasks[i] * value(world, means, i, world.subtask_class[i])
        total += weights[i]
    return total


@compiled
def weigh_hub(world: World, tables: Tables, node: int, restart: float, weights: Floats) -> float:
    """Like `weigh_local`, at a hub, given the expected z after a restart."""
    first, total = world.indptr[world.n_rows + node], 0.0
    for j in range(world.indptr[world.n_rows + node + 1] - first):
        subtask, row = world.successor_subtask[first + j], world.successor[first + j]
        z = restart if subtask == RESTART else value(world, tables, subtask, row)
        weights[j] = world.probability[first + j] * z
        total += weights[j]
    return total


@compiled
def hub_ahead(world: World, tables: Tables, node: int, weights: Floats) -> float:
    """Like `weigh_hub`, working out the restart if this hub has one."""
    restart, last = 0.0, world.indptr[world.n_rows + node + 1] - 1
    if world.successor_subtask[last] == RESTART:
        average_base(world, tables, world.means)
        restart = weigh_restart(world, Tables(world.means, tables.nodes), weights)
    return weigh_hub(world, tables, node, restart, weights)


@inlined
def draw_local(
    world: World, tables: Tables, agent: Agent, subtask: int, row: int, now: int, uniform: float
) -> tuple[int, float]:
    """Draw a successor of a local state; return its edge and the probability that it had."""
    first, weights = world.indptr[row], agent.weights
    count = world.indptr[row + 1] - first
    if agent.behaviour == POLICY:
        total = weigh_local(world, tables, subtask, row, weights)
    else:
        agent.last_visit[row], total = now, 0.0
        for j in range(count):
            entry = following = world.successor[first + j]
            if following >= world.n_rows:
                entry = world.n_rows + world.terminal_nodes[subtask, following - world.n_rows]
            passive = agent.behaviour == PASSIVE
            weights[j] = world.probability[first + j] if passive else staleness(agent, entry, now)
            weights[j] *= value(world, world.alive, subtask, following) > 0
            total += weights[j]
    j, _ = draw(weights, count, uniform * total)
    slot = world.successor[first + j] - world.n_rows
    if agent.behaviour == EXPLORE and slot >= 0:
        agent.last_visit[world.n_rows + world.terminal_nodes[subtask, slot]] = now
    return first + j, weights[j] / total


@compiled
def leave_hub(
    world: World, tables: Tables, agent: Agent, node: int, uniform: float
) -> tuple[int, int]:
    """Draw the place after a hub. Off its policy, the agent ignores values but for dead ones."""
    tables, weights = tables if agent.behaviour == POLICY else world.alive, agent.weights
    first, passive = world.indptr[world.n_rows + node], agent.behaviour == PASSIVE
    count = world.indptr[world.n_rows + node + 1] - first
    total = hub_ahead(world, tables, node, weights)
    if passive:
        for j in range(count):
            restarts = world.successor_subtask[first + j] == RESTART
            live = world.live_restart.sum() if restarts else np.sign(weights[j])
            weights[j] = world.probability[first + j] * live
        total = weights[:count].sum()
    j, uniform = draw(weights, count, uniform * total)
    if world.successor_subtask[first + j] != RESTART:
        return world.successor_subtask[first + j], world.successor[first + j]

    total = weigh_restart(world, Tables(world.means, tables.nodes), weights)
    shares, total = (world.live_restart, world.live_restart.sum()) if passive else (weights, total)
    subtask, uniform = draw(shares, len(world.subtask_class), uniform * total)
    first, total = world.class_start[world.subtask_class[subtask]], 0.0
    count = world.subtask_start[subtask + 1] - world.subtask_start[subtask]
    for j in range(count):
        z = value(world, tables, subtask, first + j)
        weights[j] = world.restart_rows[first + j] * (min(z, 1.0) if passive else z)
        total += weights[j]
    return subtask, first + draw(weights, count, uniform * total)[0]


@inlined
def at_terminal(world: World, subtask: int, row: int) -> bool:
    """Tell whether an episode of a first-exit problem has ended."""
    return subtask < 0 and row >= len(world.node_place) - world.n_terminals


@compiled
def new_episode(world: World, uniform: float) -> tuple[int, int]:
    """Draw any state to start from. If it is dead, stay at a terminal and draw again next time."""
    n_inner, n_nodes = world.subtask_start[-1], len(world.node_place)
    n_exits = world.subtask_exits[-1]
    position = int(uniform * (n_inner + n_nodes - n_exits - world.n_terminals))
    subtask, row = -1, position - n_inner + n_exits
    if position < n_inner:
        subtask = int(np.searchsorted(world.subtask_start, position, side="right")) - 1
        row = world.class_start[world.subtask_class[subtask]]
        row += position - world.subtask_start[subtask]
    return (subtask, row) if value(world, world.alive, subtask, row) > 0 else (-1, n_nodes - 1)

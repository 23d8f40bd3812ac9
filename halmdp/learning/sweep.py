"""Sweep: a variant of Algorithm 2 with constant work per sample. It is ours, not the paper's.

Like Algorithm 2 it updates the base values of one local state per sample, here all the way to their
expected target, with the mean of the rewards seen there. It explores, pins nothing, takes the first
reward as its gain and starts its N base values at 1/N; `halmdp.learn` has an argument for each of
those. Its other changes can be switched off by name, with ``without=``:

``"round_robin"``
    Exit and hub updates need no sample, so four are refreshed each step, in turn. Without this,
    each waits for a visit.
``"hub_memory"``
    A hub takes its turn too, with the mean reward seen there. Without this, it waits for a visit,
    and one that the policy avoids falls behind as the level of the other values drifts.
``"exit_feedback"``
    The gain follows the growth of exit and hub values as well as of base values. Base values alone
    settle for any gain that is high enough.
``"optimism"``
    A hub not yet visited is taken to pay the best reward seen so far. Without this, it keeps its
    initial value.

While the gain is too low or a guess too high, a loop of hubs grows at every refresh, and can carry
z out of float64 before the gain has caught up. Sweep then sets its values back to where they
started, and keeps its gain and the rewards seen. It warns of such a relapse in the second half
of a run, and gives up after 100.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Floats, Ints, Mask, as_choice, as_positive
from .._support.compiling import compiled, inlined
from ..values import Values
from . import composed
from .composed import Tables, World, value
from .learner import EXIT, GAIN, VALUE, Agent, Batch, Learner, Setting, rate
from .steps import StepSize

CHANGES = ("round_robin", "hub_memory", "exit_feedback", "optimism")
REFRESHES = 4
RELAPSES = 100


class Memory(NamedTuple):
    """What sweep keeps beside its estimates. Arrays of one element are variables."""

    rewards: Floats
    """The mean reward seen at each local state and hub."""
    best_reward: Floats
    means: Floats
    restart: Floats
    """The expected z after a restart, from `means`, as of this round."""
    queue: Ints
    feedback: float
    waits: Mask
    """Which nodes, in an ablation, are refreshed only when they are visited."""
    hubs_wait: bool
    optimism: bool
    rescale: bool
    initial: Tables
    relapses: Ints
    """How many there have been, and at which sample the last was."""


class Sweep(Learner):
    explore = True
    advice = (
        "it stores z, which leaves float64 where rewards or values differ by some hundreds over "
        'eta; use method="model", which has no such limit and no rates'
    )

    def __init__(self, setting: Setting, options: dict[str, object]) -> None:
        super().__init__(setting, options)
        without = np.array(options.get("without", ())).ravel().tolist()
        off = [as_choice(name, CHANGES, "each name in without") for name in without]
        reaches = setting.graph.local.reaches
        base = reaches / np.maximum(1, reaches.sum(axis=1, keepdims=True))
        if "initial_base" in options:
            base = np.where(reaches, as_positive(options["initial_base"], "initial_base"), 0)
        world, tables = composed.prepare(setting.layout, base, self.initial)
        self.world, self.tables = world, tables
        queue = np.flatnonzero(tables.nodes[: len(tables.nodes) - world.n_terminals])
        # With this weight a round of refreshes cannot swing the gain, however many nodes there are.
        n_rows = max(1, world.n_rows)
        feedback = 0.5 * n_rows / (REFRESHES * n_rows + len(queue))
        self.memory = Memory(
            rewards=np.zeros(len(world.rewards)),
            best_reward=np.array([-np.inf]),
            means=np.zeros_like(world.means),
            restart=np.zeros(1),
            queue=queue,
            feedback=0.0 if "exit_feedback" in off else feedback,
            waits=(world.node_place[:, 0] < 0) & ("hub_memory" in off) | ("round_robin" in off),
            hubs_wait="round_robin" in off or "hub_memory" in off,
            optimism="optimism" not in off,
            rescale=not (world.n_terminals or self.agent.pinned.any()),
            initial=Tables(tables.base.copy(), tables.nodes.copy()),
            relapses=np.zeros(2, dtype=np.int64),
        )

    def default_rates(self) -> dict[str, StepSize]:
        # It averages the rewards themselves, so its rates need not decay.
        n_local = max(1, int(self.setting.graph.local.reaches.any(axis=1).sum()))
        return {"base": StepSize(1.0), "exit": StepSize(0.9), "gain": StepSize(0.5 / n_local)}

    def learn_from(self, batch: Batch) -> int:
        return sweep(self.world, self.tables, self.agent, batch, self.memory)

    def values(self) -> Values:
        return self.tables.values(self.setting.layout)

    def doubt(self) -> str | None:
        count, last = self.memory.relapses
        if last <= self.setting.steps / 2:
            return super().doubt()
        return (
            f"sweep's values have not settled: relapse {count} set them back to their start after "
            f"{last:,} samples; {self.advice}"
        )


@inlined
def observe(agent: Agent, memory: Memory, entry: int, reward: float) -> None:
    """Count a visit, and fold its reward into the mean."""
    agent.visits[entry] += 1
    memory.rewards[entry] += (reward - memory.rewards[entry]) / agent.visits[entry]
    memory.best_reward[0] = max(memory.best_reward[0], memory.rewards[entry])


@inlined
def refresh(
    world: World, tables: Tables, agent: Agent, memory: Memory, node: int, gain: float, alpha: float
) -> float:
    """Move an exit or a hub toward its composed value, and return the factor by which it grew."""
    old, entry = tables.nodes[node], world.n_rows + node
    subtask, row = world.node_place[node, 0], world.node_place[node, 1]
    if subtask >= 0:
        target = value(world, tables, subtask, row)
    elif agent.visits[entry] or memory.optimism:
        reward = memory.rewards[entry] if agent.visits[entry] else memory.best_reward[0]
        ahead = composed.weigh_hub(world, tables, node, memory.restart[0], agent.weights)
        target = math.exp(world.eta * (reward - gain)) * ahead
    else:
        target = old
    new = (1 - alpha) * old + alpha * target
    if not agent.pinned[node]:
        tables.nodes[node] = new
    return new / old


@inlined
def take_turns(
    world: World, tables: Tables, agent: Agent, memory: Memory, batch: Batch, t: int, gain: float
) -> float:
    """Refresh the nodes whose turn it is, and return the product of their growth."""
    now, n_nodes, growth = batch.first + t, len(memory.queue), 1.0
    for turn in range(now * REFRESHES, (now + (n_nodes > 0)) * REFRESHES):
        if turn % n_nodes == 0 and not start_round(world, tables, agent, memory):
            return math.nan
        node = memory.queue[turn % n_nodes]
        if not memory.waits[node]:
            alpha = rate(batch, EXIT, t, turn // n_nodes)
            growth *= refresh(world, tables, agent, memory, node, gain, alpha)
    return growth


@compiled
def start_round(world: World, tables: Tables, agent: Agent, memory: Memory) -> bool:
    """Rescale the nodes, whose level drifts while the gain is wrong, and value the restart.

    Return False if a node has underflowed.
    """
    if memory.rescale:
        top = 0.0
        for node in memory.queue:
            top = max(top, tables.nodes[node])
        for node in memory.queue:
            tables.nodes[node] /= top
            if tables.nodes[node] == 0:
                return False
    means = Tables(memory.means, tables.nodes)
    memory.restart[0] = composed.weigh_restart(world, means, agent.weights)
    return True


@compiled
def relapse(world: World, tables: Tables, agent: Agent, memory: Memory, now: int) -> bool:
    """Set the values back to where they started, unless that has been tried too often."""
    memory.relapses[0] += 1
    memory.relapses[1] = now
    for row in range(world.n_rows):
        for k in range(tables.base.shape[1]):
            tables.base[row, k] = memory.initial.base[row, k]
    for node in memory.queue:
        tables.nodes[node] = memory.initial.nodes[node]
    composed.average_base(world, tables, memory.means)
    return start_round(world, tables, agent, memory) and memory.relapses[0] <= RELAPSES


@compiled
def sweep(world: World, tables: Tables, agent: Agent, batch: Batch, memory: Memory) -> int:
    """Run sweep. A pass over n entries comes once in n / 4 samples or less often."""
    subtask, row, gain, eta = agent.place[0], agent.place[1], agent.gain[0], world.eta
    for t in range(len(batch.uniform)):
        now, uniform = batch.first + t, batch.uniform[t]
        if world.n_rows and now % world.n_rows == 0:
            composed.average_base(world, tables, memory.means)

        # 1. Remember the reward and move. In a subtask, update the base values of this row.
        entry = row if subtask >= 0 else world.n_rows + row
        visits, base_growth = agent.visits[entry], 1.0
        if composed.at_terminal(world, subtask, row):
            following = composed.new_episode(world, uniform)
        elif subtask < 0:
            observe(agent, memory, entry, world.rewards[entry] + batch.noise[t])
            following = composed.leave_hub(world, tables, agent, row, uniform)
        else:
            observe(agent, memory, entry, world.rewards[entry] + batch.noise[t])
            edge, _ = composed.draw_local(world, tables, agent, subtask, row, now, uniform)
            following = composed.destination(world, subtask, edge)
            before, alpha = value(world, tables, subtask, row), rate(batch, VALUE, t, visits)
            growth = math.exp(eta * (memory.rewards[entry] - gain))
            composed.base_ahead(world, tables, row)
            for k, ahead in enumerate(world.ahead):
                tables.base[row, k] = (1 - alpha) * tables.base[row, k] + alpha * growth * ahead
            base_growth = value(world, tables, subtask, row) / before

        # 2. Refresh a few nodes in turn or, in an ablation, the one that is being visited.
        node_growth = take_turns(world, tables, agent, memory, batch, t, gain)
        if memory.hubs_wait and not composed.at_terminal(world, subtask, row):
            node = composed.node_at(world, subtask, row)
            if node >= 0 and memory.waits[node]:
                alpha = rate(batch, EXIT, t, visits)
                node_growth *= refresh(world, tables, agent, memory, node, gain, alpha)

        # 3. Values that grow mean that the gain is too low.
        delta = (math.log(base_growth) + memory.feedback * math.log(node_growth)) / eta
        if math.isfinite(delta):
            gain += rate(batch, GAIN, t, visits) * delta
        elif not relapse(world, tables, agent, memory, now):
            return t
        subtask, row = following
    agent.place[0], agent.place[1], agent.gain[0] = subtask, row, gain
    return len(batch.uniform)

"""Algorithm 2: learn the base values, the gain and the exit values from the same samples.

`halmdp.textbook.algorithm_2` is the same in plain NumPy, without the options.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.checks import Ints, Mask, as_choice, as_positive
from .._support.compiling import compiled, inlined
from ..values import Values
from . import composed
from .composed import Tables, World, value
from .learner import EXIT, GAIN, VALUE, Agent, Batch, Learner, Setting, rate
from .steps import StepSize

BASE_UPDATES, EXIT_UPDATES = ("log", "expected", "sampled"), ("log", "linear", "printed")
LOG, EXPECTED, SAMPLED = LOG, LINEAR, PRINTED = range(3)
WIDEST_BOX = 300  # a product of two values in it stays within float64


class Rules(NamedTuple):
    """Which updates to make, and the box: the least and the greatest z that may be stored."""

    base: int
    exit: int
    updated: Mask
    """Which base values. In logs or in a box, only those whose terminal is live in some subtask."""
    low: float
    high: float
    last_clip: Ints
    """The last sample at which the box held a value back."""


class Online(Learner):
    def __init__(self, setting: Setting, options: dict[str, object]) -> None:
        layout, graph, boxed = setting.layout, setting.graph, "bound" in options
        base = options.get("base_update", "log" if boxed else "expected")
        base_rule = BASE_UPDATES.index(as_choice(base, BASE_UPDATES, "base_update"))
        exit = options.get("exit_update", "log")
        exit_rule = EXIT_UPDATES.index(as_choice(exit, EXIT_UPDATES, "exit_update"))
        self.bound = as_positive(options["bound"], "bound") if boxed else math.inf
        if boxed and self.bound > WIDEST_BOX:
            raise ValueError(f"bound must be at most {WIDEST_BOX}, or z would leave float64")
        if boxed and layout.n_terminals:
            raise ValueError("bound is for average-reward problems, not for first-exit ones")
        if boxed and (base_rule == SAMPLED or exit_rule != LOG):
            raise ValueError('bound needs base_update="log" or "expected", and exit_update="log"')
        live = np.full((layout.n_classes, layout.n_slots), not boxed and base_rule != LOG)
        np.logical_or.at(live, layout.subtask_class, graph.live[layout.terminal_nodes])
        updated = graph.local.reaches & live[layout.row_class]
        box = math.exp(-self.bound), math.exp(self.bound)
        self.rules = Rules(base_rule, exit_rule, updated, *box, np.array([-1]))

        super().__init__(setting, options)
        first = as_positive(options.get("initial_base", 1.0), "initial_base")
        initial = np.where(graph.local.reaches, first, 0)
        self.world, self.tables = composed.prepare(layout, initial, self.initial)
        if boxed and "pin" not in options:  # the reference if it is a node, or the first live one
            is_reference = layout.state(layout.nodes) == setting.reference
            self.agent.pinned[np.argmax(is_reference if is_reference.any() else self.live)] = True
        if boxed and not self.agent.pinned.any():
            raise ValueError("bound needs a pin, which fixes where the values lie in the box")
        if (widest := self._widest()) > self.bound * (1 + 1e-12):
            start = f"pin or initial_base starts a value at |log z| = {widest:g}"
            raise ValueError(f"{start}, outside bound={self.bound:g}")

    def _widest(self) -> float:
        """Return the greatest |log z| that is stored, among the values that count."""
        values = self.values()
        logs = np.append(values.log_base[self.rules.updated], values.log_nodes[self.live])
        return float(np.abs(logs).max(initial=0))

    def default_rates(self) -> dict[str, StepSize]:
        if self.rules.base == SAMPLED:  # the importance weights are noise, whatever the rewards
            rates = {"base": 0.3, "exit": 0.5, "gain": 0.01}
            return {name: StepSize(rate, power=0.7, scale=30) for name, rate in rates.items()}
        # The gain must be slower than news takes to cross a subtask, and to go round the nodes.
        n_local = int(self.setting.graph.local.reaches.any(axis=1).sum())
        gain = 0.5 / (n_local**2 + int(self.live.sum()))
        if self.bound == math.inf:
            return self.decaying(base=1.0, exit=1.0, gain=gain)
        # The theorem needs steps that decay, and those of the gain faster.
        values, of_gain = StepSize(1.0, power=0.7, scale=1e4), StepSize(gain, power=0.9, scale=1e4)
        if self.setting.noise:  # the gain must average it away before the values reach a wall
            values = StepSize(0.05, power=0.75, scale=1000)
            of_gain = StepSize(0.3 / max(1, n_local), power=0.9, scale=30)
        return {"base": values, "exit": values, "gain": of_gain}

    def learn_from(self, batch: Batch) -> int:
        return online(self.world, self.tables, self.agent, batch, self.rules)

    def values(self) -> Values:
        return self.tables.values(self.setting.layout)

    def doubt(self) -> str | None:
        late = self.rules.last_clip[0] >= 0.9 * self.setting.steps
        if late or (self.rules.last_clip[0] >= 0 and self._widest() > self.bound * (1 - 1e-12)):
            return (
                f"the run ended pressing on its box, so bound={self.bound:g} may be too small to "
                "hold the solution; if it does hold it, the run was too short for so wide a box"
            )
        return super().doubt()


@compiled
def online(world: World, tables: Tables, agent: Agent, batch: Batch, rules: Rules) -> int:
    """Run Algorithm 2. The comments give its line numbers."""
    subtask, row, gain, eta = agent.place[0], agent.place[1], agent.gain[0], world.eta
    for t in range(len(batch.uniform)):
        now, uniform = batch.first + t, batch.uniform[t]
        if composed.at_terminal(world, subtask, row):
            subtask, row = composed.new_episode(world, uniform)
            continue

        # 4. Observe a reward and a move.
        entry = row if subtask >= 0 else world.n_rows + row
        excess = eta * (world.rewards[entry] + batch.noise[t] - gain)
        growth = math.exp(excess)
        if subtask >= 0:
            edge, chance = composed.draw_local(world, tables, agent, subtask, row, now, uniform)
            following = composed.destination(world, subtask, edge)
            # 5. One sample serves every base LMDP of the class.
            alpha = rate(batch, VALUE, t, agent.visits[entry])
            composed.base_ahead(world, tables, row)
            for k, ahead in enumerate(world.ahead):
                if not rules.updated[row, k]:
                    continue
                z = tables.base[row, k]
                if rules.base == EXPECTED:
                    z = (1 - alpha) * z + alpha * growth * ahead
                elif rules.base == LOG:  # as printed, by (11)
                    z = step_in_logs(z, excess + math.log(ahead), alpha)
                elif covers(world, subtask, row, k):  # by (6), with an importance weight
                    weight = growth * world.probability[edge] / chance
                    sampled = weight * tables.base[world.successor[edge], k]
                    z = (1 - alpha) * z + alpha * sampled
                tables.base[row, k] = clipped(rules, z, now)
            # 6. Compose z here and one step ahead, by (15).
            z = value(world, tables, subtask, row)
            ahead = composed.weigh_local(world, tables, subtask, row, agent.weights)
        else:
            following = composed.leave_hub(world, tables, agent, row, uniform)
            z, ahead = tables.nodes[row], composed.hub_ahead(world, tables, row, agent.weights)

        # 7. Move the gain by the TD error, as in (12). The first form is slower, but it and
        # `step_in_logs` cannot overflow anywhere in a box.
        if rules.base == LOG:
            delta = (excess + math.log(ahead) - math.log(z)) / eta
        else:
            delta = math.log(growth * ahead / z) / eta
        if not math.isfinite(delta):
            return t
        gain += rate(batch, GAIN, t, agent.visits[entry]) * delta

        # 8, 9. At an exit, move its value toward the composed one, as in (17).
        node = composed.node_at(world, subtask, row)
        if node >= 0 and not agent.pinned[node]:
            alpha = rate(batch, EXIT, t, agent.visits[world.n_rows + node])
            old, target = tables.nodes[node], z if subtask >= 0 else growth * ahead
            if rules.exit != LOG:
                z = (1 - alpha) * old + (alpha if rules.exit == LINEAR else 1 - alpha) * target
            elif rules.base == LOG:
                z = step_in_logs(old, math.log(z) + (subtask < 0) * eta * delta, alpha)
            else:
                z = old * (target / old) ** alpha
            tables.nodes[node] = clipped(rules, z, now)
            agent.visits[world.n_rows + node] += subtask >= 0
        agent.visits[entry] += 1
        subtask, row = following
    agent.place[0], agent.place[1], agent.gain[0] = subtask, row, gain
    return len(batch.uniform)


@inlined
def clipped(rules: Rules, z: float, now: int) -> float:
    """Return z, or the nearest value in the box."""
    if rules.low and not rules.low <= z <= rules.high:
        rules.last_clip[0] = now
        return min(max(z, rules.low), rules.high)
    return z


@inlined
def step_in_logs(z: float, log_target: float, alpha: float) -> float:
    """Equation (11): move log z toward its target."""
    return math.exp((1 - alpha) * math.log(z) + alpha * log_target)


@inlined
def covers(world: World, subtask: int, row: int, k: int) -> bool:
    """Tell whether the agent can draw every successor that counts for the k-th base LMDP.

    Next to a dead terminal it cannot, and importance sampling would be biased there.
    """
    for e in range(world.indptr[row], world.indptr[row + 1]):
        to = world.successor[e]
        if world.alive.base[to, k] and not value(world, world.alive, subtask, to):
            return False
    return True

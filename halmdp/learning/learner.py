"""What every learner is given, the base class of those with step sizes, and what their loops share.

A loop takes a `Batch` of random numbers, one uniform per sample, and updates an `Agent` in place.
It returns how many samples it used: fewer than all if an estimate stopped being finite.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import repeat
from typing import NamedTuple

import numpy as np

from .._support.checks import Floats, Ints, Mask, as_choice, as_count, as_deviation, as_number
from .._support.compiling import inlined
from .._support.labels import as_states
from ..errors import ConvergenceError, TooLargeError
from ..exit_graph import ExitGraph
from ..hierarchy import Problem, as_flat, composable
from ..models import names_of, reference_of
from ..solvers import solve
from ..values import Values
from .run import Estimates
from .steps import StepSize, fill
from .walk import Places

VALUE, GAIN, EXIT = range(3)  # the rows of `Batch.rates`; base values use VALUE
POLICY, EXPLORE, PASSIVE = range(3)  # how the agent moves


class Setting:
    """One run of one method on one problem, with its length and its random numbers.

    A learner may read P, which states are dead, and any terminal rewards. It may read another
    reward only as a sample, with noise.
    """

    def __init__(
        self, method: str, problem: Problem, steps: int, seed: int, noise: float, reference: object
    ) -> None:
        self.method, self.steps = method, as_count(steps, "steps")
        self.noise = as_deviation(noise, "noise")
        self.moves, self.jitter = np.random.default_rng(as_count(seed, "seed", least=0)).spawn(2)
        self.reference = reference_of(problem, reference)
        # `form` is a copy, since checkpoints may be solved after the user has changed the problem.
        self.problem, flat = problem, method in ("z_learning", "soft_td")
        form = as_flat(problem) if flat else copy.copy(problem)
        solves = method == "model"  # and so can fall back on the flat form, as `solve` does
        self.form, self.graph = composable(form) if solves else (form, ExitGraph(form.layout))
        alive = self.graph.alive
        self.layout = layout = self.form.layout
        if layout.n_terminals and layout.rewards.max() >= 0:
            with suppress(ConvergenceError, TooLargeError):
                solve(self.form)  # only to refuse a problem whose values are unbounded
        #: The position at which the trajectory starts.
        self.start = int(layout.position(np.array(alive.first_live(problem.start))))
        if not layout.n_terminals:
            self.reference = alive.first_live() if self.reference is None else self.reference
            alive.relative_to(self.reference)  # refuses a dead one now, not after the run

    def errors(self, count: int) -> Floats:
        """Draw the noise on the rewards of the next samples."""
        return self.noise * self.jitter.standard_normal(count) if self.noise else np.zeros(count)


class Batch(NamedTuple):
    """The random numbers and step sizes of consecutive samples, from number `first` on."""

    first: int
    uniform: Floats
    noise: Floats
    rates: Floats
    power: Floats
    scale: Floats


class Agent(NamedTuple):
    """What a learner keeps beside its values. It counts visits by local state, then by node."""

    place: Ints
    gain: Floats
    visits: Ints
    last_visit: Ints
    pinned: Mask
    weights: Floats
    """Scratch space: the unnormalised probability of each successor."""
    behaviour: int


class Learner(ABC):
    """A learner that moves its estimates one step at each sample. It starts from z = 1.

    `options` holds, unchecked, those arguments of `learn` that only such learners take.
    """

    advice = 'try smaller rates, or method="model", which has none'
    explore: bool | str = False
    unseen = None

    def __init__(self, setting: Setting, options: dict[str, object]) -> None:
        self.setting, layout, self.live = setting, setting.layout, setting.graph.live[:-1]
        explore = options.get("explore", self.explore)
        self.explore = explore if isinstance(explore, str) else bool(explore)
        self.rates = self._chosen_rates(options.get("rates") or {})

        #: The initial log z of each node.
        self.initial = np.where(self.live, 0, -np.inf)
        self.initial[layout.n_nodes - layout.n_terminals :] = layout.eta * layout.terminal_rewards
        pinned = np.zeros(layout.n_nodes, dtype=bool)
        for node, v in _pins(setting, options.get("pin", [])):
            self.initial[node], pinned[node] = layout.eta * v, True

        gain, start = 0.0, np.array([setting.start])
        if layout.n_terminals and "initial_gain" in options:
            raise ValueError("a first-exit problem takes no initial_gain")
        if not layout.n_terminals:
            noise = setting.noise * copy.deepcopy(setting.jitter).standard_normal()
            gain = layout.rewards_at(start)[0] + noise  # the first sample
            gain = as_number(options.get("initial_gain", gain), "initial_gain")

        n_entries = layout.n_rows + layout.n_nodes
        widest = max(np.diff(P.indptr).max(initial=0) for P in (layout.local, layout.hubs))
        self.agent = Agent(
            place=layout.places(start)[0],
            gain=np.array([gain]),
            visits=np.zeros(n_entries, dtype=np.int64),
            last_visit=np.full(n_entries, -n_entries),
            pinned=pinned,
            weights=np.zeros(max(widest, layout.n_subtasks, layout.n_rows)),
            behaviour=[False, True, "passive"].index(self.explore),
        )

    @abstractmethod
    def default_rates(self) -> dict[str, StepSize]:
        """Return step sizes that suit the size of the problem, under the names of `rates`."""

    @abstractmethod
    def learn_from(self, batch: Batch) -> int:
        """Run the compiled loop."""

    @abstractmethod
    def values(self) -> Values:
        """Return a copy of the estimates, not normalised."""

    def decaying(self, **rates: float) -> dict[str, StepSize]:
        """Return step sizes that are constant, unless there is noise to average away."""
        power = 0.8 if self.setting.noise else 0
        return {name: StepSize(rate, power=power, scale=100) for name, rate in rates.items()}

    def _chosen_rates(self, rates: object) -> list[StepSize]:
        """Return the step sizes of values (or base values), the gain and exit values."""
        chosen = self.default_rates()
        if self.setting.layout.n_terminals:
            chosen.pop("gain", None)
        if not isinstance(rates, Mapping):
            raise TypeError(f"rates must map some of {list(chosen)} to step sizes, not {rates!r}")
        for name, rate in rates.items():
            as_choice(name, chosen, "each key of rates")
            chosen[name] = rate if isinstance(rate, StepSize) else StepSize(rate)
        names = "value" if "value" in chosen else "base", "gain", "exit"
        return [chosen.get(name, StepSize(0.0)) for name in names]

    def advance(self, first: int, count: int) -> int:
        """Learn from `count` samples, from number `first` on. Return fewer if it had to stop."""
        sizes = np.empty((len(self.rates), count))
        for row, rate in zip(sizes, self.rates, strict=True):
            fill(row, rate, first)
        power = np.array([rate.power for rate in self.rates], dtype=float)
        scale = np.array([rate.scale for rate in self.rates], dtype=float)
        uniform, errors = self.setting.moves.random(count), self.setting.errors(count)
        return self.learn_from(Batch(first, uniform, errors, sizes, power, scale))

    def checkpoint(self) -> Estimates | None:
        """Return a copy of the estimates, or None if they are not finite."""
        values, gain, reference = self.values(), float(self.agent.gain[0]), self.setting.reference
        finite = np.isfinite(np.append(values.log_nodes[self.live], gain)).all()
        if not (finite and (values.log_base < np.inf).all()):
            return None
        return Estimates(gain, values if reference is None else values.relative_to(reference))

    def doubt(self) -> str | None:
        """Return what the user should be warned of, after the last sample."""
        graph, n_rows = self.setting.graph, self.setting.layout.n_rows
        unseen = np.flatnonzero(graph.live_sources[:n_rows] & (self.agent.visits[:n_rows] == 0))
        entered = not unseen.size or Places(graph, self.setting.start).sources[unseen].all()
        if self.setting.layout.n_terminals or (graph.communicating and entered):
            return None
        return (
            "some live states cannot reach each other, so one trajectory cannot learn all their "
            "values; halmdp.solve has no such limit"
        )


def _pins(setting: Setting, pin: object) -> Iterator[tuple[int, float]]:
    """Yield each pinned node with its value."""
    if hasattr(pin, "items") and not isinstance(pin, Mapping):
        raise TypeError("pin is a Series; give .tolist() for states, or .to_dict() for values")
    layout, names = setting.layout, names_of(setting.problem)[: setting.layout.n_states]
    picked, values = (list(pin), pin.values()) if isinstance(pin, Mapping) else (pin, repeat(0.0))
    states = np.ravel(as_states(picked, "pin", names))
    for state, position, v in zip(states.tolist(), layout.position(states), values, strict=False):
        node, name = int(layout.node(position)), f"state {names[state]!r}"
        if position not in layout.nodes[node : node + 1]:
            raise ValueError(f"cannot pin {name}: only exits and hubs have stored values")
        if not setting.graph.live[node]:
            raise ValueError(f"cannot pin {name}: it is dead")
        yield node, as_number(v, f"the value pinned at {name}")


@inlined
def rate(batch: Batch, which: int, t: int, visits: int) -> float:
    """Return a step size for sample `t` of the batch."""
    if batch.power[which] == 0:
        return batch.rates[which, t]
    return batch.rates[which, t] * (1 + visits / batch.scale[which]) ** -batch.power[which]


@inlined
def draw(weights: Floats, count: int, level: float) -> tuple[int, float]:
    """Invert the cumulative weights at `level`; also return how far into that weight it lies."""
    j, below, total = 0, 0.0, 0.0
    for i in range(count - 1):  # counting, not stopping early, spares the processor a guess
        total += weights[i]
        passed = total <= level
        j, below = j + passed, total if passed else below
    while j > 0 and weights[j] == 0:  # rounding overshot the last possible successor
        j -= 1
    return j, (level - below) / weights[j]


@inlined
def staleness(agent: Agent, entry: int, now: int) -> float:
    """Return the weight that an exploring agent gives a successor: its age, squared."""
    age = float(now - agent.last_visit[entry])
    return age * age + 1e-3

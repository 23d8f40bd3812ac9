"""The named instances, and the protocol behind the paper's figures.

The paper prints neither. Both are facts read from its authors' repository, guillermoim/halmdps at
commit 188ea79.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import inf
from types import MappingProxyType

from .._support.checks import as_choice, as_positive
from ..domains import nroom, taxi
from ..hierarchy import Hierarchy
from ..learning import StepSize
from .measuring import Trial


@dataclass(frozen=True)
class Protocol:
    """How the authors ran one learner on one instance.

    Attributes
    ----------
    samples : int
        Their budget.
    rates : mapping
        Their step sizes, as `halmdp.learn` takes them.
    authors_samples : float
        The samples after which their mean error stays below 0.05; inf if it never does. Those of
        Algorithm 2 on N-room are read off the published plots by eye.
    """

    samples: int
    rates: Mapping[str, StepSize]
    authors_samples: float


@dataclass(frozen=True)
class Instance:
    """A named problem, with the authors' protocol for the flat and the hierarchical learner."""

    name: str
    flat: Protocol = field(repr=False)
    hierarchical: Protocol = field(repr=False)
    _domain: Callable[..., Hierarchy] = field(repr=False)

    def build(self, eta: float = 1.0) -> Hierarchy:
        """Return the problem."""
        return self._domain(eta=eta)

    def trial(self, learner: str, *, budget: float = 1.0, eta: float = 1.0) -> Trial:
        """Return the authors' experiment for ``"flat"`` or ``"hierarchical"``, for `run`.

        Both learners start from a gain of 0 and hold every goal at z = 1. The flat error is over
        all states and the hierarchical one over exits. `budget` scales the number of samples.
        """
        flat = as_choice(learner, ["flat", "hierarchical"], "learner") == "flat"
        protocol, problem = self.flat if flat else self.hierarchical, self.build(eta)
        assert problem.grid is not None
        method, goals = "soft_td" if flat else "hierarchical", list(problem.grid.goals)
        options = dict(method=method, rates=dict(protocol.rates), pin=goals, initial_gain=0.0)
        steps = max(1, round(protocol.samples * as_positive(budget, "budget")))
        return Trial(problem, steps, options, over="all" if flat else "exits", checkpoints=200)


def _flat(samples: float, value: int, gain: int, authors: float) -> Protocol:
    rates = {"value": StepSize.stepwise(0.99, value), "gain": StepSize.stepwise(0.95, gain)}
    return Protocol(int(samples), rates, authors)


def _online(samples: float, exits: int, base: int, gain: int, authors: float) -> Protocol:
    periods = {"exit": exits, "base": base, "gain": gain}
    rates = {name: StepSize.stepwise(0.99, period) for name, period in periods.items()}
    return Protocol(int(samples), rates, authors)


def _rooms(n: int, size: int, goal_cell: tuple[int, int]) -> Callable[..., Hierarchy]:
    goals = [(i, i) for i in range(n)] + [(0, n - 1), (n - 1, 0)]
    return partial(nroom, (n, n), size, goals, goal_cell)


# fmt: off
_TABLE: list[tuple] = [
    # name, flat: samples, decay periods, samples to 0.05; Algorithm 2: the same; domain
    ("nroom-3x3", (10e6, 35000, 15000, 102e3), (1e6, 1500, 1500, 200, 8e3), _rooms(3, 5, (2, 3))),
    ("nroom-5x5", (10e6, 80000, 55000, 118e3), (1e6, 1500, 1500, 200, 14e3), _rooms(5, 3, (1, 1))),
    ("nroom-8x8", (10e6, 80000, 55000, 5.7e6), (1e6, 3000, 2500, 1800, 2e5), _rooms(8, 5, (2, 3))),
    ("taxi-5", (5e6, 35000, 15000, 575e3), (1e6, 1500, 1500, 200, 31e3), partial(taxi, 5)),
    ("taxi-8", (12e6, 80000, 55000, 5.2e6), (1e6, 3000, 2500, 1800, 340e3), partial(taxi, 8)),
    ("taxi-10", (30e6, 80000, 55000, inf), (5e6, 8000, 3000, 4000, inf), partial(taxi, 10)),
]
# fmt: on

#: The paper's five instances by name, and ``"taxi-10"``, which is only in the authors' repository.
INSTANCES: Mapping[str, Instance] = MappingProxyType(
    {name: Instance(name, _flat(*a), _online(*b), domain) for name, a, b, domain in _TABLE}
)

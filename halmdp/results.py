"""What an exact solution and a learner's run both offer."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

from scipy import sparse

from ._support.checks import Floats, ReadOnly, frozen
from ._support.labels import as_states
from .hierarchy import Problem
from .models import names_of
from .operators import optimal_policy
from .values import Values, exponentiate


class _AsItWas:
    """The problem of a result: the very one given until it is assigned to, and then a copy."""

    def __set__(self, result: "Result", problem: Problem) -> None:
        vars(result).update(_given=problem, _then=copy.copy(problem))

    def __get__(self, result: "Result", owner: type) -> Problem:
        # On the class, `result` is None: the AttributeError tells a dataclass there is no default.
        now, then = (list(map(id, vars(p).values())) for p in (result._given, result._then))
        return result._given if now == then else copy.copy(result._then)


class Result(ReadOnly):
    """Views of a value function, each built when it is first asked for. None of them can change."""

    problem: Problem = _AsItWas()  # type: ignore[assignment]
    _values: Values
    _compress: Callable[[], Values] | None = None
    _given: Problem
    _then: Problem

    @cached_property
    def compressed(self) -> Values:
        """The base values and exit values. A hierarchy solved flat finds them when first asked."""
        return self._values if self._compress is None else frozen(self._compress())

    def value(self, states: object) -> Any:
        """Return v at one state or an array of them, without building all of `v`.

        States are given by :ref:`name or number <names-and-numbers>`;
        ``problem.grid.state(row, column)`` is the number of a cell.
        """
        return self._values.at(as_states(states, "state", names_of(self._then)))

    @cached_property
    def v(self) -> Floats:
        """The value of every state, terminals last; -inf for a dead state."""
        return self._values.everywhere()

    @property
    def z(self) -> Floats:
        """``exp(eta * v)``. It underflows and overflows where `v` does not, so prefer `v`."""
        return exponentiate(self.v, self._then.eta)

    @cached_property
    def policy(self) -> sparse.csr_array:
        """The policy that is best against `v`. It is read-only, with one distribution per row."""
        return frozen(optimal_policy(self._then, self.v))

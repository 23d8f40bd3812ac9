r"""A value function in compressed form.

By compositionality a state :math:`s` in a subtask with terminals :math:`\tau^k` has
:math:`z(s) = \sum_k z(\tau^k) z^k(s)`, so base values and exit values give all the others.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._support.checks import Floats, Ints, as_indices, frozen
from ._support.limits import require_memory
from .layout import Layout

_CHUNK = 1 << 18


def log_sum_exp(terms: Floats) -> Floats:
    """Return the log of the summed exponentials along the last axis, which may be empty."""
    top = terms.max(axis=-1, initial=-np.inf, keepdims=True)
    top[top == -np.inf] = 0
    with np.errstate(divide="ignore"):
        return top[..., 0] + np.log(np.exp(terms - top).sum(axis=-1))


def exponentiate(v: Floats, eta: float = 1.0) -> Floats:
    """Return z, which is 0 or inf where v is beyond the range of float64."""
    with np.errstate(over="ignore"):
        return np.exp(eta * v)


@dataclass(frozen=True, eq=False)
class Values:
    """The log base values of a layout's local rows, and log z + `offset` at its nodes."""

    layout: Layout
    log_base: Floats
    log_nodes: Floats
    offset: float = 0.0

    @classmethod
    def unknown(cls, layout: Layout) -> Self:
        """Return values that are NaN everywhere."""
        log_base = np.full((layout.n_rows, layout.n_slots), np.nan)
        return cls(layout, log_base, np.full(layout.n_nodes, np.nan))

    def at(self, states: ArrayLike) -> Any:
        """Return v at some states, in the shape that they came in."""
        layout = self.layout
        numbers = as_indices(states, "state", layout.n_all)
        chunks = np.array_split(numbers.ravel(), 1 + numbers.size * (1 + layout.n_slots) // _CHUNK)
        v = np.concatenate([self._log_z(layout.position(chunk)) for chunk in chunks])
        v = (v - self.offset) / layout.eta
        return v.reshape(numbers.shape) if numbers.ndim else float(v[0])

    def _log_z(self, positions: Ints) -> Floats:
        layout = self.layout
        log_z = np.empty(positions.size)
        inner = positions < layout.n_inner
        subtask, row = layout.locate(positions[inner])
        at_slots = self.log_nodes[layout.terminal_nodes[subtask]]
        log_z[inner] = log_sum_exp(self.log_base[row] + at_slots)
        log_z[~inner] = self.log_nodes[positions[~inner] - layout.n_all + layout.n_nodes]
        return log_z

    def stored(self, states: Ints) -> Floats:
        """Return log z as it is stored, not composed, at some exits or hubs."""
        return self.log_nodes[self.layout.node(self.layout.position(states))] - self.offset

    def everywhere(self) -> Floats:
        """Return v at all states, terminals last, as a read-only array."""
        n = self.layout.n_all
        require_memory(16 * n, f"the value of all {n:,} states (value(states) gives some)")
        v = np.empty(n)
        for start in range(0, n, _CHUNK):
            v[start : start + _CHUNK] = self.at(np.arange(start, min(n, start + _CHUNK)))
        return frozen(v)

    def first_live(self, preferred: int | None = None) -> int:
        """Return `preferred` if its value is finite, and else the first state whose value is."""
        if preferred is not None and self.at(preferred) > -np.inf:
            return preferred
        n = self.layout.n_states
        for start in range(0, n, 1024):
            live = np.flatnonzero(self.at(np.arange(start, min(n, start + 1024))) > -np.inf)
            if live.size:
                return start + int(live[0])
        raise ValueError("every state is dead: no policy can avoid a reward of -inf")

    def relative_to(self, reference: int) -> Self:
        """Return the same values, shifted so that v = 0 at `reference`."""
        offset = self._log_z(self.layout.position(np.array([reference])))[0]
        if offset == -np.inf:
            raise ValueError(f"the reference, state {reference}, is dead: its value is -inf")
        return replace(self, offset=float(offset))

    def base(self) -> tuple[Floats, ...]:
        """Return each class's base values z: a row per local state, a column per terminal."""
        tables = self.layout.by_class(exponentiate(self.log_base))
        return tuple(z[:, :n] for z, n in zip(tables, self.layout.class_slots, strict=True))

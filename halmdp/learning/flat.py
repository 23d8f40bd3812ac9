"""The paper's flat learners, which keep one value per state: Z-learning and soft TD."""

import math
from typing import NamedTuple

import numpy as np
from numba import int64
from numpy.typing import NDArray

from .._support.checks import Floats, Ints
from .._support.compiling import compiled, inlined
from ..values import Values, exponentiate
from .learner import EXPLORE, GAIN, VALUE, Agent, Batch, Learner, Setting, draw, rate, staleness
from .steps import StepSize


class States(NamedTuple):
    """By state: the passive dynamics, the reward to sample, and the estimate u = log z."""

    indptr: NDArray[np.uint64]
    successor: NDArray[np.uint32]
    probability: Floats
    rewards: Floats
    u: Floats
    z: Floats
    """Kept beside `u`, to save exponentials."""
    live: Ints
    eta: float


class FlatLearner(Learner):
    """Z-learning on a first-exit problem, and differential soft TD on an average-reward one."""

    def __init__(self, setting: Setting, options: dict[str, object]) -> None:
        super().__init__(setting, options)
        P, layout, u = setting.layout.hubs, setting.layout, self.initial
        if layout.n_terminals and self.rates[VALUE].start > 1:
            raise ValueError(f"Z-learning's rate must be at most 1, not {self.rates[VALUE].start}")
        moves = P.indptr.astype(np.uint64), P.indices.astype(np.uint32), P.data
        live = np.flatnonzero(self.live[: layout.n_states])
        self.states = States(*moves, layout.hub_rewards, u, exponentiate(u), live, layout.eta)

    def default_rates(self) -> dict[str, StepSize]:
        if self.setting.layout.n_terminals:
            return self.decaying(value=1.0)
        # The gain hears from every state, so a round of visits moves it as far as one value.
        return self.decaying(value=0.9, gain=0.9 / int(self.live.sum()))

    def learn_from(self, batch: Batch) -> int:
        loop = z_learning if self.setting.layout.n_terminals else soft_td
        return loop(self.states, self.agent, batch)

    def values(self) -> Values:
        return Values(self.setting.layout, np.zeros((0, 0)), self.states.u.copy())


@compiled
def z_learning(states: States, agent: Agent, batch: Batch) -> int:
    """Equation (6). A terminal state takes one sample, which starts an episode anywhere.

    Under the agent's own policy, the importance weight times the next z is the expected next z
    whichever state is drawn.
    """
    s = agent.place[1]
    for t in range(len(batch.uniform)):
        if s >= len(states.rewards):
            agent.last_visit[s] = batch.first + t
            s = states.live[int(batch.uniform[t] * len(states.live))]
            continue
        following, ahead = look_ahead(states, agent, s, batch.first + t, batch.uniform[t])
        target = states.eta * (states.rewards[s] + batch.noise[t]) + ahead
        if not math.isfinite(target):
            return t
        if not agent.pinned[s]:
            alpha = rate(batch, VALUE, t, agent.visits[s])
            # z <- (1 - alpha) z + alpha exp(target), on logarithms
            states.u[s] = np.logaddexp(math.log1p(-alpha) + states.u[s], math.log(alpha) + target)
            states.z[s] = math.exp(states.u[s])
        agent.visits[s] += 1
        s = following
    agent.place[1] = s
    return len(batch.uniform)


@compiled
def soft_td(states: States, agent: Agent, batch: Batch) -> int:
    """Equations (11) and (12): the value of the state and the gain move by the same TD error."""
    s, gain, eta = agent.place[1], agent.gain[0], states.eta
    for t in range(len(batch.uniform)):
        following, ahead = look_ahead(states, agent, s, batch.first + t, batch.uniform[t])
        reward = states.rewards[s] + batch.noise[t]
        eta_delta = eta * (reward - gain) - states.u[s] + ahead
        if not math.isfinite(eta_delta):
            return t
        if not agent.pinned[s]:
            states.u[s] += rate(batch, VALUE, t, agent.visits[s]) * eta_delta
            states.z[s] = math.exp(states.u[s])
        gain += rate(batch, GAIN, t, agent.visits[s]) / eta * eta_delta
        agent.visits[s] += 1
        s = following
    agent.place[1], agent.gain[0] = s, gain
    return len(batch.uniform)


@inlined
def look_ahead(states: States, agent: Agent, s: int, now: int, uniform: float) -> tuple[int, float]:
    """Draw the next state, and return it with the log of the expected next z."""
    first, stop = int64(states.indptr[s]), int64(states.indptr[s + 1])
    successor, P, count = states.successor[first:stop], states.probability[first:stop], stop - first
    weights, total, top = agent.weights, 0.0, 0.0
    for j in range(count):
        weights[j] = P[j] * states.z[successor[j]]
        total += weights[j]
    if not 1e-200 < total < 1e200:  # z has left its range here, so work from its logarithm
        total, top = 0.0, -math.inf
        for j in range(count):
            top = max(top, states.u[successor[j]])
        for j in range(count):
            weights[j] = P[j] * math.exp(states.u[successor[j]] - top)
            total += weights[j]
    ahead = top + math.log(total)
    if agent.behaviour == EXPLORE:
        agent.last_visit[s], total = now, 0.0
        for j in range(count):
            alive = states.u[successor[j]] > -math.inf
            weights[j] = staleness(agent, successor[j], now) * alive
            total += weights[j]
    return int64(successor[draw(weights, count, uniform * total)[0]]), ahead

"""Every algorithm of the paper, in dense NumPy, to be read beside it.

Symbols, equation numbers and line numbers are the paper's. Two things are added to it. A *dead*
state has z = 0. A *hub* is a state in no subtask, such as a goal, and is stored like an exit.

This is slow, and takes only small problems. `halmdp.solve` and `halmdp.learn` share no code with
it, and are tested against it. A step size is a number, or a sequence with one per sample.

Examples
--------
>>> import halmdp
>>> v, gain = algorithm_1(halmdp.domains.taxi(5))
>>> round(gain, 9)
-1.008294761
"""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._support.checks import Floats, Ints, Mask
from .errors import ConvergenceError, TooLargeError
from .hierarchy import Hierarchy, Problem
from .models import LMDP

Subtask = tuple[int, Ints, Ints, Floats]  # its class j, its states, its terminals, and P_j
_MOST_STATES, _MOST_SWEEPS = 2000, 100_000


# The hierarchical algorithms


def algorithm_1(problem: Problem, epsilon: float = 1e-15) -> tuple[Floats, float]:
    """Find v and the gain by bisection. On a flat problem this is the first-exit reduction."""
    P, R, eta, z = _dense(problem, first_exit=False)
    E, live = exit_matrix(problem, R.max())[0], z > 0
    # s* is an exit to which every live state can return.
    star = np.argmax([_can_reach(P * live, np.arange(len(P)) == s)[live].all() for s in E])

    def solve_for(Gamma: float) -> tuple[Floats, Floats]:
        G = exit_matrix(problem, np.log(Gamma) / eta)[1]  # lines 5 and 6
        others, z_E = np.arange(len(E)) != star, np.ones(len(E))  # s* is terminal, with z = 1
        z_E[others] = _solve(G[others][:, others], G[others, star])  # line 7, by (16)
        return G, z_E

    lo, hi = 0.0, np.exp(eta * R.max())  # line 2; the paper's hi = 1 would miss a positive gain
    while hi - lo > epsilon * hi:  # line 3, with a relative epsilon
        Gamma = (hi + lo) / 2  # line 4
        G, z_E = solve_for(Gamma)
        # Line 8, over Gamma. A guess so low that it has no solution gives NaN, and so fails.
        if z_E[star] > G[star] @ z_E:
            hi = Gamma  # line 9
        else:
            lo = Gamma  # line 10
    gain, z_E = np.log(hi) / eta, np.eye(len(P))[:, E] @ solve_for(hi)[1]
    z = compose(subtasks(problem), base_values(problem, gain), z_E)
    if not (z[live].all() and np.allclose(np.exp(eta * R) * (P @ z), hi * z, rtol=1e-6, atol=0)):
        raise ConvergenceError("bisection found no solution of (9); use halmdp.solve")
    return _relative(problem, z), float(gain)


def algorithm_2(
    problem: Problem,
    steps: int,
    alpha: Sequence[ArrayLike],
    *,
    base_update: Literal["log", "expected"] = "log",
    seed: int = 0,
    noise: float = 0.0,
) -> tuple[Floats, float]:
    """Learn v and the gain from one trajectory. `alpha` has the step sizes: base, exit and gain.

    Line 5 is as printed, unless ``base_update="expected"``: the average in z of the authors' code.
    """
    P, R, eta, z_E = _dense(problem, first_exit=False)
    parts, E = subtasks(problem), exit_matrix(problem, R.max())[0]
    home = {s: (part, i) for part in parts for i, s in enumerate(part[1])}
    base = [np.sign(z) for z in base_values(problem, R.max())]  # 1, or 0 if it is out of reach
    move_base = {"log": _move_log, "expected": _move}[base_update]
    gain, s = 0.0, _first(problem.start, z_E)  # line 2

    for uniform, error, alpha_base, alpha_exit, alpha_gain in _samples(steps, seed, noise, *alpha):
        z, growth = compose(parts, base, z_E), np.exp(eta * (R[s] + error - gain))
        if s in home:
            (j, states, terminals, P_j), i = home[s]
            ahead = np.append(states, terminals)
            s_next = ahead[_draw(P_j[i] * z[ahead], uniform)]  # line 4, by the policy (4)
            target = growth * P_j[i] @ np.vstack([base[j], np.eye(len(terminals))])
            k = base[j][i] > 0
            base[j][i, k] = move_base(base[j][i, k], target[k], alpha_base)  # line 5
        else:
            s_next = _draw(P[s] * z, uniform)  # line 4, at a hub
        z = compose(parts, base, z_E)  # line 6, by (15)
        gain += alpha_gain * np.log(growth * P[s] @ z / z[s]) / eta  # line 7, by (12)
        if s in E:  # line 8
            composed = z[s] if s in home else growth * P[s] @ z
            z_E[s] = _move_log(z_E[s], composed, alpha_exit)  # line 9: (17), mended and in logs
        s = s_next
    return _relative(problem, compose(parts, base, z_E)), float(gain)


def _move(z: Floats, target: Floats, alpha: float) -> Floats:
    """Move z toward a target, as (6) does."""
    return (1 - alpha) * z + alpha * target


def _move_log(z: Floats, target: Floats, alpha: float) -> Floats:
    """Move log z toward the log of a target, which is the TD rule (11) for v."""
    return z * (target / z) ** alpha


# Their parts


def subtasks(problem: Problem) -> list[Subtask]:
    """Return each subtask's class j, its states, its terminals and its passive dynamics."""
    _require_small(problem)
    if not isinstance(problem, Hierarchy):
        return []
    return [
        (int(j), problem.states_of(i), ends[ends >= 0], problem.classes[j].P.toarray())
        for i, (j, ends) in enumerate(zip(problem.subtask_class, problem.terminals, strict=True))
    ]


def base_values(problem: Problem, gain: float) -> list[Floats]:
    """Solve (13) for each class and each terminal k, with z = 1 at k and 0 at the others.

    A class has a row for each state and a column for each terminal; NaN if the gain is too low.
    """
    _require_small(problem)
    base = []
    for P, R in problem.classes if isinstance(problem, Hierarchy) else ():
        inside, out = np.hsplit(np.exp(problem.eta * (R - gain))[:, None] * P.toarray(), [len(R)])
        base.append(np.reshape([_solve(inside, b) for b in out.T], (-1, len(R))).T)
    return base


def compose(parts: list[Subtask], base: list[Floats], z_E: Floats) -> Floats:
    """Equation (15): z at every state. `z_E` has a row for each, read only at exits and hubs."""
    z = z_E.copy()
    for j, states, terminals, _ in parts:
        z[states] = base[j] @ z_E[terminals]
    return z


def exit_matrix(problem: Problem, gain: float) -> tuple[Ints, Floats]:
    """Return the states E (exits, hubs and any terminals), and the matrix G of (16) over them."""
    P, R, eta, _ = _dense(problem, first_exit=bool(problem.n_terminals))
    parts = subtasks(problem)
    hubs = np.setdiff1d(range(len(P)), [s for _, states, _, _ in parts for s in states])
    E = np.union1d(hubs, [s for _, _, terminals, _ in parts for s in terminals]).astype(int)
    G = compose(parts, base_values(problem, gain), np.eye(len(P))[:, E])  # each z, by those at E
    G[hubs] = np.exp(eta * (R[hubs, None] - gain)) * P[hubs] @ G  # a hub takes one step, by (9)
    return E, G[E]


def _solve(A: Floats, b: Floats) -> Floats:
    """Solve the first-exit problem z = A z + b. If its values are unbounded, z is NaN."""
    live, z = _can_reach(A, b != 0), np.zeros(len(b))
    try:
        z[live] = np.linalg.solve(np.eye(live.sum()) - A[live][:, live], b[live])
    except np.linalg.LinAlgError:
        return z + np.nan
    return z if (z >= 0).all() else z + np.nan


# The flat algorithms


def power_iteration(problem: Problem) -> Floats:
    """Find v in a first-exit problem, by repeating (5)."""
    P, R, eta, z = _dense(problem, first_exit=True)
    for _ in range(_MOST_SWEEPS):
        z, old = np.exp(eta * R) * (P @ z), z
        if np.allclose(z, old, rtol=1e-14, atol=0):
            return _log(z) / eta
    raise ConvergenceError("power iteration did not converge; use halmdp.solve")


def relative_value_iteration(problem: Problem) -> tuple[Floats, float]:
    """Find v and the gain, by repeating (10) and dividing by the value of s*."""
    P, R, eta, z = _dense(problem, first_exit=False)
    star = _first(problem.reference, z)
    for _ in range(_MOST_SWEEPS):
        half = np.exp(eta * R) * (P @ z)
        z, old = half / half[star], z
        if np.allclose(z, old, rtol=1e-14, atol=0):
            return _log(z) / eta, float(np.log(half[star]) / eta)
    raise ConvergenceError("this does not converge, as on a periodic chain; use halmdp.solve")


def z_learning(
    problem: Problem, steps: int, alpha: ArrayLike, *, seed: int = 0, noise: float = 0.0
) -> Floats:
    """Learn v in a first-exit problem. From a terminal, one sample starts an episode anywhere."""
    P, R, eta, z = _dense(problem, first_exit=True)
    s = _first(problem.start, z)
    for uniform, error, alpha_t in _samples(steps, seed, noise, alpha):
        if s >= problem.n_states:
            s = _draw(np.sign(z[: problem.n_states]), uniform)
            continue
        pi = P[s] * z / (P[s] @ z)  # (4)
        s_next, r = _draw(pi, uniform), R[s] + error
        z[s] = _move(z[s], np.exp(eta * r) * P[s, s_next] / pi[s_next] * z[s_next], alpha_t)  # (6)
        s = s_next
    return _log(z) / eta


def soft_td(
    problem: Problem, steps: int, alpha: Sequence[ArrayLike], *, seed: int = 0, noise: float = 0.0
) -> tuple[Floats, float]:
    """Learn v and the gain by differential soft TD. `alpha` has the step sizes: value and gain."""
    P, R, eta, z = _dense(problem, first_exit=False)
    v, gain, s = _log(z), 0.0, _first(problem.start, z)
    for uniform, error, alpha_t, lambda_alpha_t in _samples(steps, seed, noise, *alpha):
        weights, r = P[s] * np.exp(eta * v), R[s] + error
        delta = r - gain + np.log(weights.sum()) / eta - v[s]
        v[s] += alpha_t * delta  # (11)
        gain += lambda_alpha_t * delta  # (12)
        s = _draw(weights, uniform)  # by the policy (4)
    return _relative(problem, np.exp(eta * v)), float(gain)


# Reading a problem, and drawing samples


def _require_small(problem: Problem) -> None:
    if (n := problem.n_states + problem.n_terminals) > _MOST_STATES:
        raise TooLargeError(f"{n:,} states are too many for dense arrays; use halmdp.solve")


def _dense(problem: Problem, first_exit: bool) -> tuple[Floats, Floats, float, Floats]:
    """Return P, the rewards, eta and the first z: 1 if live, 0 if dead, or a terminal's own.

    A terminal stays put and pays 0, so that a step of (5) leaves its z alone.
    """
    _require_small(problem)
    if first_exit != bool(problem.n_terminals):
        raise ValueError(f"this needs a problem {'with' if first_exit else 'without'} terminals")
    flat = problem.flatten() if isinstance(problem, Hierarchy) else problem
    P, R = np.eye(flat.P.shape[1]), np.pad(flat.rewards, (0, flat.n_terminals))
    P[: flat.n_states] = flat.P.toarray()
    J = flat.terminal_rewards if isinstance(flat, LMDP) else np.zeros(0)
    z = np.append(np.full(flat.n_states, 0.0 if first_exit else 1.0), np.exp(flat.eta * J))
    # A live state can reach a live terminal or, without terminals, go on for ever.
    while ((live := (flat.rewards > -np.inf) & (flat.P @ z > 0)) != z[: flat.n_states]).any():
        z[: flat.n_states] = live
    return P, R, flat.eta, z


def _can_reach(A: Floats, targets: Mask) -> Mask:
    """Return which states are targets, or have a path to one along the positive entries of A."""
    while (targets != (nearer := targets | (A @ targets > 0))).any():
        targets = nearer
    return targets


def _first(state: int | None, z: Floats) -> int:
    """Return a problem's own start or reference, or else its first live state."""
    return state if state is not None and z[state] > 0 else int(np.argmax(z > 0))


def _relative(problem: Problem, z: Floats) -> Floats:
    """Return v, with 0 at the problem's reference."""
    return _log(z / z[_first(problem.reference, z)]) / problem.eta


def _log(z: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(z)


def _samples(steps: int, seed: int, noise: float, *alpha: ArrayLike) -> Iterator[tuple[float, ...]]:
    """Yield a uniform number, the reward's noise and the step sizes, as `halmdp.learn` has them."""
    moves, errors = np.random.default_rng(seed).spawn(2)
    sizes = (np.broadcast_to(size, steps) for size in alpha)
    return zip(moves.random(steps), noise * errors.standard_normal(steps), *sizes, strict=True)


def _draw(weights: Floats, uniform: float) -> int:
    """Draw an index in proportion to its weight."""
    return int(np.searchsorted(np.cumsum(weights), uniform * weights.sum(), side="right"))

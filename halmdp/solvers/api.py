"""Choose a method, run it and certify the answer."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Floats, as_choice, as_count, as_number, as_positive, as_real_array
from .._support.labels import aligned
from ..errors import ConvergenceError, TooLargeError
from ..hierarchy import Hierarchy, Problem, as_flat, require_problem
from ..models import reference_of
from ..values import Values, log_sum_exp
from . import paper
from .base import BaseLMDPs, BaseValues
from .certificate import certified
from .episodic import at_terminals, solve_transient
from .exits import Candidate, ExitSystem
from .forms import pays
from .newton import solve_average
from .solution import Solution
from .subgraph import Budget

# Newton's method needs about ten iterations. A hierarchy gives up early, as it can fall back on
# the flat problem. Bisection has then tried every exponent of a float.
_MAX_ITER = {"flat": 2000, "hierarchical": 100, "bisection": 1200}
_MAX_SWEEPS = 100_000  # of power iteration or relative value iteration


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    reference: int | None = None,
    tol: float = 1e-10,
    max_iter: int | None = None,
    iterates: bool = False,
) -> Solution:
    """Find the optimal values, policy and gain, and certify them.

    Parameters
    ----------
    problem : LMDP, ALMDP or Hierarchy
    method : {"auto", "power", "direct", "rvi", "bisection"}
        ``"auto"`` is Newton's method on log z. The others are the paper's and work on z: power
        iteration and a direct solve for first-exit problems, relative value iteration and
        bisection for average-reward ones. On a hierarchy, bisection is Algorithm 1, and
        ``"power"`` and ``"rvi"`` flatten it first.
    reference : int, optional
        The state whose value is 0 in an average-reward problem. By default a domain's first goal,
        or else the first live state.
    tol : float
        The greatest Bellman residual to accept, in units of v. Where values or rewards pass 5e4,
        float64 cannot hold 1e-10, and 2e-15 of the largest is accepted, up to 1e-5.
    max_iter : int, optional
        The most iterations to spend.
    iterates : bool
        Keep every iterate of one of the paper's methods, for plots.

    Raises
    ------
    ValueError
        If the problem has no solution: regions with different gains, or unbounded values.
    ConvergenceError
        If the method misses the tolerance. Its `partial` is what was reached.
    TooLargeError
        If the work would not fit in memory.

    Notes
    -----
    ``"auto"`` solves a hierarchy on its exits, unless it has over 2,000 states and does not pay:
    (K + E)(N + 4) + 9 H > (2.5 + R / 3) S. Here S counts the states and H the hubs, both without
    the dead hubs, R the hubs that restart, K the local states of all classes, E the exits inside
    subtasks, and N the terminals of the class with most. In a first-exit problem K counts a tenth.
    Then the flat form is solved. If either form cannot be certified, or does not fit in memory,
    the other is tried.

    Examples
    --------
    >>> import halmdp
    >>> solution = solve(halmdp.domains.taxi(5))
    >>> round(solution.gain, 9), solution.residual < 1e-10
    (-1.008294761, True)
    """
    require_problem(problem)
    methods = ["power", "direct"] if problem.n_terminals else ["rvi", "bisection"]
    kind = "a first-exit" if problem.n_terminals else "an average-reward"
    method = as_choice(method, ["auto", *methods], f"the method for {kind} problem")
    tol = as_positive(tol, "tol")
    max_iter = None if max_iter is None else as_count(max_iter, "max_iter")
    reference = reference_of(problem, reference)

    if method != "auto":
        system = ExitSystem(problem, reference, flat=method in ("power", "rvi"))
        budget = Budget(tol, problem.eta, max_iter or _MAX_ITER.get(method, _MAX_SWEEPS))
        candidate, kept = paper.follow(system, method, budget, iterates)
        return certified(system, candidate, method, budget, kept)
    if iterates:
        raise ValueError(f"iterates=True needs one of the paper's methods, {methods}")
    if not isinstance(problem, Hierarchy):
        return _newton(ExitSystem(problem, reference), tol, max_iter)
    if not pays(problem.layout):
        with suppress(ConvergenceError, TooLargeError):
            flat = _newton(ExitSystem(problem, reference, flat=True), tol, max_iter)
            return replace(flat, _compress=partial(_compress, copy.copy(problem), flat, tol))
    try:
        return _newton(ExitSystem(problem, reference), tol, max_iter)
    except (ConvergenceError, TooLargeError) as error:
        failure = error.with_traceback(None)  # its frames hold memory that the flat form needs
    try:
        return _newton(ExitSystem(problem, reference, flat=True), tol, max_iter)
    except TooLargeError as error:
        if isinstance(failure, TooLargeError):
            raise failure from None
        raise ConvergenceError(
            f"no certified answer from the hierarchy ({failure}), and the flat solver cannot "
            f"take over: {error}",
            failure.partial,
        ) from None


def _newton(system: ExitSystem, tol: float, max_iter: int | None) -> Solution:
    """Solve by the default method."""
    method = "hierarchical" if system.layout.n_subtasks else "flat"
    budget = Budget(tol, system.layout.eta, max_iter or _MAX_ITER[method])
    if not system.layout.n_terminals:
        return certified(system, solve_average(system, budget), method, budget)
    return certified(system, solve_transient(system, at_terminals(system), budget), method, budget)


def _compress(hierarchy: Hierarchy, flat: Solution, tol: float) -> Values:
    """Return the base values and exit values of a hierarchy whose flat form is solved."""
    layout = hierarchy.layout
    with suppress(ConvergenceError, TooLargeError):
        if base := BaseLMDPs(layout).solve(flat.gain or 0.0):
            values = Values(layout, base.log_base, layout.eta * flat.v[layout.state(layout.nodes)])
            if np.allclose(values.everywhere(), flat.v, rtol=0, atol=tol):
                return values
        # Where a subtask is seldom left, its base values need more digits of the gain.
        return _newton(ExitSystem(hierarchy, flat.reference), tol, None).compressed
    return flat.compressed


def base_values(hierarchy: Hierarchy, gain: float | None = None) -> tuple[Floats, ...]:
    """Solve the base LMDPs for an estimate of the gain, which a first-exit problem does not need.

    Returns
    -------
    tuple of ndarray
        For each class, z with one row per local state and one column per terminal.

    Raises
    ------
    ValueError
        If `gain` is so low that a base value is unbounded.

    Examples
    --------
    >>> import halmdp
    >>> base_values(halmdp.domains.nroom(), gain=-1.0)[0].shape
    (25, 5)
    """
    if not isinstance(hierarchy, Hierarchy):
        raise TypeError(f"expected a Hierarchy, not {type(hierarchy).__name__}")
    if gain is None and not hierarchy.n_terminals:
        raise ValueError("base values depend on the gain: pass one, such as solve(hierarchy).gain")
    base = BaseLMDPs(hierarchy.layout).solve(0.0 if gain is None else as_number(gain, "gain"))
    if base is None:
        raise ValueError(f"the base values are unbounded: a gain of {gain or 0} is too low")
    return Values(hierarchy.layout, base.log_base, np.zeros(0)).base()


def compose(solutions: Sequence[Solution], weights: ArrayLike) -> Solution:
    """Solve a new first-exit problem by adding up the z of solved ones, without iterating.

    Parameters
    ----------
    solutions : sequence of Solution
        Of first-exit problems that differ only in their terminal rewards.
    weights : array_like
        One for each solution, none negative. The new problem's terminal z is the weighted sum.

    Examples
    --------
    >>> import halmdp
    >>> ends = [[0, -np.inf], [-np.inf, 0]]
    >>> parts = [solve(halmdp.LMDP([[0, 0.5, 0.5]], [0], J)) for J in ends]
    >>> compose(parts, [1, 3]).z.round(6)
    array([2., 1., 3.])
    """
    weights = aligned(weights, "weights", range(len(solutions)))
    weights = as_real_array(weights, "weights").astype(np.float64)
    if weights.shape != (len(solutions),) or not np.all((weights >= 0) & (weights < np.inf)):
        raise ValueError(f"weights must be {len(solutions)} finite numbers, none negative")
    if not solutions or not all(part.problem.n_terminals for part in solutions):
        raise ValueError("compose needs at least one solution, and only of first-exit problems")
    first, *others = (as_flat(part.problem) for part in solutions)
    for i, other in enumerate(others, start=1):
        alike = (other.P.shape, other.eta, other.names) == (first.P.shape, first.eta, first.names)
        if not alike or abs(other.P - first.P).max() > 1e-15 or any(other.rewards != first.rewards):
            raise ValueError(f"solution {i} differs from solution 0 in more than terminal rewards")
    with np.errstate(divide="ignore"):
        u = log_sum_exp(np.log(weights) + first.eta * np.column_stack([s.v for s in solutions]))
    problem = first.replace(terminal_rewards=u[first.n_states :] / first.eta)
    candidate = Candidate(BaseValues(), np.append(u, -np.inf))
    # The sum is as good as its parts, whatever tolerance they had.
    return certified(ExitSystem(problem), candidate, "compose", Budget(np.inf, 1, 0))

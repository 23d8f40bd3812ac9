"""Run one trial's learner, and measure its estimates against the exact solution."""

import copy
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Floats, Ints, as_choice, as_count, as_indices, as_real_array, warn
from .._support.labels import aligned, size_of
from ..errors import ConvergenceError
from ..hierarchy import Problem
from ..learning.api import feed
from ..models import names_of
from ..solvers import Solution, solve
from ..values import exponentiate
from .curves import Curves
from .evaluation import Evaluator

_DIVERGED = 100  # times the mean optimal z


@dataclass(frozen=True, eq=False)
class Trial:
    """One learner on one problem.

    Attributes
    ----------
    problem : LMDP, ALMDP or Hierarchy
    steps : int
        The samples of each run.
    options : mapping
        Keyword arguments for `halmdp.learn`, or for `learner`.
    over : {"live", "all", "exits"}
        The states over which the error is the mean of ``|z - optimal z|``. ``"exits"`` measures a
        hierarchical learner's table of exit values.
    checkpoints : int or sequence of int
        How many times to measure, evenly on a log axis from 10 samples, or the sample counts
        themselves. The end is always measured.
    regret_every : int
        Measure the regret at every so-manyth checkpoint, counting back from the last; 0 for never.
    learner : function, optional
        Your own learner. ``learner(problem, checkpoints, seed)`` yields ``(v, gain)`` once at each
        of the sample counts in `checkpoints`. The level of `v` in an average-reward problem, its
        entries at dead states and the gain of a first-exit problem are ignored.
    """

    problem: Problem
    steps: int
    options: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    over: str = "live"
    checkpoints: int | Sequence[int] = 60
    regret_every: int = 0
    learner: Callable[..., Iterable[tuple[ArrayLike, float | None]]] | None = None


class _Seen(NamedTuple):
    """A learner's estimates at one checkpoint."""

    v: Callable[[], Floats]
    exit_z: Floats
    gain: float
    base_error: float
    seconds: float


def measure_runs(trial: Trial, seeds: Ints) -> Curves:
    """Run a trial with each of these seeds."""
    problem, steps, marks = trial.problem, as_count(trial.steps, "steps"), trial.checkpoints
    over = as_choice(trial.over, ["live", "all", "exits"], "over")
    every = as_count(trial.regret_every, "regret_every", least=0)
    if np.ndim(marks) == 0:
        marks = np.geomspace(steps, min(10, steps), as_count(marks, "checkpoints")).round().tolist()
    samples = np.union1d(as_indices(marks, "checkpoints", steps + 1), [steps])
    exact = solve(problem, reference=trial.options.get("reference"))
    evaluator = Evaluator(exact) if every else None
    states: Ints | slice = np.flatnonzero(exact.v > -np.inf) if over == "live" else slice(None)
    truth = exact.z[problem.layout.exits if over == "exits" else states]
    if np.isinf(truth).any():
        raise ValueError("z overflows, and the error is in z; choose a reference of higher value")

    observe = _ours if trial.learner is None else _theirs
    error, gain, base, regrets, seconds = np.full((5, len(seeds), len(samples)), np.inf)
    for i, seed in enumerate(seeds.tolist()):
        for j, seen in observe(trial, samples, seed, exact):
            z = seen.exit_z if over == "exits" else exponentiate(seen.v()[states], problem.eta)
            if not z.size:
                raise ValueError('over="exits" needs a hierarchical learner')
            with np.errstate(over="ignore"):
                error[i, j] = np.abs(z - truth).mean()
            gain[i, j] = np.nan if exact.gain is None else seen.gain - exact.gain
            base[i, j], seconds[i, j], regrets[i, j] = seen.base_error, seen.seconds, np.nan
            if evaluator and (len(samples) - 1 - j) % every == 0:
                regrets[i, j] = evaluator.regret(seen.v())
    diverged = ~(error[:, -1] <= _DIVERGED * truth.mean())
    return Curves(seeds, samples, error, gain, base, regrets, seconds, diverged)


def _ours(trial: Trial, samples: Ints, seed: int, exact: Solution) -> Iterator[tuple[int, _Seen]]:
    """Yield the number of each checkpoint at which the estimates were finite, with them."""
    from ..learning.methods import prepare  # this loads Numba

    if taken := trial.options.keys() & {"seed", "checkpoints", "progress"}:
        raise ValueError(f"a Trial's options cannot set {sorted(taken)}: the trial and run do")
    learner = prepare(trial.problem, trial.steps, seed=seed, **trial.options)
    try:
        run = feed(learner, samples)
        if (doubt := learner.doubt()) and not re.search("never sampled|relapse", doubt):
            warn(doubt)  # the curves show the effect of those two
    except ConvergenceError as failure:
        if (run := failure.partial) is None:
            return
    history, truth = run.history, exact.compressed.base()
    for j, checkpoint in enumerate(history.checkpoints):
        gain, values, solving, failed = checkpoint.estimates
        base_error = np.nan
        if truth and values.layout.n_subtasks:
            with np.errstate(over="ignore", invalid="ignore"):
                gaps = [(a - b).ravel() for a, b in zip(values.base(), truth, strict=True)]
                base_error = float(np.abs(np.concatenate(gaps)).mean())
        if not failed:
            z = exponentiate(values.stored(history.layout.exits))
            yield j, _Seen(values.everywhere, z, gain, base_error, history.seconds[j] + solving)


def _theirs(trial: Trial, samples: Ints, seed: int, exact: Solution) -> Iterator[tuple[int, _Seen]]:
    """Yield the same for the reader's own learner."""
    if not callable(trial.learner):
        raise TypeError(
            f"learner must be a function, not {trial.learner!r}; "
            'to choose one of ours, give options={"method": ...}'
        )
    problem, count, seconds = trial.problem, 0, 0.0
    began, wanted = time.perf_counter(), "the learner must yield (v, gain) at each checkpoint"
    with suppress(ConvergenceError):
        estimates = trial.learner(copy.copy(problem), samples.tolist(), seed, **trial.options)
        if not isinstance(estimates, Iterable):
            raise TypeError(f"{wanted}, but it returned {estimates!r}")
        for count, pair in enumerate(estimates, start=1):
            seconds += time.perf_counter() - began
            if count > len(samples):
                raise ValueError(f"{wanted}, but it went on after the {len(samples)} of them")
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise TypeError(f"{wanted}, not {type(pair).__name__}")
            v, gain = _normalised(pair[0], exact), np.nan if pair[1] is None else pair[1]
            if np.ndim(gain):
                raise TypeError(f"the learner's gain must be a number, not {gain!r:.60}")
            if np.isfinite(v[exact.v > -np.inf]).all():
                exit_z = exponentiate(v[problem.layout.exits], problem.eta)
                yield count - 1, _Seen(v.view, exit_z, float(gain), np.nan, seconds)
            began = time.perf_counter()
        if count < len(samples):
            raise ValueError(f"{wanted}, but it stopped after {count} of {len(samples)}")


def _normalised(values: ArrayLike, exact: Solution) -> Floats:
    """Return a learner's v with 0 at the reference, -inf at dead states, and any terminals."""
    n, states, name = exact.problem.n_states, names_of(exact.problem), "the learner's v"
    states = states if size_of(values) == len(states) else states[:n]
    v = as_real_array(aligned(values, name, states), name).astype(float)
    if v.shape not in ((n,), exact.v.shape):
        raise ValueError(f"the learner's v must have shape ({n},), not {v.shape}")
    with np.errstate(invalid="ignore"):
        v = np.append(v[:n], exact.v[n:]) - (0 if exact.reference is None else v[exact.reference])
    return np.where(exact.v > -np.inf, v, -np.inf)

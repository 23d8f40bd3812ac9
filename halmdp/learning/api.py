"""Feed a learner its samples, and record its estimates at checkpoints."""

import time
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .._support.checks import Ints, States, as_count, as_indices, warn
from .._support.limits import require_memory
from ..errors import ConvergenceError
from ..hierarchy import Problem
from ..layout import Layout
from .run import Estimates, History, Run
from .steps import StepSize

if TYPE_CHECKING:
    from .learner import Learner
    from .model import Model, ModelLearner

_BATCH = 1 << 15  # samples between two chances to interrupt
_CHECKPOINTS, _NUMBERS_KEPT = 50, 10_000_000  # by default, at most


class _Record(NamedTuple):
    samples: int
    seconds: float
    checkpoint: "Estimates | Model"
    unseen: int | None


def learn(
    problem: Problem,
    steps: int = 100_000,
    *,
    method: str = "auto",
    seed: int = 0,
    rates: Mapping[str, float | StepSize] | None = None,
    checkpoints: ArrayLike | None = None,
    noise: float = 0.0,
    explore: bool | str | None = None,
    pin: States | Mapping[Hashable, float] | None = None,
    initial_gain: float | None = None,
    initial_base: float | None = None,
    reference: int | None = None,
    base_update: str | None = None,
    exit_update: str | None = None,
    bound: float | None = None,
    without: Sequence[str] | None = None,
    progress: bool = True,
) -> Run:
    """Estimate the values and the gain from one trajectory.

    A learner knows P, which states are dead, and any terminal rewards. It sees other rewards only
    as it samples them. In a first-exit problem each episode starts at a random state, or for the
    model learner at one of its choice.

    Parameters
    ----------
    problem : LMDP, ALMDP or Hierarchy
    steps : int
        How many samples to draw.
    method : {"auto", "model", "z_learning", "soft_td", "hierarchical", "sweep"}
        ``"model"`` walks past every reward, keeps their means and calls `solve`. The others have
        step sizes. Z-learning (first-exit) and differential soft TD (average-reward) flatten a
        hierarchy, and ``"hierarchical"`` is the paper's Algorithm 2. Sweep and the model learner
        are ours. ``"auto"`` is the model learner, unless it is given `rates` or another option of
        the others. Then it is sweep for a hierarchy, or else the flat learner, exploring.
    seed : int
        The same seed gives the same result, whatever the checkpoints.
    rates : mapping, optional
        Step sizes, as numbers or `StepSize`: ``"value"`` and ``"gain"`` for flat learners;
        ``"base"``, ``"exit"`` and ``"gain"`` for hierarchical ones. A rate above 1
        overshoots its target; Z-learning refuses that. The defaults are only a starting point.
    checkpoints : int or sequence of int, optional
        When to record the estimates: a number of points, evenly spaced on a log axis from the
        first sample, or the sample counts themselves, where 0 is the start. The end is always
        recorded. By default up to 50 points.
    noise : float
        The standard deviation of Gaussian noise added to each reward.
    explore : bool or "passive", optional
        True heads for the successors visited longest ago, rather than follow the learned policy.
        By default only ``"auto"`` and ``"sweep"`` do. ``"passive"``, for Algorithm 2, follows the
        passive dynamics without its moves into dead states.
    pin : sequence or mapping, optional
        States held at v = 0, or at the values that they map to; by
        :ref:`name or number <names-and-numbers>`.
    initial_gain : float, optional
        By default the first reward seen.
    initial_base : float, optional
        Where base values start: by default 1 for Algorithm 2, and 1/N for sweep, with N terminals.
        Algorithm 2 stalls and diverges less often from 1/N.
    reference : int, optional
        As for `halmdp.solve`.
    base_update : {"expected", "log", "sampled"}, optional
        For Algorithm 2: average z over all successors (the default, as in the authors' code), move
        log z by the TD error (line 5 as printed, and the default with `bound`), or weight the one
        successor drawn by importance (as in the paper's text).
    exit_update : {"log", "linear", "printed"}, optional
        For Algorithm 2: average log z (the default, as in the authors' code), average z (the
        paper's equation, corrected), or use that equation as printed.
    bound : float, optional
        For Algorithm 2 with average reward: keep each stored log z within [-bound, bound], for a
        bound of at most 300. The reference is then pinned by default (the first live exit or hub,
        if it is neither), and the default rates decay as the convergence theorem needs. The box
        must hold the solution, and should be little wider under the agent's own policy, where the
        wait can grow like ``exp(bound)``. It surely does at ``d * (eta * spread + log(1 / p))``,
        where d is the most steps that a shortest path takes, between live states or across a
        subtask, `spread` the range of the live rewards, and p the least probability of a move.
    without : sequence of str, optional
        For sweep: changes to switch off, for an ablation. See `halmdp.learning.sweep`.
    progress : bool
        Show a progress bar once a run has taken two seconds.

    Raises
    ------
    ConvergenceError
        If an estimate stops being finite. Its `partial` is the run up to the last checkpoint.

    Warns
    -----
    UserWarning
        If the model learner had to guess a reward that it never sampled, or if a run ends
        pressing on its box.

    Notes
    -----
    ``default_rng(seed).spawn(2)`` gives the random numbers: from the first one uniform per sample,
    which picks the successor, and from the second one normal per sample, for the noise. The model
    learner uses the first only to break ties.

    Examples
    --------
    >>> import halmdp
    >>> run = learn(halmdp.domains.taxi(5), steps=200)
    >>> round(run.gain, 9), run.unseen
    (-1.008294761, 0)
    """
    arguments = dict(locals())  # `prepare` takes them all but two
    del arguments["checkpoints"], arguments["progress"]
    from .methods import prepare  # this loads Numba

    learner = prepare(**arguments)
    run = feed(learner, checkpoints, progress)
    if doubt := learner.doubt():
        warn(doubt)
    return run


def feed(
    learner: "Learner | ModelLearner", checkpoints: ArrayLike | None = None, progress: bool = False
) -> Run:
    """Draw a learner's samples, and record its estimates at each checkpoint."""
    setting, records = learner.setting, list[_Record]()
    marks = _marks(checkpoints, setting.steps, setting.layout)
    learner.advance(0, 0)  # compile before the clock starts
    done, seconds = 0, 0.0
    hidden = {} if progress else {"disable": True}  # else TQDM_DISABLE decides
    with tqdm(
        None, setting.method, setting.steps, delay=2, unit=" samples", unit_scale=True, **hidden
    ) as bar:
        for mark in marks.tolist():
            began, healthy = time.perf_counter(), True
            while healthy and done < mark:
                count = min(_BATCH, mark - done)
                used = learner.advance(done, count)
                done, healthy = done + used, used == count
                bar.update(used)
            seconds += time.perf_counter() - began
            if not healthy or (checkpoint := learner.checkpoint()) is None:
                problem = f"stopped being finite within {done + 1:,} samples"
                break
            records.append(_Record(done, seconds, checkpoint, learner.unseen))
        else:
            if not (failure := records[-1].checkpoint.estimates.failure):
                return _run(learner, records)
            problem = f"give a problem without a solution ({failure})"
    while records and records[-1].checkpoint.estimates.failure:
        records.pop()
    raise ConvergenceError(
        f"the estimates of {setting.method} {problem}; {learner.advice}",
        _run(learner, records) if records else None,
    )


def _run(learner: "Learner | ModelLearner", records: list[_Record]) -> Run:
    samples, seconds, checkpoints, unseen = zip(*records, strict=True)
    setting, last = learner.setting, checkpoints[-1]
    return Run(
        gain=None if setting.layout.n_terminals else last.estimates.gain,
        steps=samples[-1],
        method=setting.method,
        explore=learner.explore,
        history=History(np.array(samples), np.array(seconds), checkpoints, setting.layout),
        problem=setting.problem,
        _values=last.estimates.values,
        unseen=unseen[-1],
    )


def _marks(checkpoints: ArrayLike | None, steps: int, layout: Layout) -> Ints:
    """Return the sample counts at which to record the estimates."""
    size = layout.n_rows * layout.n_slots + layout.n_nodes
    if checkpoints is None:
        checkpoints = max(1, min(_CHECKPOINTS, _NUMBERS_KEPT // size))
    if np.ndim(checkpoints) == 0:
        count = min(steps, as_count(checkpoints, "checkpoints"))
        checkpoints = np.geomspace(steps, 1, count).round()
    marks = np.union1d(as_indices(checkpoints, "checkpoints", steps + 1), [steps])
    require_memory((8 * size + 500) * len(marks), f"keeping {len(marks):,} checkpoints")
    return marks

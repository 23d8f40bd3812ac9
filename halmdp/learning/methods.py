"""The learners by name, and the options that each takes. Importing this loads Numba."""

from .._support.checks import as_choice
from ..hierarchy import Hierarchy, Problem, require_problem
from .flat import FlatLearner
from .learner import Learner, Setting
from .model import ModelLearner
from .online import Online
from .sweep import Sweep

_SHARED = ("rates", "explore", "pin", "initial_gain")
LEARNERS: dict[str, tuple[type[Learner | ModelLearner], tuple[str, ...]]] = {
    "model": (ModelLearner, ()),
    "z_learning": (FlatLearner, _SHARED),
    "soft_td": (FlatLearner, _SHARED),
    "hierarchical": (Online, (*_SHARED, "initial_base", "base_update", "exit_update", "bound")),
    "sweep": (Sweep, (*_SHARED, "initial_base", "without")),
}


def prepare(
    problem: Problem,
    steps: int,
    *,
    method: str = "auto",
    seed: int = 0,
    noise: float = 0.0,
    reference: int | None = None,
    **given: object,
) -> Learner | ModelLearner:
    """Set up the learner that these arguments of `learn` mean, if it suits the problem."""
    require_problem(problem)
    options = {name: value for name, value in given.items() if value is not None}
    kind = "first-exit" if problem.n_terminals else "average-reward"
    flat = "z_learning" if problem.n_terminals else "soft_td"
    suitable = ["auto", "model", flat, "hierarchical", "sweep"]
    if as_choice(method, suitable, f"the method for {kind} problems") == "auto":
        method = "model" if not options else "sweep" if isinstance(problem, Hierarchy) else flat
        options = {"explore": True} | options if options else {}
    learner, known = LEARNERS[method]
    for name in options.keys() - known:
        owners = " or ".join(repr(key) for key, (_, own) in LEARNERS.items() if name in own)
        if not owners:
            raise TypeError(f"learn has no argument {name!r}")
        raise ValueError(f"{name} is an option of method {owners}, not of {method!r}")
    if (explore := options.get("explore", False)) not in (False, True, "passive"):
        raise ValueError(f"explore must be True, False or 'passive', not {explore!r}")
    if explore == "passive" and learner is not Online:
        raise ValueError(f"explore='passive' needs method='hierarchical', not {method!r}")
    if learner in (Online, Sweep) and not isinstance(problem, Hierarchy):
        raise TypeError(f"method {method!r} needs a Hierarchy; halmdp.decompose makes one")
    setting = Setting(method, problem, steps, seed, noise, reference)
    return learner(setting, options)

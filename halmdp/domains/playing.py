"""Play a copy of an environment, to see whether it does what its table says."""

import copy
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import cycle, islice
from typing import Any

import numpy as np

from .._support.checks import Floats, some

END = -1  # the next state of a step that ends the episode
Pair = tuple[int, int]
Table = dict[Pair, dict[tuple[int, float], float]]
"""For each state and action, the probability of each next state and reward."""

_EVIDENCE = np.log(1e12)  # a true table meets a likelihood ratio of x with probability under 1 / x
_PRIOR = 10  # the rival of the table believes its own counts, and the table as much as ten samples


def differences(env: Any, table: Table, initial: Floats) -> Iterator[str]:
    """Yield a warning if playing differs from the table, or if that cannot be found out."""
    try:
        with ExitStack() as restore:
            restore.callback(random.setstate, random.getstate())
            restore.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
            # A function in a wrapper is not copied, and may refer to the reader's own objects. So
            # for the time being these share the attributes of their copies.
            twin = copy.deepcopy(env)
            for own, copied in zip(_layers(env), _layers(twin), strict=True):
                restore.callback(setattr, own, "__dict__", vars(own))
                own.__dict__ = vars(copied)
            if found := _surprise(twin, table, initial):
                yield f"playing {env} differs from its table, which is what is solved: {found}"
    except Exception as error:  # the reader's code may fail in any way
        yield f"the table is unchecked, since a copy of {env} could not be played: {error!r}"


def _layers(env: Any) -> list[Any]:
    """Return the wrappers, outermost first, and then the environment itself."""
    return [env] if getattr(env, "unwrapped", env) is env else [env, *_layers(env.env)]


def _play(env: Any, table: Table) -> Iterator[tuple[Pair | None, str]]:
    """Yield each pair that is played, or None for a reset, and what comes of it.

    The agent heads for what it has tried least, by learning a cost for each pair as LRTA* does.
    """
    costs, core, limit, ahead = defaultdict[int, dict[int, int]](dict), _layers(env)[-1], 1000, -1
    for state, action in table:
        costs[state][action] = 0
    vars(core)["render_mode"] = None  # or it would open a window
    with suppress(Exception):  # stop short of the time limit that it is registered with, if any
        limit = sys.modules[core.spec.__module__].spec(core.spec.id).max_episode_steps or limit
    with suppress(TypeError):  # older Gym takes no seed here, and returns less below
        env.reset(seed=0)
    for far in cycle(reversed(costs)):
        movable = getattr(core, "s", None) == ahead  # the toy-text worlds keep their state there
        state = first[0] if isinstance(first := env.reset(), tuple) else first
        yield None, f"starts in state {state}"
        if movable:  # chance may keep the agent from ever walking there
            state = core.s = far
        for _ in range(limit - 1):
            cost = costs[state := int(state)]
            action = min(cost, key=cost.__getitem__)
            ahead, reward, ended, *cut, _ = env.step(action)
            outcome = _outcome(ahead, reward, ended)
            yield (state, action), "cuts the episode short" if any(cut) and not ended else outcome
            if ended:
                cost[action] += 100  # so that some episodes are long
                break
            cost[action], state = 1 + max(cost[action], min(costs[int(ahead)].values())), ahead


def _outcome(state: object, reward: float, ended: bool) -> str:
    """Describe a step, with a reward that is rounded enough to survive float32."""
    where = "ends the episode" if ended else f"moves to state {state}"
    return f"{where} and pays {reward + 0.0:.6g}"


def _surprise(env: Any, table: Table, initial: Floats) -> str | None:
    """Describe the first outcome that the table rules out, or that has come far too often."""
    said, seen = (defaultdict[object, dict](Counter) for _ in range(2))  # outcomes of each pair
    said[None].update({f"starts in state {state}": p for state, p in enumerate(initial) if p})
    for pair, outcomes in table.items():
        for (ahead, reward), p in outcomes.items():
            said[pair][_outcome(ahead, reward, ahead == END)] += p
    evidence, total = defaultdict[object, float](float), 0.0  # against each row, and against all
    for at, outcome in islice(_play(env, table), min(4000 + 4 * len(table), 200_000)):
        who = "it" if at is None else f"action {at[1]} in state {at[0]}"
        if not (p := said[at][outcome]):
            return f"{who} {outcome:.80}, where the table has {some([*said[at]])}"
        ratio = np.log((seen[at][outcome] / p + _PRIOR) / (sum(seen[at].values()) + _PRIOR))
        evidence[at], total = evidence[at] + ratio, total + ratio
        if max(evidence[at], total) > _EVIDENCE:
            return f"{who} {outcome} more often than with its probability of {p:.3g}"
        seen[at][outcome] += 1
    return None

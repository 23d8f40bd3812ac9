"""Each compiled loop against `halmdp.textbook`, which draws the same random numbers.

What the textbook lacks, our own additions, is checked one sample at a time or by a few lines here.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import communicating_hierarchy, random_problem

import halmdp
from halmdp import StepSize, textbook
from halmdp.domains import nroom, taxi
from halmdp.learning.api import feed
from halmdp.learning.methods import prepare

STEPS, SEED, NOISE = 600, 3, 0.2
PAPERS = [nroom((2, 2), 3, goals=[(0, 1), (1, 0)], eta=0.7), taxi(3, eta=1.3)]
WORLDS = [*PAPERS, *map(communicating_hierarchy, range(4))]
RATES = {
    "value": StepSize.robbins_monro(start=0.9, power=0.7, scale=5),
    "base": StepSize.stepwise(0.9, 100, start=0.3),
    "exit": StepSize.robbins_monro(start=0.6, scale=10),
    "gain": StepSize.stepwise(0.8, 70, start=0.02),
}


def samples():
    return textbook._samples(STEPS, SEED, NOISE)


def learner_of(problem, method, names, steps=STEPS, **options):
    options = {"rates": {name: RATES[name] for name in names}} | options
    options |= {} if problem.n_terminals else {"initial_gain": 0}
    return prepare(problem, steps, method=method, seed=SEED, noise=NOISE, **options)


def state_of(learner):
    layout, (subtask, row) = learner.setting.layout, learner.agent.place
    if subtask < 0:
        return int(layout.state(layout.nodes[row]))
    first = layout.subtask_start[subtask] - layout.class_start[layout.subtask_class[subtask]]
    return int(layout.state(first + row))


def stepped(learner):
    """Yield each sample's number and state, and draw that sample before going on."""
    for t in range(learner.setting.steps):
        yield t, state_of(learner)
        assert learner.advance(t, 1) == 1


def followed(problem, method, names, **options):
    """Return a run, its states, and its step sizes at each sample; a pinned state has none."""
    states = [s for _, s in stepped(learner_of(problem, method, names, **options))]
    visits = [states[:t].count(s) for t, s in enumerate(states)]
    free = ~np.isin(states, options.get("pin", []))
    alpha = [
        RATES[name].at(samples=range(STEPS), visits=visits) * (free | (name in ("base", "gain")))
        for name in names
    ]
    return feed(learner_of(problem, method, names, **options)), states, alpha


def assert_same(run, v, gain=None):
    assert_allclose(run.v, v, atol=1e-9)
    assert run.gain == pytest.approx(gain, abs=1e-10)


@pytest.mark.parametrize("world", WORLDS)
def test_soft_td(world):
    pin = [halmdp.solve(world).reference]
    run, _, alpha = followed(world, "soft_td", ["value", "gain"], pin=pin)
    assert_same(run, *textbook.soft_td(world, STEPS, alpha, seed=SEED, noise=NOISE))


@pytest.mark.parametrize("world", PAPERS)
def test_soft_td_explores_by_the_squared_age_of_each_successor(world, monkeypatch):
    run, states, alpha = followed(world, "soft_td", ["value", "gain"], explore=True)
    draw, seen, turns = textbook._draw, np.full(world.n_states, -world.n_states), enumerate(states)

    def by_age(weights, uniform):
        t, s = next(turns)
        seen[s] = t
        return draw((weights > 0) * ((t - seen) ** 2 + 1e-3), uniform)

    monkeypatch.setattr(textbook, "_draw", by_age)
    assert_same(run, *textbook.soft_td(world, STEPS, alpha, seed=SEED, noise=NOISE))


@pytest.mark.parametrize("seed", range(3))
def test_z_learning_with_its_importance_weight(seed):
    problem = random_problem(seed, first_exit=True, eta=2)
    run, _, (alpha,) = followed(problem, "z_learning", ["value"])
    assert_same(run, textbook.z_learning(problem, STEPS, alpha, seed=SEED, noise=NOISE))


@pytest.mark.parametrize("base_update", ["log", "expected"])
@pytest.mark.parametrize("bound", [None, 0.7])
@pytest.mark.parametrize("world", WORLDS)
def test_algorithm_2(world, bound, base_update, monkeypatch):
    options = {"base_update": base_update, "bound": bound, "pin": [world.layout.n_inner]}
    run, _, alpha = followed(world, "hierarchical", ["base", "exit", "gain"], **options)
    for name in ["_move", "_move_log"] if bound else []:
        move, box = getattr(textbook, name), np.exp([-bound, bound])
        monkeypatch.setattr(textbook, name, lambda *a, move=move, box=box: np.clip(move(*a), *box))
    v, gain = textbook.algorithm_2(
        world, STEPS, alpha, base_update=base_update, seed=SEED, noise=NOISE
    )
    assert_same(run, v, gain)


@pytest.mark.parametrize("base_update", ["log", "expected"])
@pytest.mark.parametrize("rule", ["linear", "printed"])
@pytest.mark.parametrize("world", PAPERS)
def test_the_other_exit_updates(world, rule, base_update, monkeypatch):
    options = {"base_update": base_update, "exit_update": rule}
    run, _, alpha = followed(world, "hierarchical", ["base", "exit", "gain"], **options)
    in_logs = textbook._move_log

    def move(z, target, a):
        if np.ndim(z):  # base values
            return in_logs(z, target, a)
        return (1 - a) * z + (a if rule == "linear" else 1 - a) * target

    monkeypatch.setattr(textbook, "_move_log", move)
    v, gain = textbook.algorithm_2(
        world, STEPS, alpha, base_update=base_update, seed=SEED, noise=NOISE
    )
    assert_same(run, v, gain)


@pytest.mark.parametrize("world", PAPERS)
def test_the_sampled_base_update_is_z_learning_where_its_weight_exists(world):
    learner = learner_of(world, "hierarchical", ["base", "exit", "gain"], base_update="sampled")
    flat, P, base = world.flatten(), world.classes[0].P.toarray(), learner.tables.base
    expected, K = base.copy(), len(P)
    for (t, s), (uniform, noise) in zip(stepped(learner), samples(), strict=True):
        assert_allclose(base, expected, rtol=1e-10)
        if (room := world.labels[s]) >= 0:
            ahead = np.append(world.states_of(room), world.terminals[room])
            policy = P[s % K] * np.exp(world.eta * learner.values().at(ahead))
            j, growth = (
                textbook._draw(policy, uniform),
                flat.rewards[s] + noise - learner.agent.gain,
            )
            target = np.exp(world.eta * growth) * P[s % K, j] * policy.sum() / policy[j] * base[j]
            k = (P[s % K, K:] == 0) | (policy[K:] > 0)
            expected[s % K, k] += RATES["base"].at(samples=t) * (target - base[s % K])[k]


@pytest.mark.parametrize("explore", [False, "passive"])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_each_move_has_its_probability(seed, explore):
    world = communicating_hierarchy(seed, mixed=True)
    if seed:  # a restart can land in a local state that is dead in one of its two subtasks
        (P, rewards), *others = world.classes
        P = np.zeros(P.shape)
        P[-1, -1], P[:-1, [len(P) - 1, -2]] = 1, 0.5
        world = world.replace(classes=[(P, rewards), *others])
    frozen = dict.fromkeys(["base", "exit", "gain"], 0)
    learner = learner_of(world, "hierarchical", [], 6000, rates=frozen, explore=explore)
    z = np.exp(world.eta * learner.values().everywhere())
    assert z[world.states_of(0)].all() and z[world.states_of(3)].all() == (seed == 0)
    states, counts = [s for _, s in stepped(learner)], np.zeros((len(z), len(z)))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    weights = world.flatten().P.toarray()[z > 0] * (z > 0 if explore else z)
    expected = weights * (counts[z > 0].sum(axis=1) / weights.sum(axis=1))[:, None]
    assert (np.abs(counts[z > 0] - expected) <= 4.5 * np.sqrt(expected) + (expected > 0)).all()


def test_sweep():
    world = taxi(3, eta=1.3)
    flat, local, parts = world.flatten(), world.classes[0].P.toarray(), textbook.subtasks(world)
    P, r, eta, K, n_cells = flat.P.toarray(), flat.rewards, world.eta, len(local), 16 * len(local)
    base, stored = np.vstack([np.full((K, 4), 1 / 4), np.eye(4)]), 1.0 * (r > -np.inf)
    queue, gain, s = [e for e in world.exits if r[e] > -np.inf], None, world.start
    never = -(K + len(world.exits))
    row_seen, exit_seen, rewards, best = np.full(K, never), np.full(len(r), never), {}, -np.inf

    def composed():
        return textbook.compose(parts, [base[:K]], stored)

    for t, (uniform, noise) in enumerate(samples()):
        gain = r[s] + noise if gain is None else gain
        row, moved = s % K, 0.0
        seen = rewards.setdefault(row if s < n_cells else s, [])
        seen.append(r[s] + noise)
        best = max(best, np.mean(seen))
        if s < n_cells:
            row_seen[row], ahead, z = t, np.append(*parts[s // K][1:3]), composed()
            age = t - np.append(row_seen, exit_seen[ahead[K:]])
            j = textbook._draw((local[row] * z[ahead] > 0) * (age**2 + 1e-3), uniform)
            after = ahead[j]
            if j >= K:
                exit_seen[after] = t
            base[row] = np.exp(eta * (np.mean(seen) - gain)) * local[row] @ base
            moved = np.log(composed()[s] / z[s])
        else:  # after a hub, states count by their number of live terminals
            alive = (r[world.terminals] > -np.inf).sum(axis=1).repeat(K)
            after = textbook._draw(P[s, :n_cells] * alive, uniform)
        for turn in range(4 * t, 4 * t + 4):
            e, z = queue[turn % len(queue)], composed()
            reward = np.mean(rewards.get(e, best))
            target = z[e] if e < n_cells else np.exp(eta * (reward - gain)) * P[e] @ z
            growth = 0.1 + 0.9 * target / stored[e]
            stored[e] *= growth
            moved += 0.5 * K / (4 * K + len(queue)) * np.log(growth)
        gain += 0.5 / K * moved / eta
        s = after

    run = halmdp.learn(world, STEPS, method="sweep", seed=SEED, noise=NOISE)
    assert_allclose(run.z, composed() / composed()[world.reference], rtol=1e-8)
    assert run.gain == pytest.approx(gain, abs=1e-9)

"""The default solver on problems that break simpler ones."""

import numpy as np
import pytest
from oracles import (
    assert_certified,
    dense,
    line,
    normalised,
    precise,
    random_problem,
    ring,
    square,
)
from scipy import sparse

from halmdp import ALMDP, LMDP, Block, ConvergenceError, Hierarchy, decompose, solve
from halmdp.domains import nroom, taxi

pytestmark = pytest.mark.filterwarnings("error")
ETAS = [1e-3, 1.0, 1e3]


def wells(n, *places):
    return np.where(np.isin(np.arange(n), places), 0.0, -1.0)


def rough(n):
    return np.random.default_rng(n).normal(size=n)


HARD = {
    "one state": (ring(1), rough(1)),
    "two states": (line(2), rough(2)),
    "period 2": (ring(2), rough(2)),
    "period 301": (ring(301), rough(301)),
    "periodic corridor": (line(200, stay=0), rough(200)),
    "zero rewards": (line(300), np.zeros(300)),
    "long corridor": (line(3000), wells(3000, 0)),
    "twin ends": (line(2000), wells(2000, 0, 1999)),
    "twin wells": (line(300), wells(300, 40, 240)),
    "near twins": (line(300), wells(300, 0, 299) + 1e-9 * (np.arange(300) == 0)),
    "rough corridor": (line(300), rough(300)),
    "rough square": (square(15), rough(225)),
}


def with_exits(A, rewards, scale, eta):
    exits = np.zeros((len(rewards), 2))
    exits[0, 0] = exits[len(rewards) // 2, 1] = 1
    P = normalised(sparse.hstack([A, exits]))
    return LMDP(P, scale * (rewards - rewards.max()), [0, scale], eta)


@pytest.mark.parametrize("form", ["flat", "hierarchy"])
@pytest.mark.parametrize("kind", ["average", "first-exit"])
@pytest.mark.parametrize("name", HARD)
def test_hard_problems_are_certified(name, kind, form, monkeypatch):
    monkeypatch.setattr("halmdp.solvers.api.pays", lambda layout: True)
    A, rewards = HARD[name]
    for eta, scale in [(1e-3, 1), (1e-3, 300), (1, 1), (1e3, 300)]:
        if kind == "average":
            flat = ALMDP(normalised(A), scale * rewards, eta)
        else:
            flat = with_exits(A, rewards, scale, eta)
        problem = flat if form == "flat" else decompose(flat, np.arange(len(rewards)) // 10)
        assert_certified(flat, solve(problem))


@pytest.mark.parametrize("eta", ETAS)
@pytest.mark.parametrize("n", [1, 2, 7])
def test_a_cycle_earns_its_mean_reward(n, eta):
    rewards = 300 * rough(n)
    solution = solve(ALMDP(ring(n), rewards, eta))
    assert solution.gain == pytest.approx(rewards.mean(), abs=1e-10)
    expected = np.append(0, np.cumsum(rewards.mean() - rewards)[:-1])
    np.testing.assert_allclose(solution.v, expected, atol=1e-9)


@pytest.mark.parametrize("eta", ETAS)
@pytest.mark.parametrize("reward", [-500, 0, 500])
def test_a_constant_reward_is_the_gain_and_leaves_the_dynamics_alone(reward, eta):
    problem = ALMDP(normalised(square(6)), np.full(36, reward), eta)
    solution = solve(problem)
    assert solution.gain == pytest.approx(reward, abs=1e-10)
    assert abs(solution.v).max() < 1e-9
    assert abs(solution.policy - problem.P).max() < 1e-9


@pytest.mark.parametrize("eta", ETAS)
def test_a_one_way_corridor_where_z_underflows(eta):
    n = 5000
    P = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(n, n + 1))
    flat = LMDP(P, np.full(n, -200.0), [0], eta)
    step = -200 + (np.log(0.5) - np.log1p(-0.5 * np.exp(-200 * eta))) / eta
    for problem in flat, decompose(flat, np.arange(n) // 50):
        solution = solve(problem)
        np.testing.assert_allclose(solution.v, step * np.arange(n, -1, -1), rtol=1e-11)
        assert solution.z[0] == 0


@pytest.mark.parametrize("first_exit", [False, True])
@pytest.mark.parametrize("eta, scale", [(1e-3, 1), (1e-3, 300), (1, 1), (10, 1), (0.1, 100)])
def test_against_arbitrary_precision(eta, scale, first_exit):
    flat = random_problem(0, first_exit, n=7, eta=eta, scale=scale)
    gain, v = precise(flat, digits=120)
    for problem in flat, decompose(flat, [0, 0, 1, -1, 1, 2, 2]):
        solution = solve(problem)
        np.testing.assert_allclose(solution.v, v, atol=1e-9)
        if gain is not None:
            assert solution.gain_bounds[0] <= gain <= solution.gain_bounds[1]
            assert solution.gain == pytest.approx(gain, abs=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_wells_that_differ_by_about_the_tolerance(seed):
    rng = np.random.default_rng(seed)
    places, eta = rng.choice(np.arange(2, 198), 3, replace=False), 10 ** rng.uniform(-3, -1.5)
    rewards = 300 * wells(200, *places)
    rewards[places[0]] = 10 ** rng.uniform(-13.5, -11.5) / eta
    problem = ALMDP(normalised(line(200)), rewards, eta)
    assert_certified(problem, solve(problem))


def test_transient_and_dead_states():
    # 0 leads to the loop 1, 2. State 3 is dead by its reward, and 4 has no way round it.
    P = [[0.2, 0.3, 0, 0, 0.5], [0, 0.4, 0.4, 0.2, 0], [0, 1, 0, 0, 0], [1, 0, 0, 0, 0]]
    flat = ALMDP([*P, [0, 0, 0, 1, 0]], [-1, -0.5, 1, -np.inf, 7])
    gain, z = dense(flat)
    for problem in flat, decompose(flat, [0, 1, 2, 1, 0]), decompose(flat, [0, 0, -1, -1, -1]):
        solution = solve(problem)
        assert solution.gain == pytest.approx(gain, abs=1e-12)
        np.testing.assert_allclose(solution.z, z, atol=1e-12)
        assert solution.v[3] == solution.v[4] == -np.inf
        assert solution.policy[0, 4] == solution.policy[1, 3] == 0


def test_first_exit_states_that_cannot_finish_are_dead():
    P = [[0, 0.25, 0.25, 0.5, 0], [0, 1, 0, 0, 0], [0, 0, 0, 0, 1]]
    flat = LMDP(P, [-1, -1, 5], [2, -np.inf])
    for problem in flat, decompose(flat, [0, 0, 1]):
        expected = [1 + np.log(0.5), -np.inf, -np.inf, 2, -np.inf]
        np.testing.assert_allclose(solve(problem).v, expected)


def test_separate_regions_with_one_gain_are_solved_with_a_warning():
    flat = ALMDP([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0]], [2, 2, 0])
    with pytest.warns(UserWarning, match="states 0 and 1"):
        solution = solve(flat)
    assert solution.gain == 2
    assert_certified(flat, solution)


def test_many_regions_do_not_use_up_the_iterations():
    flat = ALMDP(sparse.block_diag([normalised(line(3))] * 40), np.tile(rough(3), 40))
    with pytest.warns(UserWarning, match="40 regions"):
        assert_certified(flat, solve(flat, max_iter=20))


def test_the_bounds_allow_for_rounding_in_a_gain_set_by_a_tiny_probability():
    flat = ALMDP([[2.02672e-16, 1], [0, 1]], [0, -np.inf], eta=1e3)
    solution = solve(flat)
    assert solution.gain == pytest.approx(np.log(2.02672e-16) / 1e3, rel=1e-14)
    assert_certified(flat, solution)


def drifting_away(n, terminal_rewards):
    """A walk without rewards that takes about 9 ** n steps to reach a terminal."""
    A = sparse.diags_array([1.0, 9.0], offsets=[-1, 1], shape=(n, n))
    exits = np.zeros((n, 2))
    exits[0] = 0.5
    return LMDP(normalised(sparse.hstack([A, exits])), np.zeros(n), terminal_rewards)


def test_endless_episodes_are_solved_only_when_nothing_is_at_stake():
    assert np.all(solve(drifting_away(40, [3, 3])).v == 3)
    with pytest.raises(ConvergenceError, match="1e11 steps"):
        solve(drifting_away(40, [3, 0]))


def test_a_tiny_residual_is_not_taken_for_a_small_error():
    rare = LMDP([[1 - 2e-9, 1e-9, 1e-9]], [0], [0, -np.inf], eta=1e3)
    assert 1e3 * solve(rare).v[0] == pytest.approx(np.log(0.5), abs=1e-6)
    with pytest.raises(ConvergenceError):
        solve(LMDP([[1, 1e-17, 1e-17]], [0], [0, -5]))


def test_huge_penalties_do_not_excuse_a_wrong_answer():
    P, rewards = normalised(line(9)), rough(9)
    exact = solve(ALMDP(P, np.append(rewards[:-1], -np.inf)))
    nearly = solve(ALMDP(P, np.append(rewards[:-1], -1e9)))
    np.testing.assert_allclose(nearly.v[:-1], exact.v[:-1], atol=1e-6)
    with pytest.raises(ConvergenceError, match="make it -inf"):
        solve(ALMDP(P, np.append(rewards[:-1], -1e30)), max_iter=50)


@pytest.mark.parametrize("n_terminals", [0, 5])
def test_large_random_graphs_need_no_factorisation(n_terminals, monkeypatch):
    monkeypatch.setattr("halmdp._support.linear.splu", None)
    n, rng = 20_000, np.random.default_rng(0)
    edges = np.repeat(np.arange(n), 4), rng.integers(0, n + n_terminals, 4 * n)
    edges[1][::4] = (np.arange(n) + 1) % n  # so that no state is transient
    P = sparse.coo_array((np.full(4 * n, 0.25), edges), shape=(n, n + n_terminals))
    problem = LMDP(P, -rng.random(n), np.zeros(5)) if n_terminals else ALMDP(P, rng.random(n))
    assert_certified(problem, solve(problem))


@pytest.mark.parametrize("eta", [1e-3, 1, 30, 1e3])
@pytest.mark.parametrize("restart", ["uniform", "corner", None])
def test_the_domains_need_no_fall_back_at_any_temperature(restart, eta):
    world = nroom((2, 9), 11, restart=restart, eta=eta) if restart else taxi(12, eta)
    solution = solve(world)
    assert solution.method == "hierarchical"
    assert_certified(world.flatten(), solution)


def test_base_values_below_float64_in_a_hierarchy_too_large_to_flatten():
    k, n = 2000, 20_000
    P = sparse.diags_array([0.5, 0.5], offsets=[0, 1], shape=(k, k + 1))
    ends = k * np.arange(1, n + 1)[:, None]
    stage = Block(P, np.full(k, -1.0))
    solution = solve(Hierarchy([stage], np.zeros(n), ends, terminal_rewards=[0], eta=1e3))
    states = np.array([0, 12_345_678, k * n - 1])
    assert solution.method == "hierarchical"
    expected = (k * n - states) * (np.log(0.5) / 1e3 - 1)
    np.testing.assert_allclose(solution.value(states), expected, rtol=1e-12)


def test_four_million_states_satisfy_the_bellman_equation_where_sampled():
    world = nroom((40, 40), 51, goals=[(0, 0), (20, 20), (39, 39)], eta=2.0)
    solution, rng = solve(world), np.random.default_rng(0)
    rows, columns = 51 * rng.integers(0, 40, (2, 500)) + rng.integers(1, 25, (2, 500))
    moves = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)]
    v = np.array([solution.value(world.grid.state(rows + i, columns + j)) for i, j in moves])
    ahead = -1 + (np.logaddexp.reduce(2 * v) - np.log(5)) / 2
    np.testing.assert_allclose(ahead - v[0], solution.gain, rtol=0, atol=1e-10)
    assert "v" not in vars(solution)

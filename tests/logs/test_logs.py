"""`simulate` against the flat matrices, and `fit` against counts made by hand."""

import subprocess
import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import halmdp
from halmdp import Block, Hierarchy, Restart, fit, simulate, solve
from halmdp.hierarchy import as_flat
from halmdp.logs import moves
from halmdp.values import Values


def village(first_exit=False, ordered=True, seed=0, eta=1.5):
    """Two classes, a restart, a dead hub, a dead local state and a doomed one.

    Every seed gives the same possible moves, with other probabilities and rewards.
    """
    rng = np.random.default_rng(seed)

    def drawn(support):
        weights = np.array(support) * rng.uniform(0.3, 1, np.shape(support))
        return weights / weights.sum(axis=-1, keepdims=True)

    def paid(n, dead):
        return np.where(np.isin(range(n), dead), -np.inf, -rng.uniform(0.1, 1, n))

    small = Block(drawn([[1, 1, 0, 1], [1, 0, 1, 0]]), paid(2, []))
    large = [[1, 1, 1, 0, 1, 0, 0], [1, 0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 0, 0, 0]]
    large = Block(drawn([*large, [1, 0, 0, 1, 0, 0, 0]]), paid(4, [3]))
    # The subtasks begin at 0, 2, 6 and 8, the hubs are 12 to 14, and 15 and 16 are terminals.
    terminals = [[2, 12, -1], [6, 13, 0], [8, 14, -1], [0, 12, 15 if first_exit else 7]]
    hubs = np.zeros((3, 18 if first_exit else 16))
    hubs[0, [1, 13, -1]] = hubs[1, [3, 12, 13, 14]] = hubs[2, 14] = 1
    hubs[1, 15:-1] = 1
    return Hierarchy(
        [small, large],
        [0, 1, 0, 1],
        terminals,
        hubs=Block(drawn(hubs), paid(3, [2])),
        restart=Restart(drawn([0, 1, 1, 1]), [drawn([1, 1]), drawn([1, 1, 0, 1])]),
        terminal_rewards=[1.0, -0.5] if first_exit else None,
        order=np.random.default_rng(1).permutation(15) if ordered else None,
        eta=eta,
    )


PROBLEMS = {
    "hierarchy": lambda seed=0: village(ordered=False, seed=seed),
    "ordered": lambda seed=0: village(seed=seed),
    "first-exit hierarchy": lambda seed=0: village(True, seed=seed),
    "ALMDP": lambda seed=0: village(seed=seed).flatten(),
    "LMDP": lambda seed=0: village(True, seed=seed).flatten(),
}


@pytest.fixture(params=PROBLEMS)
def build(request):
    return PROBLEMS[request.param]


def columns(log):
    return log.states, log.rewards, log.next_states


def assert_drawn_from(log, P):
    """Each count must be plausible for a binomial with that probability."""
    P = P.toarray()
    counts = np.zeros_like(P)
    np.add.at(counts, (log.states, log.next_states), 1)
    assert not counts[P == 0].any()
    law = stats.binom(counts.sum(axis=1, keepdims=True), P.clip(0, 1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-6


def test_a_passive_walk_follows_the_flat_dynamics_and_starts_again_at_a_live_state(build):
    problem = build()
    flat, log = as_flat(problem), simulate(problem, 200_000)
    assert_drawn_from(log, flat.P)
    assert np.array_equal(log.rewards, flat.rewards[log.states])
    live = np.flatnonzero(solve(flat).v[: flat.n_states] > -np.inf)
    assert len(live) == 10 and np.array_equal(np.unique(log.states), live)
    ended = ~np.isin(log.next_states[:-1], live)
    assert np.array_equal(log.next_states[:-1] != log.states[1:], ended)
    assert stats.chisquare(np.bincount(log.states[1:][ended])[live]).pvalue > 1e-4


def test_a_steered_walk_follows_the_policy(build):
    problem = build()
    solution = solve(problem)
    log = simulate(problem, 200_000, policy=solution)
    assert_drawn_from(log, solution.policy)
    with pytest.raises(AssertionError):
        assert_drawn_from(log, as_flat(problem).P)


@pytest.mark.parametrize("walked", ["ordered", "ALMDP"])
@pytest.mark.parametrize("solved", ["ordered", "ALMDP"])
def test_the_policy_of_another_problem_moves_as_it_says_and_earns_the_true_rewards(walked, solved):
    problem, solution = PROBLEMS[walked](), solve(PROBLEMS[solved](seed=5))
    log = simulate(problem, 100_000, policy=solution)
    assert_drawn_from(log, solution.policy)
    assert np.array_equal(log.rewards, as_flat(problem).rewards[log.states])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["hierarchical", "soft_td", "model"])
def test_a_run_is_a_policy_even_if_it_has_not_converged(method):
    problem = village()
    run = halmdp.learn(problem, 300, method=method, noise=0.1)
    assert_drawn_from(simulate(problem, 100_000, policy=run), run.policy)


def test_a_policy_works_where_z_leaves_float64():
    problem = halmdp.domains.nroom((1, 30), 3, goals=[(0, 29)], restart="corner", eta=20)
    problem = problem.replace(hubs=Block(problem.hubs.P, problem.hubs.rewards + 150))
    solution = solve(problem)
    log = simulate(problem, 50_000, policy=solution)
    assert np.ptp(solution.v[log.states]) * problem.eta > 1600
    assert_drawn_from(log, solution.policy)


def test_a_policy_is_followed_where_the_walk_cannot_remember_every_value():
    problem = halmdp.domains.nroom((1, 2), 129, goals=[(0, 0), (0, 1)])
    solution = solve(problem)
    log = simulate(problem, 100_000, policy=solution)
    surprise = -np.log(solution.policy[log.states, log.next_states])
    entropy = solution.policy.copy()
    entropy.data *= -np.log(entropy.data)
    excess = surprise - entropy.sum(axis=1)[log.states]
    assert abs(excess.mean()) < 4 * stats.sem(excess)


def test_a_hierarchy_is_not_flattened(monkeypatch):
    problem = village()
    solution = solve(problem)
    monkeypatch.delattr("halmdp.layout.Layout.flatten")
    monkeypatch.delattr("halmdp.values.Values.everywhere")
    fitted = fit(problem, *columns(simulate(problem, 5000)))
    for policy in (solution, solve(fitted)):
        assert len(simulate(problem, 10, policy=policy).states) == 10


def test_a_subtask_without_a_way_out_is_walked_and_fitted():
    closed = Hierarchy([Block([[0.2, 0.8], [1, 0]], [-1, 0])], [0], [[]])
    log = simulate(closed, 10_000)
    assert_drawn_from(log, closed.flatten().P)
    assert fit(closed, *columns(log)).classes[0].P[0, 0] == pytest.approx(0.2, abs=0.02)
    with pytest.warns(UserWarning, match="1 of the 2 live"):
        fit(closed, [0], [-1], [1])


def test_seeds_noise_and_start():
    problem = halmdp.domains.taxi(3)
    plain, noisy = simulate(problem, 1000, seed=3), simulate(problem, 2e4, seed=3, noise=0.5)
    assert np.array_equal(plain.states, noisy.states[:1000]) and plain.states[0] == problem.start
    assert np.array_equal(simulate(problem, 9, seed=3, noise=0.5).rewards, noisy.rewards[:9])
    assert not np.array_equal(plain.states, simulate(problem, 1000, seed=4).states)
    errors = noisy.rewards - problem.flatten().rewards[noisy.states]
    assert stats.kstest(errors, stats.norm(0, 0.5).cdf).pvalue > 1e-4
    assert simulate(village(), 1, start=village().order[6]).states[0] == village().order[6]
    assert repr(plain) == "Log(steps=1000)"


COIN = halmdp.ALMDP([[0.5, 0.5], [0.5, 0.5]], [0, 0])
FAILED = replace(solve(COIN), _values=Values.unknown(COIN.layout))


@pytest.mark.parametrize(
    ("problem", "options", "error", "message"),
    [
        ("rooms", {}, TypeError, "expected an LMDP"),
        (COIN, {"steps": 0}, ValueError, "steps must be"),
        (COIN, {"steps": 1e14}, halmdp.TooLargeError, "a log of"),
        (COIN, {"noise": -1}, ValueError, "cannot be negative"),
        (COIN, {"seed": -1}, ValueError, "seed must be"),
        (COIN, {"start": 2}, ValueError, "start: expected"),
        (village(ordered=False), {"start": 4}, ValueError, "state 4, is dead"),
        (halmdp.LMDP([[0, 1]], [0], [-np.inf]), {}, ValueError, "every state is dead"),
        (COIN, {"policy": COIN.P}, TypeError, "what solve or learn returned"),
        (COIN, {"policy": FAILED}, ValueError, "has no policy"),
        (village(), {"policy": solve(COIN)}, ValueError, "is for 2 states"),
        (COIN.replace(P=[[0, 1], [1, 0]]), {"policy": solve(COIN)}, ValueError, "not possible"),
        (COIN.replace(rewards=[0, -np.inf]), {"policy": solve(COIN)}, ValueError, "1, which is de"),
    ],
)
def test_simulate_refuses(problem, options, error, message):
    with pytest.raises(error, match=message):
        simulate(problem, **{"steps": 100} | options)


def test_a_flat_fit_is_the_counts_plus_one_and_the_mean_rewards():
    problem = village(True).flatten()
    log = simulate(problem, 500, noise=1)
    fitted, seen = fit(problem, *columns(log)), Counter(zip(*columns(log)[::2], strict=True))
    expected = np.zeros(problem.P.shape)
    for move in zip(*problem.P.nonzero(), strict=True):
        expected[move] = seen[move] + 1
    np.testing.assert_allclose(fitted.P.toarray(), expected / expected.sum(axis=1, keepdims=True))
    for state in set(log.states):
        assert fitted.rewards[state] == pytest.approx(log.rewards[log.states == state].mean())


def test_a_class_pools_its_subtasks():
    ring = Hierarchy([Block([[0.5, 0.5, 0], [0, 0.5, 0.5]], [0, 0])], [0, 0, 0], [[2], [4], [0]])
    (stage,) = fit(ring, [0, 2, 4, 1, 5, 3], [1, 2, 6, 0, 0, 3], [0, 2, 5, 2, 0, 4]).classes
    np.testing.assert_allclose(stage.P.toarray(), [[3 / 5, 2 / 5, 0], [0, 1 / 5, 4 / 5]])
    np.testing.assert_allclose(stage.rewards, [3, 1])


def test_a_long_log_recovers_the_problem(build):
    problem = build()
    fitted = fit(build(seed=1), *columns(simulate(problem, 400_000, noise=0.1)))
    assert type(fitted) is type(problem)
    truth, estimate = solve(problem), solve(fitted)
    live = np.flatnonzero(truth.v[: problem.n_states] > -np.inf)
    assert abs(as_flat(fitted).P[live] - as_flat(problem).P[live]).max() < 0.015
    np.testing.assert_allclose(estimate.v, truth.v, atol=0.05)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("steps", [1, 20, 5000])
def test_a_decoy_gives_the_very_same_fit(build, steps):
    log = columns(simulate(build(), steps, noise=0.3))
    true, decoy = as_flat(build()), as_flat(build(seed=1))
    assert abs(true.P - decoy.P).max() > 0.1
    one, other = (as_flat(fit(build(seed=seed), *log)) for seed in (0, 1))
    assert np.array_equal(one.P.toarray(), other.P.toarray())
    assert np.array_equal(one.rewards, other.rewards)
    assert np.array_equal(one.P.toarray() > 0, true.P.toarray() > 0)
    assert np.array_equal(one.rewards == -np.inf, true.rewards == -np.inf)


def test_a_fit_keeps_the_metadata_and_changes_no_input():
    rooms = halmdp.domains.nroom((2, 2), eta=2)
    log = columns(simulate(rooms, 20_000, noise=0.1))
    copies = [column.copy() for column in log]
    fitted = fit(rooms, *log)
    assert (fitted.grid, fitted.start, fitted.reference, fitted.eta) == (rooms.grid, 0, 100, 2)
    assert np.array_equal(log, copies) and np.all(rooms.classes[0].rewards == -1)


@pytest.mark.parametrize("dtype", ["int32", "float64", "Int64", "category", "object"])
def test_pandas_columns(dtype):
    pandas = pytest.importorskip("pandas")
    log = columns(simulate(COIN, 50, noise=1))
    table = pandas.DataFrame(dict(zip("srn", log, strict=True)), index=range(150, 100, -1))
    table = table.astype({"s": dtype, "n": dtype})
    fitted, expected = fit(COIN, table.s, table.r, table.n), fit(COIN, *log)
    assert (fitted.P != expected.P).nnz == 0 and np.array_equal(fitted.rewards, expected.rewards)
    with pytest.raises(ValueError, match="row 7 of the log has .* in next_states"):
        fit(COIN, table.s, table.r, table.n.mask(table.index == 143))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((17, -1, 0), "has 17 in states, which is not a state"),
        ((0, -1, -1), "has -1 in next_states, which is not a state"),
        ((0.5, -1, 0), "has 0.5 in states, which is not a state"),
        ((np.nan, -1, 0), "has nan in states"),
        ((0, np.nan, 0), "has nan in rewards"),
        ((0, -np.inf, 0), "has -inf in rewards"),
        ((0, None, 0), "has None in rewards"),
        ((0, -1, "door"), "has 'door' in next_states"),
        ((0, -1, 2), "moves from state 0 to state 2, which is not possible"),
        ((1, -1, 8), "moves from state 1 to state 8, which is not possible"),
        ((12, -1, 0), "moves from state 12 to state 0, which is not possible"),
        ((12, -1, 4), "moves from state 12 to state 4, which is not possible"),
        ((13, -1, 6), "moves from state 13 to state 6, which is not possible"),
        ((14, -1, 14), "begins in state 14, which is dead"),
        ((5, -1, 2), "begins in state 5, which is dead"),
        ((16, -1, 0), "begins in state 16, which is terminal"),
    ],
)
@pytest.mark.parametrize("flat", [False, True])
def test_fit_refuses_a_bad_row_by_its_number(row, message, flat):
    problem = village(True, ordered=False)
    log = zip((0, -1, 1), (1, -1, 2), row, (2, -1, 3), strict=True)
    with pytest.raises(ValueError, match=f"row 2 of the log {message}"):
        fit(problem.flatten() if flat else problem, *log)


def test_a_refusal_names_states_and_not_positions():
    problem = village()
    a, b = problem.order[[0, 2]]
    with pytest.raises(ValueError, match=f"from state {a} to state {b},"):
        fit(problem, [a], [0], [b])


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (([0, 1], [0], [1, 0]), r"equally long and not empty, not \[2, 1, 2\]"),
        (([], [], []), "not empty"),
        (([[0, 1]], [0], [1]), "states must be one column"),
        (([0], [True], [1]), "row 0 of the log has True"),
        ((0, 0, 0), "states must be one column"),
        (([0, 1], np.ma.array([0, 0], mask=[0, 1]), [1, 0]), "row 1 of the log has nan"),
    ],
)
def test_fit_refuses_bad_columns(log, message):
    with pytest.raises(ValueError, match=message):
        fit(COIN, *log)


FORK = Block([[0.5, 0.2, 0.3]], [-1])
TWO_WAYS = {
    "two slots": (Hierarchy([FORK], [0, 0], [[1, 1], [0, 0]]), 0, 1),
    "a slot and a local move": (Hierarchy([FORK], [0, 0], [[1, 0], [0, 1]]), 0, 0),
    "a hub and its restart": (
        Hierarchy(
            [FORK],
            [0, 0],
            [[1, 2], [0, 2]],
            hubs=Block([[0.4, 0, 0, 0.6]], [0]),
            restart=Restart([0.3, 0.7], [[1]]),
        ),
        2,
        0,
    ),
}


@pytest.mark.parametrize("case", TWO_WAYS)
def test_a_move_with_two_ways_is_walked_rightly_and_fitted_only_flat(case):
    problem, state, following = TWO_WAYS[case]
    flat, log, solution = problem.flatten(), simulate(problem, 30_000), solve(problem)
    assert_drawn_from(log, flat.P)
    assert_drawn_from(simulate(problem.replace(), 30_000, policy=solution), solution.policy)
    row = np.argmax((log.states == state) & (log.next_states == following))
    with pytest.raises(ValueError, match="more than one way"):
        fit(problem, *columns(log))
    with pytest.raises(ValueError, match=f"row 0 .* {state} to state {following}, .* more than"):
        fit(problem, *(column[row:] for column in columns(log)))
    assert abs(fit(flat, *columns(log)).P - flat.P).max() < 0.02


def test_rows_without_data_are_warned_of_and_guessed():
    chain = halmdp.ALMDP(sparse.csr_array(np.full((4, 4), 0.25)), [9, 9, 9, -np.inf])
    with pytest.warns(UserWarning, match="1 of the 3 live states, such as state 1;") as caught:
        fitted = fit(chain, [0, 2], [1, 2], [1, 0])
    assert caught[0].filename == __file__
    assert fitted.rewards.tolist() == [1, 1.5, 2, -np.inf]
    with pytest.warns(UserWarning) as caught:
        fitted = fit(village(True, ordered=False), [0, 7], [1, 1], [1, 8])
    unseen, restart = (str(warning.message) for warning in caught)
    assert "4 of the 6 live local states and hubs, such as local state 0 of class 1" in unseen
    assert "no restart" in restart and fitted.classes[1].rewards[0] == 0


def suspects(problem, log, rewards):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(problem, log.states, rewards, log.next_states)
    return any("depend on the next state" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("steps", "noise"), [(100, 0), (200, 1), (5000, 8)])
def test_rewards_logged_on_arrival_are_noticed(steps, noise):
    log = simulate(COIN, steps, noise=noise)
    assert suspects(COIN, log, log.rewards - 4 * log.next_states)
    assert not suspects(COIN, log, log.rewards - 4 * log.states)


def test_rewards_logged_on_arrival_are_noticed_in_a_hierarchy():
    rooms = halmdp.domains.nroom((2, 2), 3, prize=5)
    log = simulate(rooms, 5000)
    assert suspects(rooms, log, rooms.flatten().rewards[log.next_states].clip(min=-1))


NOISES = {
    "Gaussian": lambda rng, log: rng.normal(size=len(log.states)),
    "Cauchy": lambda rng, log: rng.standard_cauchy(len(log.states)),
    "rare prizes": lambda rng, log: 100.0 * (rng.random(len(log.states)) < 0.02),
    "skewed, and wider after some moves": lambda rng, log: (
        (rng.exponential(size=len(log.states)) - 1) * (1 + 9 * (log.next_states % 2))
    ),
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=list(NOISES))
def test_noise_alone_is_not_taken_for_rewards_on_arrival(noise):
    rng = np.random.default_rng(0)
    for problem in COIN, village():
        for seed, steps in enumerate([10, 30, 100, 300, 1000, 3000, 20_000]):
            log = simulate(problem, steps, seed=seed)
            assert not suspects(problem, log, log.rewards + noise(rng, log))


def test_a_long_walk_returns_to_python_often_and_is_the_same_walk(monkeypatch):
    """Python sees Ctrl-C only between batches, which stop growing once they take a while."""
    problem, sizes, kernel = village(), [], moves._walk
    whole = simulate(problem, 30_000, noise=1)
    monkeypatch.setattr(moves, "_BATCH_SECONDS", 0)
    monkeypatch.setattr(moves, "_walk", lambda *a: sizes.append(a[-1].shape[1]) or kernel(*a))
    assert np.array_equal(columns(simulate(problem, 30_000, noise=1)), columns(whole))
    assert sum(sizes) == 30_000 and max(sizes) < 5000


@pytest.mark.parametrize(
    "problem",
    [
        halmdp.domains.nroom((2, 3), 3, goals=[(1, 2), (0, 0)]),
        halmdp.domains.taxi(3),
        halmdp.domains.parse_map(["..#.", "#...", "G.#."]),
    ],
    ids=["rooms", "taxi", "map"],
)
def test_cell_inverts_state(problem):
    grid = problem.grid
    rows, columns = np.nonzero(grid.states >= 0)
    assert np.array_equal(grid.cell(grid.state(rows, columns)), (rows, columns))
    assert {goal: grid.cell(goal) for goal in grid.goals} == grid.goals
    assert grid.cell([[0, 1, 2]])[0].shape == (1, 3) and grid.cell([])[1].shape == (0,)
    with pytest.raises(ValueError, match=f"state {problem.n_states}, at position 1, has no cell"):
        grid.cell([0, problem.n_states])
    with pytest.raises(ValueError, match="got -1"):
        grid.cell(-1)


def test_solving_does_not_load_numba():
    script = "import sys, halmdp; halmdp.solve(halmdp.domains.nroom()); print(*sys.modules)"
    assert "numba" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()

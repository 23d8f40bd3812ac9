"""Where a message says in words what to do instead, doing so gives the right answer."""

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from oracles import dense

import halmdp
from halmdp import ALMDP, LMDP, Block, ConvergenceError, Hierarchy, fit, learn, solve, textbook
from halmdp.domains import nroom
from halmdp.experiments import Trial, run

pytestmark = pytest.mark.filterwarnings("error")
ROOMS, COIN = nroom((1, 2), 3), ALMDP([[0.5, 0.5]] * 2, [0, -4])
GAIN = np.log((1 + np.exp(-4)) / 2)  # of the coin
Z = np.exp(-1) / (2 - np.exp(-1))  # of a state that pays -1 and ends with probability 1/2


def test_terminals_are_for_an_lmdp_and_their_absence_for_an_almdp():
    with pytest.raises(ValueError, match="use ALMDP"):
        LMDP(COIN.P, [0, -4], [])
    assert solve(ALMDP(COIN.P, [0, -4])).gain == pytest.approx(GAIN)
    table = pandas.DataFrame([[0.5, 0.5]], ["on"], ["on", "off"])
    with pytest.raises(ValueError, match="or LMDP if they are terminal"):
        ALMDP(table, [-1])
    assert_allclose(solve(LMDP(table, [-1], [0])).z, [Z, 1])


def test_rewards_are_matched_by_label_once_they_have_labels():
    table = pandas.DataFrame(0.5, [20, 10], [20, 10])
    with pytest.warns(UserWarning, match="give a Series or a dict"):
        ALMDP(table, [0, -4])
    for rewards in {10: 0, 20: -4}, pandas.Series([0, -4], [10, 20]):
        assert ALMDP(table, rewards).rewards.tolist() == [-4, 0]


def test_a_log_fits_without_the_rows_that_start_again():
    structure, log = LMDP([[0.5, 0.5]], [0], [0]), np.array([[0, -1, 1], [1, 0, 0], [0, -1, 0]])
    with pytest.raises(ValueError, match="row 1 .* leave such rows out"):
        fit(structure, *log.T)
    assert_allclose(solve(fit(structure, *log[[0, 2]].T)).z, [Z, 1])


def test_unbounded_values_get_lower_rewards_or_a_terminal():
    P = np.array([[0.5, 0.5, 0], [0, 0.5, 0.5]])
    with pytest.raises(ValueError, match="state 1 .* lower the rewards there, or make that state"):
        solve(LMDP(P, [-1, 1], [0]))
    assert_allclose(solve(LMDP(P, [-1, -1], [0])).z, [Z**2, Z, 1])
    assert_allclose(solve(LMDP(P[:1], [-1], [0, 0])).z, [Z, 1, 1])


def test_the_default_method_goes_on_where_z_leaves_float64():
    problem = COIN.replace(rewards=[-600, 600])
    with pytest.raises(ConvergenceError, match='method="auto"'):
        solve(problem, method="rvi")
    assert solve(problem, method="auto").gain == pytest.approx(600 - np.log(2))


def test_solve_goes_on_where_the_textbook_cannot(monkeypatch):
    monkeypatch.setattr(textbook, "_MOST_SWEEPS", 100)
    swing = ALMDP([[0, 1], [1, 0]], [0, -4])
    with pytest.raises(ConvergenceError, match="use halmdp.solve"):
        textbook.relative_value_iteration(swing)
    assert solve(swing).gain == pytest.approx(-2)
    wait = LMDP([[0.999, 0.001]], [0], [-2])
    with pytest.raises(ConvergenceError, match="use halmdp.solve"):
        textbook.power_iteration(wait)
    assert_allclose(solve(wait).v, [-2, -2])
    steep = ALMDP([[0, 1], [1, 0]], [0, -2000])
    with pytest.raises(ConvergenceError, match="use halmdp.solve"), np.errstate(all="ignore"):
        textbook.algorithm_1(steep)
    assert solve(steep).gain == pytest.approx(-1000)
    monkeypatch.setattr(textbook, "_MOST_STATES", 1)
    with pytest.raises(halmdp.TooLargeError, match="use halmdp.solve"):
        textbook.algorithm_1(COIN)
    assert solve(COIN).gain == pytest.approx(GAIN)


def test_iterates_come_from_the_papers_methods():
    with pytest.raises(ValueError, match=r"methods, \['rvi', 'bisection'\]"):
        solve(COIN, iterates=True)
    for method in "rvi", "bisection":
        assert solve(COIN, method=method, iterates=True).iterates[-1].gain == pytest.approx(GAIN)


def test_base_values_take_the_gain_of_the_solution():
    with pytest.raises(ValueError, match="such as") as refusal:
        halmdp.base_values(ROOMS)
    gain = eval(str(refusal.value).partition("such as")[2], {"solve": solve, "hierarchy": ROOMS})
    z, (base,) = dense(ROOMS.flatten(), ROOMS.reference)[1], halmdp.base_values(ROOMS, gain)
    assert_allclose(base @ z[ROOMS.terminals[0]], z[ROOMS.states_of(0)])


def test_some_values_are_given_where_all_do_not_fit(monkeypatch):
    world = nroom((20, 20), 15)
    solution = solve(world)
    monkeypatch.setattr("halmdp._support.limits.memory_limit", lambda: 10**6)
    with pytest.raises(halmdp.TooLargeError, match=r"value\(states\) gives some"):
        _ = solution.v
    assert solution.value([world.reference]).tolist() == [0]


def test_a_trap_is_learned_flat_or_with_another_partition():
    with pytest.raises(ConvergenceError, match="use another partition, or the flat problem"):
        learn(halmdp.decompose(COIN, [0, 0]), 10, method="sweep")
    with pytest.raises(TypeError, match="halmdp.decompose makes one"):
        learn(COIN, 10, method="sweep")
    assert learn(halmdp.decompose(COIN, [0, 1]), 999, method="sweep").gain == pytest.approx(GAIN)
    assert learn(COIN, 10).gain == pytest.approx(GAIN)


def test_a_run_that_diverges_takes_smaller_rates_or_the_model():
    with pytest.raises(ConvergenceError, match='try smaller rates, or method="model"'):
        learn(COIN, 5000, method="soft_td", explore=True, rates={"value": 9, "gain": 9})
    smaller = learn(COIN, 5000, method="soft_td", explore=True, rates={"value": 0.5, "gain": 0.1})
    assert [smaller.gain, learn(COIN, 5000, method="model").gain] == pytest.approx([GAIN] * 2)


def test_the_model_learner_goes_on_where_sweep_relapses():
    world = nroom(eta=150)
    with pytest.warns(UserWarning, match='use method="model"'):
        learn(world, 20_000, method="sweep")
    assert learn(world, 20_000, method="model").gain == pytest.approx(solve(world).gain)


def test_solve_reaches_the_states_that_one_trajectory_cannot():
    funnel = ALMDP([[0, 0, 1]] * 3, [-1, -2, 0])
    with pytest.warns(UserWarning, match="halmdp.solve has no such limit"):
        learn(funnel, 100, method="soft_td")
    assert_allclose(solve(funnel).v, [0, -1, 1], atol=1e-10)


def test_a_series_of_pins_is_states_or_values():
    pins = pandas.Series([1], [0])
    with pytest.raises(TypeError, match=r"\.tolist\(\) for states, or \.to_dict\(\) for values"):
        learn(COIN, 9, method="soft_td", pin=pins)
    for pin, state, value in (pins.tolist(), 1, 0), (pins.to_dict(), 0, 1):
        history = learn(COIN, 9, method="soft_td", pin=pin).history
        assert_allclose(history.v[:, state] + history.offset, value, atol=1e-12)


def test_a_trial_takes_a_method_and_a_reference_in_its_options():
    def error(problem, options, **others):
        return run({"": Trial(problem, 99, options, **others)}, 1, n_jobs=1)[""].error[0, -1]

    with pytest.raises(TypeError, match='options={"method": ...}'):
        error(COIN, {}, learner="model")
    assert error(COIN, {"method": "model"}) < 1e-10
    steep = COIN.replace(rewards=[0, 800])
    with pytest.raises(ValueError, match="choose a reference of higher value"):
        error(steep, {})
    assert error(steep, {"reference": 1}) < 1e-10


def test_one_class_goes_in_a_list():
    stage = Block([[0.5, 0.5]], [-1])
    with pytest.raises(TypeError, match="a list of Blocks"):
        Hierarchy(stage, [0], [[1]], terminal_rewards=[0])
    assert_allclose(solve(Hierarchy([stage], [0], [[1]], terminal_rewards=[0])).z, [Z, 1])


def test_a_table_of_another_library_goes_through_pandas_or_numpy():
    class Foreign:  # as Polars, Arrow and xarray offer them
        columns, rewards = ["b", "a"], pandas.Series({"b": -4, "a": 0})
        to_pandas, to_numpy = rewards.copy, rewards.to_numpy

    table = pandas.DataFrame(0.5, ["a", "b"], ["a", "b"])
    with pytest.raises(TypeError, match="convert it to pandas .* or to NumPy if its order"):
        ALMDP(table, Foreign())
    assert ALMDP(table, Foreign().to_pandas()).rewards.tolist() == [0, -4]
    assert ALMDP(table.iloc[::-1], Foreign().to_numpy()).rewards.tolist() == [-4, 0]


def test_what_replace_cannot_change_is_constructed():
    with pytest.raises(ValueError, match="construct a new problem"):
        COIN.replace(P=[[1]], rewards=[-3])
    assert solve(ALMDP(P=[[1]], rewards=[-3])).gain == pytest.approx(-3)
    parts = [Block([[0, 1]], [-1]), Block([[0, 1]], [-2])], [0, 1], [[1], [0]]
    ring = Hierarchy(*parts)
    ring.names = ["a", "b"]
    with pytest.raises(ValueError, match="construct a new Hierarchy"):
        ring.replace(order=[1, 0])
    assert Hierarchy(*parts, order=[1, 0]).flatten().rewards.tolist() == [-2, -1]


def test_a_hierarchy_takes_rewards_or_blocks():
    stage = Hierarchy([Block([[0.5, 0.5]], [0])], [0], [[1]], terminal_rewards=[0])
    changes = {"rewards": [-1], "classes": [Block([[0.5, 0.5]], [-1])]}
    with pytest.raises(ValueError, match="give rewards, or else classes"):
        stage.replace(**changes)
    for name, value in changes.items():
        assert_allclose(solve(stage.replace(**{name: value})).z, [Z, 1])


def test_columns_fit_once_they_are_sorted_alike():
    log = pandas.DataFrame({"states": [0, 1], "rewards": [0, -4], "next_states": [1, 0]})
    columns = log.states, log.rewards.sort_values(), log.next_states
    with pytest.raises(ValueError, match="sort them alike"):
        fit(COIN, *columns)
    assert fit(COIN, *(column.sort_index() for column in columns)).rewards.tolist() == [0, -4]


def test_a_move_that_pays_gets_a_state_of_its_own():
    tosses = np.random.default_rng(0).integers(2, size=2002)
    paid = -4.0 * (tosses[:-1] != tosses[1:])  # for a change of side
    with pytest.warns(UserWarning, match="give each move a state of its own"):
        fit(COIN, tosses[:-1], paid, tosses[1:])
    moves, structure = 2 * tosses[:-1] + tosses[1:], np.tile(np.eye(2).repeat(2, 1), (2, 1)) / 2
    fitted = fit(ALMDP(structure, np.zeros(4)), moves[:-1], paid[:-1], moves[1:])
    assert fitted.rewards.tolist() == [0, -4, -4, 0]
    assert solve(fitted).gain == pytest.approx(GAIN, abs=0.05)


def test_each_of_two_ways_gets_a_state_of_its_own():
    fork = Block([[0.5, 0.25, 0.25]], [0])
    with pytest.raises(ValueError, match="give each way a state of its own"):
        fit(Hierarchy([fork], [0], [[1, 1]], terminal_rewards=[0]), [0], [-1], [1])
    structure = Hierarchy([fork], [0], [[1, 2]], terminal_rewards=[0, 0])
    fitted = fit(structure, [0] * 5, [-1] * 5, [0, 0, 0, 1, 2])
    assert_allclose(solve(fitted).z, [Z, 1, 1])


def test_a_reward_that_stands_for_never_becomes_minus_infinity():
    P = [[0.5, 0.5, 0], [0.25, 0.25, 0.5], [0, 0.5, 0.5]]
    with pytest.raises(ConvergenceError, match="make it -inf"):
        solve(ALMDP(P, [0.1, 0.1, -1e30]), max_iter=50)
    assert solve(ALMDP(P, [0.1, 0.1, -np.inf])).gain == pytest.approx(0.1 + np.log(0.75))

"""Each recipe is taken from its message and run, on input that is out of order."""

import ast
import re
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy import sparse

import halmdp
from halmdp import ALMDP, Block, Hierarchy, fit, simulate, solve

pytestmark = pytest.mark.filterwarnings("error")
NAMES, GAIN = ["new", "worn", "broken"], -0.325054
M, R = np.array([[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.8, 0, 0.2]]), [0, -1, -5]
TABLE, REWARDS = pandas.DataFrame(M, NAMES, NAMES), pandas.Series(R, NAMES).sort_index()
SHUFFLED = TABLE.iloc[[1, 2, 0], [2, 1, 0]]
MODULES = {"networkx": networkx, "pandas": pandas, "scipy": scipy, "halmdp": halmdp}


def recipes(function, *arguments, **options):
    """Return the code in the error or warning of a call, each as a function of its variables."""
    with pytest.raises((TypeError, ValueError, UserWarning)) as caught:
        function(*arguments, **options)
    return [
        lambda code=code, **given: eval("given" * code.startswith(".") + code, MODULES | given)
        for code in re.findall("`(.*?)`", str(caught.value))
    ]


def gain(P, rewards):
    return pytest.approx(solve(ALMDP(P, rewards)).gain, abs=1e-6)


def normalised(P, rewards):
    for_arrays, for_tables = recipes(ALMDP, P, rewards)
    return (for_tables if isinstance(P, pandas.DataFrame) else for_arrays)(P=P)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.csr_matrix, sparse.coo_array])
def test_counts(form):
    assert gain(normalised(form(M * [[10], [30], [5]]), R), R) == GAIN
    assert gain(normalised(SHUFFLED.mul([10, 30, 5], axis=0), REWARDS), REWARDS) == GAIN


def test_a_transpose():
    for P, rewards in (M.T, R), (SHUFFLED.T, REWARDS):
        (transpose,) = recipes(ALMDP, P, rewards)
        assert gain(transpose(P=P), rewards) == GAIN


def test_a_graph():
    graph, rewards = networkx.Graph([(0, 2), (2, 1), (1, 3), (2, 3)]), {0: 0, 1: -1, 2: -5, 3: -2}
    table, matrix = (convert(P=graph) for convert in recipes(ALMDP, graph, rewards))
    for P in table, matrix:
        assert gain(normalised(P, rewards), rewards) == -2.145390
    with pytest.warns(UserWarning, match="not by number: 0, 2, 1, 3"):
        ALMDP(normalised(table, rewards), list(rewards.values()))


def test_a_dict_of_dicts():
    P = {state: row[row > 0].to_dict() for state, row in SHUFFLED.iterrows()}
    (convert,) = recipes(ALMDP, P, REWARDS)
    assert gain(convert(P=P), REWARDS) == GAIN == gain(convert(P=P), [-1, -5, 0])


def test_lists_of_rows_and_of_actions():
    rows = [sparse.csr_array(row[None]) for row in M]
    stack, average = recipes(ALMDP, rows, R)
    assert gain(stack(P=rows), R) == GAIN
    shift = [[0.1, -0.1, 0], [0, 0, 0], [0, 0, 0]]
    assert gain(average(P=[sparse.csr_array(M + shift), sparse.csr_array(M - shift)]), R) == GAIN
    actions = np.array([M + shift, M - shift])
    (average,) = recipes(ALMDP, actions, R)
    assert gain(average(P=actions), R) == GAIN
    rows = [row for _, row in SHUFFLED.iterrows()]
    (join,) = recipes(ALMDP, rows, REWARDS)
    assert gain(join(P=rows, names=SHUFFLED.index), REWARDS) == GAIN


def test_columns_that_are_spelled_otherwise():
    P = TABLE.rename(columns=str.upper)
    (relabel,) = recipes(ALMDP, P, REWARDS)
    assert gain(relabel(P=P), REWARDS) == GAIN


def test_labels_for_states_without_names():
    as_it_stands, by_label = recipes(ALMDP, M, pandas.Series(R, [2, 0, 1]))
    assert gain(M, as_it_stands(given=pandas.Series(R, [2, 0, 1]))) == GAIN
    digits = pandas.Series(np.arange(12.0), map(str, range(12))).sort_index()  # "10" before "2"
    assert ALMDP(np.eye(12), by_label(given=digits)).rewards.tolist() == list(range(12))
    problem, table = ALMDP(np.eye(12), np.zeros(12)), pandas.DataFrame(np.eye(12)).iloc[:, ::-1]
    _, by_label = recipes(problem.replace, P=table)
    assert_allclose(problem.replace(P=by_label(given=table)).P.toarray(), np.eye(12))
    (as_it_stands,) = recipes(ALMDP, TABLE, pandas.Series(R))
    assert gain(TABLE, as_it_stands(given=pandas.Series(R))) == GAIN


def test_a_series_without_labels_takes_them_or_drops_them():
    with pytest.raises(ValueError, match="label it"):
        ALMDP(SHUFFLED, pandas.Series([-1, -5, 0]))
    assert gain(SHUFFLED, pandas.Series([-1, -5, 0]).set_axis(SHUFFLED.index)) == GAIN


def test_both_readings_of_a_header():
    P, names = pandas.DataFrame(M, columns=["2", "0", "1"]), ["2", "0", "1"]
    as_names, as_default = recipes(ALMDP, P, R)
    assert gain(as_names(given=P), R) == -1.191992
    assert gain(as_default(given=P, names=names), dict(zip(names, R, strict=True))) == GAIN
    P, rewards = as_default(given=P, names=names), pandas.Series(R)
    as_names, as_default = recipes(ALMDP, P, rewards)
    assert ALMDP(P, as_names(given=rewards)).rewards.tolist() == [-5, 0, -1]
    assert gain(P, as_default(given=rewards, names=names)) == GAIN


@pytest.mark.parametrize("names", [[1, 0], ["1", "0"], [1.0, 0.0]])
def test_both_readings_of_a_log(names):
    problem = ALMDP([[0.5, 0.5], [0.5, 0.5]], [0, 0])
    problem.names = names
    readings = recipes(fit, problem, [1, 0], [-1, -7], [1, 0])
    for reading, rewards in zip(readings, [[-1, -7], [-7, -1]], strict=True):
        states = [reading(x=x, problem=problem) for x in (1, 0)]
        assert fit(problem, states, [-1, -7], states).rewards.tolist() == rewards


@pytest.mark.parametrize("form", [list, np.array, pandas.Series])
def test_episodes(form):
    log = [["worn", "broken"], ["new"]], [[-1, -5], [0]], [["broken", "new"], ["worn"]]
    log = [[form(episode) for episode in column] for column in log]
    structure = ALMDP(SHUFFLED, REWARDS * 0)
    (join,) = recipes(fit, structure, *log)
    assert fit(structure, *(join(column=column) for column in log)).rewards.tolist() == [-1, -5, 0]


def test_rewards_on_arrival():
    names = ["tails", "heads"]
    coin = ALMDP(pandas.DataFrame(0.5, names, names), [0, 0])
    log = simulate(coin, 50_000)  # the standard error of the gain is then 0.006
    table = pandas.DataFrame({"states": log.states, "next_states": log.next_states})
    table = table.map(names.__getitem__).assign(rewards=-4.0 * log.next_states)[::-1]
    (move_back,) = recipes(fit, coin, **table)
    fitted = fit(coin, table.states, move_back(**table), table.next_states)
    assert fitted.rewards.tolist() == [0, -4]
    assert solve(fitted).gain == pytest.approx(-0.674997, abs=0.03)


def test_a_terminals_reward_on_arrival():
    wait = halmdp.LMDP([[0.5, 0.5]], [0], [0])
    log = {"states": [0] * 40, "rewards": [-1, 3] * 20, "next_states": [0, 1] * 20}
    (move_back,) = recipes(fit, wait, **log)
    fitted = fit(wait, **log | {"rewards": move_back(**log)}).replace(terminal_rewards=[3])
    assert_allclose(solve(fitted).z[0], np.exp(2) / (2 - np.exp(-1)))


def test_what_a_hierarchy_cannot_hold():
    fork = Block([[0.5, 0.2, 0.3]], [-1])
    problem = Hierarchy([fork], [0, 0], [[1, 1], [0, 0]], order=[1, 0])
    (regroup,) = recipes(problem.replace, rewards=[-1, -2])
    assert regroup(problem=problem, rewards=[-1, -2]).flatten().rewards.tolist() == [-1, -2]
    log = [1, 0], [-2, -1], [0, 1]
    (flatten,) = recipes(fit, problem, *log)
    assert fit(flatten(structure=problem), *log).rewards.tolist() == [-1, -2]


def test_no_recipe_is_missing_here():
    """Add a test for a new recipe, and then count it. Those for maps are with the maps."""
    package, found = Path(halmdp.__file__).parent, {}
    for path in package.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
        if count := str(texts).count("`") // 2:
            found[path.stem] = count
    assert found.pop("environments") == 3  # these only name attributes
    assert found == dict(checks=8, labels=8, models=1, hierarchy=1, fitting=3, map_files=1)

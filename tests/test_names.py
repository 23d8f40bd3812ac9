"""The rule of "Names and numbers": the same answer or a message, and never another answer."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import dense, random_problem

from halmdp import ALMDP, LMDP, decompose, fit, learn, simulate, solve

pytestmark = pytest.mark.filterwarnings("error")
ROWS, REWARDS, GAIN = [[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.8, 0, 0.2]], [0, -1, -5], -0.325054
NAMINGS = {
    "words": lambda i: f"s{i}",
    "from 0": int,
    "from 1": lambda i: int(i) + 1,
    "from 100": lambda i: int(i) + 100,
    "digits": str,
    "padded digits": lambda i: f"{i:02}",
    "floats": float,
    "halves": lambda i: i + 0.5,
    "pairs": lambda i: divmod(int(i), 2),
    "mixed": lambda i: int(i) if i % 3 else f"s{i}",
}
NEVER_NUMBERS = ["words", "from 100", "halves"]


def saved(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=bool(options))), **options)


def outcomes(seed, naming):
    """Rename, reorder and save a random problem, and tell what each use of it then gives."""
    rng = np.random.default_rng([seed, len(naming)])
    plain = random_problem(seed, first_exit=seed % 2, n=4)
    n, n_all = plain.P.shape
    numbers = rng.permutation(n_all) if seed % 3 else range(n_all)
    names = pd.Index([NAMINGS[naming](i) for i in numbers], tupleize_cols=False)

    def shuffled(values, labels):
        series = pd.Series(values, labels).iloc[rng.permutation(len(labels))]
        forms = series, series.to_dict(), saved(series, index_col=0).iloc[:, 0]
        return forms[rng.integers(3)]

    table = pd.DataFrame(plain.P.toarray(), names[:n], names)
    mixed = table.iloc[rng.permutation(n), rng.permutation(n_all)]
    forms = mixed, saved(mixed, index_col=0), saved(table), table.reset_index(drop=True)
    parts = [forms[seed // 2 % 4], shuffled(plain.rewards, names[:n])]
    parts += [shuffled(plain.terminal_rewards, names[n:])] if plain.n_terminals else []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            problem = (LMDP if plain.n_terminals else ALMDP)(*parts)
        except ValueError as error:
            assert "must match the states" in str(error) and "two readings" in str(caught[0])
            yield "construct", "refused"
            return
    doubted = any("two readings" in str(warning.message) for warning in caught)

    v, pick, every = np.log(dense(plain)[1]), int(rng.integers(n)), names.tolist()
    values = v if plain.n_terminals else v - v[pick]
    reference = {} if plain.n_terminals else {"reference": every[pick]}
    labels, log = rng.integers(-1, 2, n), simulate(plain, 60, seed=seed)
    logged = pd.DataFrame({"s": names[log.states], "r": log.rewards, "t": names[log.next_states]})
    logged = saved(logged) if rng.integers(2) else logged
    with warnings.catch_warnings(action="ignore"):
        estimate = dense(fit(plain, log.states, log.rewards, log.next_states))

    def gain_or_z(fitted):
        return sorted(solve(fitted).z) if plain.n_terminals else solve(fitted).gain

    def partition(hierarchy):
        return hierarchy.labels[np.argsort(hierarchy.flatten().rewards)]

    uses = {
        "solve": (lambda: gain_or_z(problem), gain_or_z(plain)),
        "value": (lambda: solve(problem, **reference).value(every), values),
        "one value": (lambda: solve(problem, **reference).value(every[0]), values[0]),
        "start": (lambda: simulate(problem, 1, start=every[pick]).rewards, plain.rewards[pick]),
        "decompose": (
            lambda: partition(decompose(problem, shuffled(labels, names[:n]))),
            partition(decompose(plain, labels)),
        ),
        "fit": (
            lambda: gain_or_z(fit(problem, logged.s, logged.r, logged.t)),
            sorted(estimate[1]) if plain.n_terminals else estimate[0],
        ),
    }
    for name, (use, expected) in uses.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                answer = use()
            except (TypeError, ValueError):
                yield name, "refused"
                continue
        if doubted or any("two readings" in str(warning.message) for warning in caught):
            yield name, "doubted"
        else:
            same = np.size(answer) == np.size(expected) and np.allclose(answer, expected)
            yield name, "same" if same else "another answer"


@pytest.mark.parametrize("naming", NAMINGS)
def test_renaming_reordering_and_a_csv_give_the_same_answer_or_a_message(naming):
    found = [(seed, *outcome) for seed in range(8) for outcome in outcomes(seed, naming)]
    allowed = {"same"} if naming in NEVER_NUMBERS else {"same", "doubted", "refused"}
    assert [case for case in found if case[2] not in allowed] == []
    assert sum(case[2] == "same" for case in found) >= len(found) / 3


def from_csv(header):
    return pd.read_csv(io.StringIO("\n".join([header, *(",".join(map(str, r)) for r in ROWS)])))


@pytest.mark.parametrize("header", ["new,worn,broken", "1,2,3", "1.0,2.0,3.0"])
def test_a_header_names_the_rows_too(header):
    with pytest.warns(UserWarning, match="rows of P have no labels") as caught:
        problem = ALMDP(from_csv(header), REWARDS)
    assert solve(problem).gain == pytest.approx(GAIN, abs=1e-6) and len(caught) == 1
    assert problem.names == tuple(header.split(","))


def test_a_header_that_shuffles_the_default_labels_has_two_readings():
    with pytest.warns(UserWarning, match="two readings.* as names, .* default for '2', '0', '1'"):
        ALMDP(from_csv("2,0,1"), REWARDS)
    assert solve(ALMDP(from_csv("0,1,2"), REWARDS)).gain == pytest.approx(GAIN, abs=1e-6)


def test_a_named_range_is_labels():
    table = pd.DataFrame(ROWS, pd.RangeIndex(3, name="state")).iloc[:, [2, 0, 1]]
    problem = ALMDP(table, pd.Series(REWARDS)[::-1])
    assert problem.names == (0, 1, 2) and solve(problem).gain == pytest.approx(GAIN, abs=1e-6)
    with pytest.raises(ValueError, match="'a', 'b', 'c' of P match none of its rows"):
        ALMDP(table.set_axis(list("abc"), axis=1), REWARDS)


def named(names):
    problem = ALMDP(ROWS, REWARDS)
    problem.names = names
    return problem


PICKERS = {
    "reference": lambda problem, x: solve(problem, reference=x).reference,
    "learn": lambda problem, x: np.abs(learn(problem, 50, reference=x).v).argmin(),
    "pin": lambda problem, x: (
        learn(problem, 5, method="soft_td", pin={x: 9.0}).history.v[-1].argmax()
    ),
    "start": lambda problem, x: simulate(problem, 1, start=x).states[0],
    "assigned start": lambda problem, x: setattr(problem, "start", x) or problem.start,
    "assigned reference": lambda problem, x: setattr(problem, "reference", x) or problem.reference,
    "value": lambda problem, x: list(solve(problem).v).index(solve(problem).value(x)),
    "first_exit": lambda problem, x: problem.names.index(problem.first_exit(0, x).names[-1]),
}


@pytest.mark.parametrize("pick", PICKERS.values(), ids=list(PICKERS))
def test_every_argument_that_picks_a_state(pick):
    for names in [7, 8, 9], ["7", "8", "9"], [7.0, 8.0, 9.0]:
        assert [pick(named(names), x) for x in (8, "8", 8.0, np.int8(8), 1)] == [1] * 5
    assert pick(named([("a", 0), ("a", 1), ("b", 0)]), ("a", 1)) == 1
    for names in [1, 2, 3], ["1", "2", "3"]:
        with pytest.warns(
            UserWarning, match="2 is the name of state 1, .* number of '?3"
        ) as caught:
            assert pick(named(names), 2) == 2
        assert len(caught) == 1 and caught[0].filename == __file__
        assert pick(named(names), "2") == 1
    with pytest.raises(ValueError, match="'c', which is not a state: they are named 'x', 'y'"):
        pick(named("xyz"), "c")


def test_a_tuple_of_numbers_may_be_a_name_or_several_states():
    solution = solve(named([(0, 0), (0, 1), (0, 7)]))
    assert solution.value((0, 7)) == solution.v[2]
    assert_allclose(solution.value((2, 1)), solution.v[[2, 1]])
    with pytest.warns(UserWarning, match=r"two readings: \(0, 1\) is the name of state 1"):
        assert_allclose(solution.value((0, 1)), solution.v[:2])
    assert solve(solution.problem, reference=(0, 1)).reference == 1
    with pytest.raises(TypeError, match="not booleans"):
        solution.value([True, False, True])


def coin(names=None):
    problem = ALMDP([[0.5, 0.5], [0.5, 0.5]], [0, 0])
    problem.names = names
    return problem


@pytest.mark.parametrize("names", [["1", "0"], [1, 0], [1.0, 0.0]])
@pytest.mark.parametrize("dtype", [int, float, object, "Int64", "category"])
def test_a_log_of_numbers_that_are_also_names_has_two_readings(names, dtype):
    states = pd.Series([1, 0], dtype=dtype)
    with pytest.warns(UserWarning, match="the log has two readings"):
        fit(coin(names), states, [-1, -7], states)


@pytest.mark.parametrize(
    "names, states, next_states",
    [
        (None, [False, True], [True, True]),
        (None, ["0", "1"], [1.0, 1.0]),
        ([True, False], [True, False], [False, False]),
        (["True", "False"], [True, False], [False, False]),
        ([(1, 0), (0, 1)], [(1, 0), (0, 1)], ((0, 1), (0, 1))),
        (["up", "down"], [0, 1], ["down", "down"]),
        ([1, 2], [1, 2], [2, 2]),
        ([1, 0], [1, 0], ["0", "0"]),
    ],
)
def test_a_log_in_any_names(names, states, next_states):
    fitted = fit(coin(names), states, [-1, -7], next_states)
    assert fitted.rewards.tolist() == [-1, -7]
    assert_allclose(fitted.P.toarray(), [[1 / 3, 2 / 3]] * 2)


def test_the_messages_of_fit_give_names():
    problem = named([("a", 0), ("a", 1), ("b", 0)])
    with pytest.raises(ValueError, match=r"from state \('a', 0\) to state \('b', 0\)"):
        fit(problem, [("a", 0)], [0], [("b", 0)])
    with pytest.warns(UserWarning, match=r"such as state \('a', 1\)"):
        fit(problem, [("a", 0)], [0], [("a", 1)])

"""Labelled input is matched by its labels, or refused."""

import io
import subprocess
import sys
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import dense

from halmdp import (
    ALMDP,
    LMDP,
    Block,
    Hierarchy,
    Restart,
    bellman,
    compose,
    decompose,
    fit,
    learn,
    optimal_policy,
    plotting,
    solve,
)
from halmdp.domains import parse_map
from halmdp.experiments import Trial, regret, run

pytestmark = pytest.mark.filterwarnings("error")
NAMES, GAIN = ["new", "worn", "broken"], -0.325054
ROWS = np.array([[0.7, 0.3, 0], [0.1, 0.6, 0.3], [0.8, 0, 0.2]])
P, REWARDS = pd.DataFrame(ROWS, NAMES, NAMES), pd.Series([0.0, -1, -5], NAMES)
PLAIN = ALMDP(ROWS, [0, -1, -5])
MACHINE = ALMDP(P, REWARDS)


def pivoted(table):
    moves = table.rename_axis(index="state", columns="next").stack().rename("p").reset_index()
    return moves[moves.p > 0].pivot(index="state", columns="next", values="p")


def assert_is_the_machine(problem, names=NAMES):
    solution = solve(problem, reference=str(names[0]))
    assert solution.gain == pytest.approx(GAIN, abs=1e-6)
    assert_allclose(pd.Series(solution.z, problem.names)[names], dense(PLAIN)[1])


def test_every_order_of_rows_columns_and_rewards_gives_the_same_answer():
    orders = list(map(list, permutations(NAMES)))
    for rows in orders:
        for columns, third in zip(orders, orders[2:] + orders[:2], strict=True):
            problem = ALMDP(P.loc[rows, columns], REWARDS[third])
            assert problem.names == tuple(rows)
            assert_is_the_machine(problem)


@pytest.mark.parametrize(
    "table, rewards",
    [
        (P.sort_index(axis=1), [0, -1, -5]),
        (pivoted(P), REWARDS),
        (pivoted(P).fillna(0), REWARDS.to_dict()),
        (pivoted(P).convert_dtypes(), REWARDS.convert_dtypes()),
        (P.astype("Float64"), REWARDS.astype("Int64")),
        (P.astype(object), REWARDS.astype(object)),
        (P.astype("float32"), REWARDS),
        (P.astype(pd.SparseDtype(float, 0)), REWARDS),
        (P.set_axis(pd.CategoricalIndex(NAMES)), REWARDS[::-1]),
    ],
)
def test_tables_as_they_come_are_read_and_left_alone(table, rewards):
    before = table.copy()
    assert_is_the_machine(ALMDP(table, rewards))
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("names", [[2, 0, 1], [1, 2, 10], [("a", 1), ("b", 0), ("a", 0)]])
def test_labels_that_are_numbers_or_pairs(names):
    index = pd.Index(names)
    table, rewards = pd.DataFrame(ROWS, index, index), pd.Series(REWARDS.values, index)
    assert_is_the_machine(ALMDP(table.sort_index(axis=1), rewards.iloc[::-1]), names)


def test_a_csv_whose_rows_are_numbers_and_whose_header_is_text():
    text = ",10,2,1\n1,0,.3,.7\n2,.3,.6,.1\n10,.2,0,.8\n"
    table = pd.read_csv(io.StringIO(text), index_col=0)
    assert_is_the_machine(ALMDP(table, {10: -5, 2: -1, 1: 0}), [1, 2, 10])
    with pytest.raises(TypeError, match="real numbers, not 'new'"):
        ALMDP(pd.read_csv(io.StringIO(P.to_csv())), [0, -1, -5])


def test_a_plain_list_is_doubted_where_the_rows_may_not_be_in_the_order_meant():
    with pytest.warns(UserWarning, match="pivot.*'broken', 'new', 'worn'") as caught:
        assert_is_the_machine(ALMDP(pivoted(P), [-5, 0, -1]))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="not by number: 2, 0, 1"):
        ALMDP(pd.DataFrame(ROWS, [2, 0, 1], [2, 0, 1]), [0, -1, -5])
    assert_is_the_machine(ALMDP(pivoted(pd.DataFrame(ROWS)), [0, -1, -5]), [0, 1, 2])


@pytest.mark.parametrize(
    "table, rewards, message",
    [
        (P, REWARDS.rename({"worn": "Worn"}), "unknown: 'Worn'; missing: 'worn'"),
        (P, REWARDS[:2], "missing: 'broken'"),
        (P, {**REWARDS, "lost": 0}, "unknown: 'lost'"),
        (P, REWARDS.reset_index(drop=True), "unknown: 0, 1, 2.*to_numpy"),
        (P, REWARDS[["new", *NAMES]], "repeated: 'new'"),
        (P, REWARDS.where(REWARDS < 0).astype("Float64"), "nan at state 'new'"),
        (P, [0, 1], "each of the states 'new', 'worn', 'broken'"),
        (P.rename(columns={"worn": "Worn"}), REWARDS, "columns 'Worn' of P match none"),
        (P.rename({"worn": "new"}), REWARDS, "not repeat 'new'"),
        (P.rename(columns={"worn": "new"}), REWARDS, "repeated: 'new'"),
        (P.mask(P == 0.6), REWARDS, "row 'worn' of P sums to 0.4"),
        (P.drop(columns="broken"), REWARDS, "row 'worn' of P sums to 0.7"),
        (P.T, REWARDS, "pass the transpose"),
        (ROWS, REWARDS, "have no names.*to_numpy"),
        (ROWS, pd.Series([-5, 0, -1], [2, 0, 1]), "sort_index"),
        (ROWS, REWARDS.to_dict(), "unknown: 'new'"),
    ],
)
def test_labels_that_do_not_match_are_refused(table, rewards, message):
    with pytest.raises(ValueError, match=message):
        ALMDP(table, rewards)


def test_states_without_names_take_what_is_labelled_with_their_numbers():
    for rewards in pd.Series([0, -1, -5]), {2: -5, 0: 0, 1: -1}:
        problem = ALMDP(ROWS, rewards)
        assert problem.names is None and problem.rewards.tolist() == [0, -1, -5]


def test_labels_that_numpy_would_drop_are_refused():
    class Foreign(np.ndarray):
        dims = ("state", "next")

    with pytest.raises(TypeError, match="list of Series"):
        ALMDP([row for _, row in P.sort_index(axis=1).iterrows()], [0, -1, -5])
    with pytest.raises(TypeError, match="labels cannot be read"):
        ALMDP(ROWS.view(Foreign), [0, -1, -5])
    with pytest.raises(TypeError, match="from_dict"):
        ALMDP(P.T.to_dict(), REWARDS)
    assert_is_the_machine(ALMDP(pd.DataFrame.from_dict(P.T.to_dict(), orient="index"), REWARDS))


def test_terminals_stand_anywhere_and_a_state_that_nothing_enters_needs_no_column():
    rows = [[0, 0.5, 0.5, 0], [0, 0.2, 0.3, 0.5]]
    table = pivoted(pd.DataFrame(rows, ["start", "mid"], ["start", "mid", "won", "lost"]))
    assert table.columns.tolist() == ["lost", "mid", "won"]
    problem = LMDP(table, {"start": -1, "mid": -2}, pd.Series({"won": 3, "lost": -4}))
    assert problem.names == ("mid", "start", "lost", "won")
    for form in problem, decompose(problem, {"start": 0, "mid": -1}):
        z = pd.Series(solve(form.replace(terminal_rewards={"won": 1, "lost": 2})).z, form.names)
        assert_allclose(z[["start", "mid", "won", "lost"]], dense(LMDP(rows, [-1, -2], [1, 2]))[1])
    with pytest.warns(UserWarning, match="terminal_rewards has no labels.*'lost', 'won'"):
        LMDP(table, {"start": -1, "mid": -2}, [3, -4])
    with pytest.raises(ValueError, match="each of the states 'lost', 'Mid', 'won'"):
        LMDP(table.rename(columns={"mid": "Mid"}), {"start": -1, "mid": -2}, [3, -4])


def test_names_survive_and_go_on_being_used():
    parts = decompose(MACHINE, pd.Series({"broken": 0, "new": -1, "worn": 1}))
    assert parts.labels.tolist() == [-1, 1, 0]
    hubs = Block(P.loc[["new"]].sort_index(axis=1), REWARDS[["new"]])
    for problem in [
        parts,
        parts.flatten(),
        parts.replace(rewards=REWARDS[::-1]),
        parts.replace(hubs=hubs),
        MACHINE.replace(P=pivoted(P)),
        MACHINE.replace(P=ROWS, rewards=REWARDS.sort_index()),
    ]:
        assert problem.names == tuple(NAMES)
        assert_is_the_machine(problem)
    exact = solve(MACHINE, reference=1)
    episodic = MACHINE.first_exit(exact.gain, 1)
    assert_allclose(pd.Series(solve(episodic).v, episodic.names)[NAMES], exact.v, atol=1e-12)
    assert_allclose(solve(MACHINE, reference="worn").v, exact.v)


def measured(problem, v):
    trial = Trial(problem, 10, learner=lambda *_: [(v, 0)])
    return run({0: trial}, 1, n_jobs=1)[0].error


USES = {
    "bellman": bellman,
    "optimal_policy": lambda problem, v: optimal_policy(problem, v).toarray(),
    "regret": regret,
    "learner": measured,
    "decompose": lambda problem, labels: decompose(problem, labels).labels,
    "replace": lambda problem, rewards: problem.replace(rewards=rewards).rewards,
}


@pytest.mark.parametrize("use", USES.values(), ids=list(USES))
def test_every_function_of_a_vector_over_states(use):
    vector = pd.Series([0, 1, 2], NAMES)
    assert_allclose(use(MACHINE, vector.sort_index()), use(PLAIN, [0, 1, 2]))
    assert not np.allclose(use(PLAIN, [2, 0, 1]), use(PLAIN, [0, 1, 2]))
    with pytest.raises(ValueError, match="unknown: 'old'"):
        use(MACHINE, vector.rename({"new": "old"}))
    for labelled in vector, pd.Series([2, 0, 1], [2, 0, 1]):
        with pytest.raises(ValueError, match="have no names"):
            use(PLAIN, labelled)


STAGE = pd.DataFrame([[0.5, 0.5, 0], [0.2, 0, 0.8]], ["in", "on"], ["in", "on", "door"])
PARTS = {
    "classes": [Block(STAGE.values, [-1, -2])],
    "subtask_class": [0, 0],
    "terminals": [[2], [4]],
    "hubs": Block([[0, 0.1, 0, 0, 0, 0.2, 0.7]], [3]),
    "restart": Restart([0.9, 0.1], [[0.25, 0.75]]),
    "terminal_rewards": [1],
}


def test_a_hierarchy_of_labelled_classes():
    labelled = {
        "classes": [Block(STAGE[["door", "on", "in"]], pd.Series({"on": -2, "in": -1}))],
        "restart": Restart(pd.Series([0.9, 0.1]), [pd.Series({"on": 0.75, "in": 0.25})]),
        "hubs": Block(pd.DataFrame(PARTS["hubs"].P), pd.Series({4: 3})),
    }
    one, other = Hierarchy(**PARTS).flatten(), Hierarchy(**PARTS | labelled).flatten()
    assert_allclose(other.P.toarray(), one.P.toarray())
    assert_allclose(other.rewards, one.rewards)


@pytest.mark.parametrize(
    "change",
    [
        {"classes": [Block(STAGE.values, pd.Series({"on": -2, "in": -1}))]},
        {"subtask_class": pd.Series([0, 0], [1, 0])},
        {"terminals": pd.DataFrame([[4], [2]], [1, 0])},
        {"hubs": Block(pd.DataFrame(PARTS["hubs"].P).iloc[:, ::-1], [3])},
        {"hubs": Block(PARTS["hubs"].P, pd.Series({"goal": 3}))},
        {"restart": Restart(pd.Series([0.1, 0.9], [1, 0]), [[0.25, 0.75]])},
        {"restart": Restart([0.9, 0.1], [pd.Series({"on": 0.75, "in": 0.25})])},
        {"terminal_rewards": pd.Series({"end": 1})},
        {"order": pd.Series(range(5))[::-1]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_hierarchy_refuses_labels_that_it_cannot_place(change):
    with pytest.raises(ValueError, match="have no names"):
        Hierarchy(**PARTS | change)
    with pytest.raises(ValueError, match="have no names"):
        Hierarchy(**PARTS).replace(**change)


def test_a_picture_is_drawn_by_label():
    hall = parse_map(["S.G"])
    hall.names = NAMES
    ax = plotting.grid(hall, REWARDS.sort_index(), policy=P.sort_index(), ax=Figure().subplots())
    assert ax.images[0].get_array().tolist() == [[0, -1, -5]]
    with pytest.raises(ValueError, match="have no names"):
        plotting.grid(parse_map(["S.G"]), REWARDS)


def test_compose_keeps_names_and_refuses_others():
    coin = pd.DataFrame([[0.5, 0.5]], ["toss"], ["heads", "tails"])
    one, other = (
        solve(LMDP(table, [0], {"heads": 1, "tails": 0})) for table in (coin, coin.iloc[:, ::-1])
    )
    assert compose([one, one], [1, 2]).problem.names == ("toss", "heads", "tails")
    with pytest.raises(ValueError, match="differs from solution 0"):
        compose([one, other], [1, 2])


def test_a_series_of_pins_is_refused():
    with pytest.raises(TypeError, match="to_dict"):
        learn(PLAIN, 10, method="soft_td", pin=pd.Series({2: 0.0}))


def test_names_can_be_given_later():
    problem = ALMDP(ROWS, [0, 0, 0])
    problem.names = NAMES
    problem.rewards = REWARDS.sort_index()
    assert_is_the_machine(problem)
    for names, message in (NAMES[:2], "all 3 states"), (["a", "b", "a"], "not repeat 'a'"):
        with pytest.raises(ValueError, match=message):
            problem.names = names


def test_neither_pandas_nor_gymnasium_is_imported():
    script = (
        "import sys, halmdp as h; h.domains, h.solve(h.ALMDP([[1]], {0: 1})); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandas", "gymnasium", "networkx"} & set(loaded)


@pytest.mark.parametrize("labels", [{"index": NAMES}, {"columns": NAMES}])
def test_an_axis_without_labels_follows_the_other(labels):
    with pytest.warns(UserWarning, match="no labels, so they are taken to follow"):
        assert solve(ALMDP(pd.DataFrame(ROWS, **labels), REWARDS)).gain == solve(PLAIN).gain
        labels = {axis: names[:2] if axis == "index" else names for axis, names in labels.items()}
        episodic = LMDP(pd.DataFrame(ROWS[:2], **labels), [-1, -1], [0])
    unlabelled = LMDP(pd.DataFrame(ROWS[:2]), [-1, -1], pd.Series([0]))
    assert_allclose(solve(episodic).v, solve(unlabelled).v)


def test_a_log_may_name_its_states():
    log = pd.DataFrame({"s": NAMES, "r": [0, -1, -5], "next": ["new", "worn", "broken"]})
    structure = ALMDP(P, REWARDS * 0)
    assert fit(structure, log.s, log.r, log["next"]).rewards.tolist() == [0, -1, -5]
    with pytest.raises(ValueError, match="different orders"):
        fit(structure, log.s, log.r.sort_values(), log["next"])
    with pytest.raises(ValueError, match="row 1 .* 'torn'"):
        fit(structure, ["new", "torn"], [0, 0], ["new", "new"])
    structure.names = [2, 0, 1]
    with pytest.warns(UserWarning, match="two readings"):
        fit(structure, [0, 1, 2], [0, 0, 0], [0, 1, 2])

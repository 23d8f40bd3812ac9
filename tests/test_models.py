"""Input as it really comes, to flat problems and to hierarchies alike."""

import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from oracles import dense, random_problem, ring
from scipy import sparse

from halmdp import ALMDP, LMDP, Block, Hierarchy, decompose, optimal_policy, solve

pytestmark = pytest.mark.filterwarnings("error")
P = np.array([[0.1, 0.2, 0.7], [1 / 3, 1 / 3, 1 / 3], [0, 0.9, 0.1]])
BUILDERS = {
    "average": (P, ALMDP),
    "first-exit": (P[:2], lambda P, rewards, eta=1: LMDP(P, rewards, [0], eta)),
    "hierarchy": (
        P[:2],
        lambda P, rewards, eta=1: Hierarchy([Block(P, rewards)], [0, 0], [[2], [0]], eta=eta),
    ),
}
each_kind = pytest.mark.parametrize("matrix, build", BUILDERS.values(), ids=list(BUILDERS))


def untidy_csr(P):
    """Every entry stored twice, zeros included, with the columns backwards."""
    n, m = P.shape
    data, columns = np.tile(P[:, ::-1] / 2, 2).ravel(), np.tile(np.arange(m)[::-1], 2 * n)
    return sparse.csr_array((data, columns, 2 * m * np.arange(n + 1)), shape=P.shape)


def snapshot(given):
    """The stored entries in their stored order, without the flags that SciPy caches."""
    stored = vars(given).items() if sparse.issparse(given) else [("", given)]
    return [pickle.dumps(value) for name, value in stored if not name.startswith("_has")]


FORMS = {
    "lists": np.ndarray.tolist,
    "array": np.array,
    "fortran": np.asfortranarray,
    "matrix": lambda P: P.view(np.matrix),
    "float32": lambda P: P.astype(np.float32),
    "widened float32": lambda P: P.astype(np.float32).astype(float),
    "sparse float32": lambda P: sparse.csr_array(P.astype(np.float32)),
    "untidy csr": untidy_csr,
    "untidy coo": lambda P: untidy_csr(P).tocoo(),
    **{
        f"{name}_{kind}": getattr(sparse, f"{name}_{kind}")
        for name in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    },
}


@each_kind
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_result_and_is_left_alone(form, matrix, build):
    given, rewards = FORMS[form](matrix), -np.arange(len(matrix), dtype=float)
    before = snapshot(given), snapshot(rewards)
    problem = build(given, rewards)
    expected = solve(build(matrix, rewards.astype(int).tolist()))
    np.testing.assert_allclose(solve(problem).v, expected.v, atol=1e-6 if "32" in form else 1e-14)
    assert (snapshot(given), snapshot(rewards)) == before and rewards.flags.writeable
    kept = problem.classes[0].P if isinstance(problem, Hierarchy) else problem.P
    assert type(kept) is sparse.csr_array and kept.dtype == np.float64
    assert kept.nnz == np.count_nonzero(matrix)
    np.testing.assert_allclose(kept.sum(axis=1), 1, rtol=0, atol=1e-15)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_integer_input(form, dtype):
    problem = ALMDP(form(np.array([[0, 1], [1, 0]], dtype)), np.array([3, 0], np.uint8), np.int8(2))
    assert solve(problem).gain == pytest.approx(1.5)


def test_a_problem_shares_nothing_with_its_input_and_survives_being_used():
    given, rewards = sparse.csr_array(P), np.array([0.0, -1, -2])
    problem = ALMDP(given, rewards)
    before = pickle.dumps(problem)
    given.data[:], rewards[:] = 0, 5
    for method in "auto", "rvi", "bisection":
        optimal_policy(problem, solve(problem, method=method).v).data[:] = 0
    solve(decompose(problem, [0, 1, 0]))
    assert pickle.dumps(problem) == before


def test_sparse_input_is_never_densified():
    n = 20_000
    tracemalloc.start()
    try:
        problem = ALMDP(ring(n), np.arange(n) % 10)
        for form in problem, decompose(problem, np.arange(n) // 10):
            assert solve(form).policy.nnz == n
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * n / 10


@each_kind
@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize(
    "row, message",
    [
        ([0.5, 0.4, 0], "row 1 of P.* sums to 0.9,"),
        ([0.5, 0.5001, 0], "row 1 of P.* sums to 1.0001,"),
        ([0, 0, 0], "row 1 of P.* sums to 0,"),
        ([0.5, 1, -0.5], "row 1 of P.* -0.5 in column 2"),
        ([np.nan, 0.5, 0.5], "row 1 of P.* nan in column 0"),
        ([0, np.inf, 0], "row 1 of P.* inf in column 1"),
    ],
)
def test_a_row_that_is_no_distribution(row, message, form, matrix, build):
    matrix = matrix.copy()
    matrix[1] = row
    with pytest.raises(ValueError, match=message):
        build(form(matrix), np.zeros(len(matrix)))


@each_kind
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_noise_below_zero_is_zero(kind, form, matrix, build):
    matrix = matrix.astype(kind)
    matrix[1] = [0.9, 0.1, 1 - 0.9 - 0.1 if kind is np.float64 else -2e-8]
    assert matrix[1, 2] < 0
    problem = build(form(matrix), np.zeros(len(matrix)))
    kept = problem.classes[0].P if isinstance(problem, Hierarchy) else problem.P
    assert kept[[1]].indices.tolist() == [0, 1]


@pytest.mark.parametrize("style", [".6f", ".6g"])
@pytest.mark.parametrize("length", [3, 6, 7, 300, 7000, 70_000])
def test_a_row_printed_to_six_digits_is_accepted_whatever_its_length(length, style):
    for row in np.full(length, 1 / length), np.random.default_rng(0).dirichlet(np.ones(length)):
        printed = [float(format(p, style)) for p in row]
        kept = LMDP([printed], [0], np.zeros(length - 1)).P
        assert kept.sum() == pytest.approx(1, abs=1e-12)
        np.testing.assert_allclose(kept.toarray()[0], row, atol=1e-6)


@pytest.mark.parametrize(
    "row", [[0.333] * 3, [0.001] * 999, [1 / 7000] * 6999, [3, 1], [0.5, 0.49998]], ids=len
)
def test_a_row_beyond_rounding_is_refused_with_a_cure_that_works(row):
    P, rest = np.array([row]), ([0], np.zeros(len(row) - 1))
    with pytest.raises(ValueError, match=r"rescale.*P / P.sum\(axis=1\).reshape"):
        LMDP(P, *rest)
    for form in P, sparse.csr_array(P):
        assert LMDP(form / form.sum(axis=1).reshape(-1, 1), *rest).P.nnz == len(row)


@each_kind
def test_what_is_no_matrix_is_told_what_it_is_and_what_to_do(matrix, build):
    matrices = [sparse.csr_matrix(matrix)] * 4
    for given, message in [
        (np.array([matrix] * 4), r"\(actions, states, states\).*sum\(P\) / len\(P\)"),
        (matrices, "list of 4 sparse matrices.*no actions"),
        (np.array(matrices), "list of 4 sparse matrices"),
        (nx.cycle_graph(3), "is a graph.*to_scipy_sparse_array"),
        ({0: {0: [(1.0, 0, 0, False)]}}, "is a mapping.*from_gymnasium"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            build(given, np.zeros(len(matrix)))


@each_kind
def test_a_transposed_matrix_is_recognised(matrix, build):
    with pytest.raises(ValueError, match="its columns do"):
        build(matrix.T, np.zeros(len(matrix)))


@each_kind
def test_bad_rewards_shapes_and_types(matrix, build):
    zeros = np.zeros(len(matrix))
    for bad in np.nan, np.inf:
        with pytest.raises(ValueError, match=f"{bad} at state 1"):
            build(matrix, np.where(np.arange(len(matrix)) == 1, bad, 0))
    for rewards in 0, zeros[1:], zeros[:, None]:
        with pytest.raises(ValueError, match="must have shape"):
            build(matrix, rewards)
    for bad in [], [1.0], [[]], np.ones((1, 1, 1)), [[1], [0.5, 0.5]]:
        with pytest.raises(ValueError, match="must be a matrix|equal length"):
            build(bad, zeros)
    for bad in None, "P", matrix + 0j, sparse.csr_array(matrix + 0j):
        with pytest.raises(TypeError, match="real numbers"):
            build(bad, zeros)


@each_kind
@pytest.mark.parametrize("eta", [0, -1, np.nan, np.inf, "1", None, True])
def test_bad_eta(eta, matrix, build):
    with pytest.raises(ValueError if type(eta) in (int, float) else TypeError, match="eta"):
        build(matrix, np.zeros(len(matrix)), eta=eta)


def test_the_two_kinds_are_not_confused():
    with pytest.raises(ValueError, match="square"):
        ALMDP(P[:2], [0, 0])
    with pytest.raises(ValueError, match="use ALMDP"):
        LMDP(P, [0, 0, 0], [])
    with pytest.raises(ValueError, match="terminal_rewards must have shape"):
        LMDP(P[:2], [0, 0], [0, 0])
    with pytest.raises(ValueError, match="terminal_rewards is nan at state 2"):
        LMDP(P[:2], [0, 0], [np.nan])


def test_the_first_exit_reduction_has_the_same_values_only_at_the_gain():
    problem = random_problem(0, False, eta=0.5)
    gain, z = dense(problem, reference=4)
    np.testing.assert_allclose(solve(problem.first_exit(gain, 4)).z[:-1], np.delete(z, 4))
    assert np.all(solve(problem.first_exit(gain + 0.1, 4)).z[:-1] < np.delete(z, 4))

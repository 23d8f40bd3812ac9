import numpy as np
import pytest
from oracles import assert_certified, dense, line, normalised, random_problem, ring, shuffled
from scipy import sparse

from halmdp import ALMDP, LMDP, decompose, decomposition, solve
from halmdp.domains import nroom, taxi

pytestmark = pytest.mark.filterwarnings("error")


def faithful(flat, labels):
    """Decompose, and check that the result is the same problem with the same partition."""
    hierarchy = decompose(flat, labels)
    again = hierarchy.flatten()
    assert np.array_equal(again.P.indptr, flat.P.indptr)
    assert np.array_equal(again.P.indices, flat.P.indices)
    np.testing.assert_allclose(again.P.data, flat.P.data, rtol=1e-14)
    assert np.array_equal(again.rewards, flat.rewards)
    assert np.array_equal(hierarchy.labels < 0, labels < 0)
    assert len(set(zip(hierarchy.labels, labels, strict=True))) == len(set(labels))
    assert hierarchy.n_subtasks == len(set(labels) - {-1})
    source, target = flat.P.nonzero()
    everywhere = np.append(labels, np.full(flat.n_terminals, -1))
    leaves = (labels[source] >= 0) & (labels[source] != everywhere[target])
    assert np.array_equal(hierarchy.exits, np.unique(target[leaves]))
    return hierarchy


WORLDS = [
    *(nroom(rooms, k) for rooms, k in [((1, 1), 5), ((4, 5), 1), ((1, 7), 3), ((8, 8), 5)]),
    *(nroom((3, 2), k, goal_cell=(k // 2, k // 2)) for k in (3, 5, 41)),
    nroom((3, 3), 5, goal_cell=(0, 2), restart="corner"),
    *(taxi(k) for k in (2, 3, 4, 5, 10, 31)),
]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("world", WORLDS, ids=repr)
def test_one_class_in_the_shuffled_domains(world, dtype):
    flat, labels, order = shuffled(world.flatten(), world.labels, seed=0)
    hierarchy = faithful(ALMDP(flat.P.astype(dtype), flat.rewards), labels)
    assert hierarchy.n_classes == 1
    found = solve(hierarchy, reference=np.argmax(order == world.reference))
    np.testing.assert_allclose(
        found.v, solve(world).v[order], atol=1e-8 if dtype is np.float64 else 1e-3
    )


def side_by_side(graphs):
    """One subtask a graph. Each vertex moves to a neighbour, or to the one terminal."""
    A = sparse.block_diag(graphs)
    n, sizes = A.shape[0], [graph.shape[0] for graph in graphs]
    flat = LMDP(normalised(sparse.hstack([A, np.ones((n, 1))])), -np.ones(n), [0])
    return shuffled(flat, np.repeat(np.arange(len(graphs)), sizes), seed=0)[:2]


def tree(parents):
    n = len(parents) + 1
    A = sparse.coo_array((np.ones(n - 1), (parents, np.arange(1, n))), shape=(n, n))
    return A + A.T


def torus(moves):
    """The graph on 4 by 4 cells, wrapped round, that joins cells one of `moves` apart."""
    A = sum(np.kron(np.roll(np.eye(4), i, 0), np.roll(np.eye(4), j, 0)) for i, j in moves)
    return sparse.csr_array(A + A.T > 0, dtype=float)


SYMMETRIC = {
    "corridor": line(3000),
    "ring": ring(1000) + ring(1000).T,
    "star": tree(np.zeros(2000, dtype=int)),
    "spider": tree(np.where(np.arange(1500) % 3, np.arange(1500), 0)),
    "binary tree": tree(np.arange(2046) // 2),
    "clique": sparse.csr_array(np.ones((120, 120))),
    "torus": torus([(0, 1), (1, 0)]),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_copies_of_a_symmetric_graph_match(name):
    assert faithful(*side_by_side([SYMMETRIC[name]] * 3)).n_classes == 1


def test_graphs_that_colour_refinement_confuses_do_not_match():
    hexagon, triangles = ring(6), sparse.block_diag([ring(3)] * 2)
    assert faithful(*side_by_side([A + A.T for A in (hexagon, triangles)])).n_classes == 2
    # Strongly regular with the same parameters: alike even after one vertex is singled out.
    rook, shrikhande = torus([(0, 1), (0, 2), (1, 0), (2, 0)]), torus([(0, 1), (1, 0), (1, 1)])
    assert faithful(*side_by_side([rook, shrikhande])).n_classes == 2


def test_a_useless_hash_costs_matches_but_fakes_none(monkeypatch):
    monkeypatch.setattr(decomposition, "_mix", np.zeros_like)
    world = nroom((2, 2))
    assert faithful(*shuffled(world.flatten(), world.labels, seed=0)[:2]).n_classes > 1


@pytest.mark.parametrize(
    "probability, reward, n_classes",
    [(0, 0, 1), (1e-16, 0, 1), (0, -0.0, 1), (1e-14, 0, 2), (0, 1e-300, 2), (0, -np.inf, 2)],
)
def test_how_alike_two_subtasks_must_be(probability, reward, n_classes):
    P = [[0.3, 0, 0.7], [0, 0.3 + probability, 0.7 - probability]]
    assert faithful(LMDP(P, [0, reward], [0]), np.arange(2)).n_classes == n_classes


def test_small_differences_do_not_chain_up_into_a_false_match():
    stay = 0.3 + 1e-16 * np.arange(1000)
    flat = LMDP(np.column_stack([np.diag(stay), 1 - stay]), np.zeros(1000), [0])
    assert faithful(flat, np.arange(1000)).n_classes > 10


def test_terminals_must_correspond_one_to_one():
    together, apart = [[0, 0.5, 0.5, 0], [0.5, 0, 0.5, 0]], [[0, 0.5, 0.5, 0], [0.5, 0, 0, 0.5]]
    P = np.zeros((4, 6))
    P[:2, [0, 1, 4, 5]], P[2:, 2:] = together, apart
    assert faithful(LMDP(P, -np.ones(4), [0, 1]), np.array([0, 0, 1, 1])).n_classes == 2


@pytest.mark.parametrize("first_exit", [False, True])
def test_random_problems_with_random_partitions(first_exit):
    methods = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(1, 25))
        flat = random_problem(seed, first_exit, n, eta=rng.choice([0.01, 0.3, 1]), scale=0.5)
        labels = rng.integers(-(seed % 2), rng.integers(1, n + 1), n)
        gain, z = dense(flat)
        for problem in flat, faithful(flat, labels):
            solution = solve(problem)
            assert_certified(flat, solution)
            assert solution.gain == pytest.approx(gain, abs=1e-10)
            np.testing.assert_allclose(solution.z, z, rtol=1e-8)
        methods.append(solution.method)
    assert methods.count("hierarchical") > 75


def test_the_metadata_of_a_domain_are_kept():
    world = taxi(3)
    again = decompose(world, world.labels)
    assert (again.grid, again.start, again.reference) == (world.grid, world.start, world.reference)


@pytest.mark.parametrize(
    "labels, error, message",
    [
        ([0], ValueError, r"shape \(2,\)"),
        ([0, -2], ValueError, "got -2 at position 1"),
        ([0, 0.5], ValueError, "got 0.5 at position 1"),
        ([0, np.nan], ValueError, "got nan at position 1"),
        ([0, 1e30], ValueError, "at position 1"),
        (["a", "b"], TypeError, "real numbers"),
        ([True, False], TypeError, "booleans"),
    ],
)
def test_bad_labels(labels, error, message):
    with pytest.raises(error, match=message):
        decompose(ALMDP(ring(2), [0, 0]), labels)

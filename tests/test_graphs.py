import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from halmdp._support.graphs import can_reach, closed_regions, distances, regions


@pytest.mark.parametrize("seed", range(20))
def test_against_the_transitive_closure(seed):
    rng, n = np.random.default_rng(seed), 10
    tails, heads = rng.integers(0, n, (2, seed))
    A = np.zeros((n, n))
    A[tails, heads] = 1
    path = A @ np.linalg.matrix_power(A + np.eye(n), n) > 0
    cyclic, targets = path.diagonal(), rng.random(n) < 0.2
    assert np.array_equal(can_reach(targets, tails, heads), targets | (path @ targets))
    sources = np.flatnonzero(targets)
    nearest = csgraph.floyd_warshall(A)[sources].min(axis=0, initial=np.inf)
    assert np.array_equal(distances(sparse.csr_array(A), sources), nearest)
    label = regions(n, tails, heads)
    assert np.array_equal((label == label[:, None]) & (label >= 0), path & path.T)
    live, closed = closed_regions(n, tails, heads)
    assert np.array_equal(live, path @ cyclic)
    assert np.array_equal(closed >= 0, cyclic & ~((path & ~path.T) @ live))

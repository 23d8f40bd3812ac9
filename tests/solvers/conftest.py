import numpy as np
import pytest
from oracles import random_hierarchy


def solvable(world):
    """Whether every state can reach a terminal or, without terminals, every state."""
    n, P = world.n_states, world.flatten().P.toarray()
    paths = np.linalg.matrix_power(np.eye(n) + P[:, :n], n)
    return (paths @ P[:, n:]).any(axis=1).all() if world.n_terminals else paths.all()


SEEDS = [seed for seed in range(60) if solvable(random_hierarchy(seed))]


@pytest.fixture(params=SEEDS)
def odd_world(request):
    """A random hierarchy, first-exit or average-reward, whose values are all finite."""
    return random_hierarchy(request.param)

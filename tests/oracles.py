"""Slow, plain ways to the right answer, and problems to try them on. None uses the solvers."""

import mpmath
import numpy as np
from scipy import sparse

import halmdp


def normalised(A):
    A = sparse.csr_array(A, dtype=float)
    return sparse.diags_array(1 / A.sum(axis=1)) @ A


def line(n, stay=1.0):
    """The adjacency matrix of a corridor."""
    return sparse.diags_array([1.0, stay, 1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def ring(n):
    return sparse.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))


def square(k):
    return sparse.kron(line(k, 0), sparse.eye_array(k)) + sparse.kron(sparse.eye_array(k), line(k))


def random_problem(seed, first_exit, n=12, eta=1.0, scale=1.0):
    """A sparse problem whose states all communicate, or all reach its three terminals."""
    rng = np.random.default_rng(seed)
    A = rng.random((n, n + 3 * first_exit))
    A *= rng.random(A.shape) < 2 / n
    A[np.arange(n), (np.arange(n) + 1) % (n + first_exit)] += 0.2
    rewards = scale * rng.normal(size=n)
    if first_exit:
        return halmdp.LMDP(normalised(A), -abs(rewards), scale * rng.normal(size=3), eta)
    return halmdp.ALMDP(normalised(A), rewards, eta)


def shuffled(problem, labels, seed):
    """Renumber the states, terminals and labels. New state i is old state ``order[i]``."""
    rng, n = np.random.default_rng(seed), problem.n_states
    order = rng.permutation(n)
    labels = np.append(3 * rng.permutation(labels.max() + 1), -1)[labels[order]]
    ends = rng.permutation(problem.n_terminals)
    P, rewards = problem.P[order][:, np.append(order, n + ends)], problem.rewards[order]
    if problem.n_terminals:
        return halmdp.LMDP(P, rewards, problem.terminal_rewards[ends], problem.eta), labels, order
    return halmdp.ALMDP(P, rewards, problem.eta), labels, order


def dense(problem, reference=0):
    """Return the gain (None for a first-exit problem) and z, by dense linear algebra."""
    n, eta = problem.n_states, problem.eta
    RP = np.exp(eta * problem.rewards)[:, None] * problem.P.toarray()
    if problem.n_terminals:
        ends = np.exp(eta * problem.terminal_rewards)
        return None, np.append(np.linalg.solve(np.eye(n) - RP[:, :n], RP[:, n:] @ ends), ends)
    roots, vectors = np.linalg.eig(RP)
    z = vectors[:, roots.real.argmax()].real
    return np.log(roots.real.max()) / eta, z / z[reference]


def precise(problem, digits=60):
    """Return the gain and v, with v = 0 at state 0, in arbitrary precision."""
    n = problem.n_states
    with mpmath.workdps(digits):
        eta, P = mpmath.mpf(problem.eta), mpmath.matrix(problem.P.toarray())
        RP = mpmath.diag([mpmath.exp(eta * r) for r in problem.rewards.tolist()]) * P
        if problem.n_terminals:
            ends = mpmath.matrix([mpmath.exp(eta * r) for r in problem.terminal_rewards.tolist()])
            gain, z = None, [*mpmath.lu_solve(mpmath.eye(n) - RP[:, :n], RP[:, n:] * ends), *ends]
        else:
            roots, vectors = mpmath.eig(RP)
            best = max(range(n), key=lambda i: mpmath.re(roots[i]))
            gain = float(mpmath.log(mpmath.re(roots[best])) / eta)
            z = [mpmath.re(x / vectors[0, best]) for x in vectors[:, best]]
        return gain, np.array([float(mpmath.log(x) / eta) for x in z])


def backup(problem, v):
    """Return T(v), in extended precision where the platform has it."""
    P, v = problem.P, np.asarray(v, dtype=np.longdouble)
    terms = np.log(P.data.astype(np.longdouble)) + problem.eta * v[P.indices]
    return problem.rewards + np.logaddexp.reduceat(terms, P.indptr[:-1]) / problem.eta


def assert_certified(flat, solution, tol=1e-10):
    """Check a solution against the flat problem, and check what it says about itself."""
    v, n = solution.v, flat.n_states
    assert not np.isnan(v).any() and v.max() < np.inf
    ahead, live = backup(flat, v), v[:n] > -np.inf
    assert np.array_equal(ahead > -np.inf, live)
    gaps = ahead[live] - v[:n][live]
    sizes = np.abs(np.append(v, flat.rewards))
    scale = sizes[sizes < np.inf].max(initial=0)
    residual = np.abs(gaps - (solution.gain or 0)).max(initial=0)
    assert residual <= max(tol, 2e-15 * scale)
    # Without extended precision this oracle rounds as much as the solver does.
    noise = 4 * np.finfo(np.longdouble).eps * (scale + 4 / flat.eta)
    # A flat residual is measured in float64; a hierarchy's is a bound.
    slack = 0 if solution.method == "hierarchical" else 1e-15 * (scale + 4 / flat.eta)
    assert residual <= solution.residual + slack + noise
    if flat.n_terminals:
        assert solution.gain is None and solution.gain_bounds is None
        np.testing.assert_allclose(v[n:], flat.terminal_rewards, rtol=1e-15)
    else:
        low, high = solution.gain_bounds
        assert low - noise <= gaps.min() and gaps.max() <= high + noise
        assert low <= solution.gain <= high
        assert v[solution.reference] == 0


def from_successors(successors, rewards, eta):
    """Build a problem that moves uniformly, from dicts keyed by any names for the states."""
    number = {name: i for i, name in enumerate(successors)}
    P = np.zeros((len(number), len(number)))
    for name, ahead in successors.items():
        P[number[name], [number[other] for other in ahead]] = 1 / len(ahead)
    return halmdp.ALMDP(P, [rewards[name] for name in number], eta)


def errands(stages, length, prize):
    """A ring of corridors. Each ends at a dear hub that can lead to itself, and a way on."""
    cells, n = stages * length, stages * (length + 2)
    A, rewards = np.zeros((n, n)), np.full(n, -1.0)
    for stage in range(stages):
        first, dear, onward = stage * length, cells + 2 * stage, cells + 2 * stage + 1
        for cell in range(length):
            np.add.at(A[first + cell], first + np.clip(cell + np.arange(-1, 2), 0, length - 1), 1)
        A[first + length - 1, [dear, onward]] = A[dear, [first + length - 1, dear, onward]] = 1
        A[onward, (first + length) % cells], rewards[dear] = 1, -10
    rewards[-1] = prize
    labels = np.append(np.repeat(np.arange(stages), length), np.full(2 * stages, -1))
    return halmdp.decompose(halmdp.ALMDP(normalised(A), rewards), labels)


def random_hierarchy(seed):
    """Shared classes, with terminals that are unused, repeated or lead back into their subtask."""
    rng = np.random.default_rng(seed)

    def rows(n, m):
        A = rng.random((n, m)) * (rng.random((n, m)) < 0.6)
        A[np.arange(n), rng.integers(0, m, n)] += 0.1
        return normalised(A).toarray()

    n_classes, n_hubs, n_terminals = rng.integers(1, 4), rng.integers(1, 3), 2 * (seed % 2)
    sizes, widths = rng.integers(1, 5, (2, n_classes))
    of = np.append(np.arange(n_classes), rng.integers(0, n_classes, 3))
    n = sizes[of].sum() + n_hubs
    terminals = rng.integers(0, n + n_terminals, (len(of), widths.max()))
    terminals[::2, 0] = n - 1 + n_terminals
    terminals[np.arange(widths.max()) >= widths[of, None]] = -1
    return halmdp.Hierarchy(
        [halmdp.Block(rows(k, k + m), -rng.random(k)) for k, m in zip(sizes, widths, strict=True)],
        of,
        terminals,
        hubs=halmdp.Block(rows(n_hubs, n + n_terminals + 1), -rng.random(n_hubs)),
        restart=halmdp.Restart(rows(1, len(of))[0], [rows(1, k)[0] for k in sizes]),
        terminal_rewards=rng.normal(size=2) if n_terminals else None,
        order=rng.permutation(n),
        eta=rng.choice([0.1, 1, 2]),
    )


def communicating_hierarchy(seed, mixed=False):
    """Three classes, two live hubs, a restart and a dead state; the live states communicate.

    With `mixed`, the states are shuffled, and a hub both restarts and has moves of its own.
    """
    rng = np.random.default_rng(seed)
    sizes, of = rng.integers(2, 5, 3), np.array([0, 1, 2, 0, 1])
    first = np.append(0, np.cumsum(sizes[of]))
    n = first[-1]  # the hubs are n, n + 1 and the dead n + 2

    def rows(needed):
        return normalised(
            (needed | (rng.random(needed.shape) < 0.25)) * (0.2 + rng.random(needed.shape))
        )

    classes = []
    for size in sizes:
        needed = np.eye(size, size + 2, 1, dtype=bool)  # a path to the first terminal
        needed[rng.integers(size), -1] = True
        classes.append(halmdp.Block(rows(needed), -rng.random(size)))
    classes[0].rewards[-1] += rng.random()
    terminals = np.column_stack([first[1:], rng.integers(0, n + 2, 5)])
    terminals[3, 1] = n + 2
    hubs = np.zeros((3, n + 4))
    hubs[0, [n + 1, n + 2, rng.integers(n)]] = hubs[1, -1] = hubs[2, n + 2] = 1
    hubs[0, -1] = mixed
    return halmdp.Hierarchy(
        classes,
        of,
        terminals,
        hubs=halmdp.Block(normalised(hubs), [-rng.random(), rng.normal(), -np.inf]),
        restart=halmdp.Restart(rng.dirichlet([3] * 5), [rng.dirichlet([3] * k) for k in sizes]),
        order=rng.permutation(n + 3) if mixed else None,
        eta=rng.choice([0.5, 1, 2]),
    )

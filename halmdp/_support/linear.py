"""Sparse LU of ``shift * I - A`` for a non-negative A whose pattern stays while its entries change.

If `shift` exceeds the spectral radius of A, this is an M-matrix: it needs no pivoting, so one
fill-reducing order serves every factorisation, and positive input gives positive output.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, spilu, splu

from ..errors import TooLargeError
from .checks import Floats, Ints, row_numbers

Solve = Callable[[Floats], Floats]
DISCOUNT = 1e-13  # enough to keep I - policy regular in float64
# No pivoting, and no grouping of columns, which costs more than it saves on matrices this sparse.
_OPTIONS = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
_DENSE = 10  # times the root of n: the degree from which COLAMD, too, calls a row dense
_CROWDED = 100  # entries in a column, beyond which COLAMD alone can fill in without limit
_TWO_WAY = 0.7  # the share of edges with a reverse from which minimum degree orders better


def _fill_reducing_order(n: int, rows: Ints, columns: Ints) -> Ints:
    """Order the unknowns by minimum degree, with dense ones, such as a restart, last."""
    degree = np.bincount(rows, minlength=n) + np.bincount(columns, minlength=n)
    dense = degree > _DENSE * np.sqrt(n)
    keep = ~(dense[rows] | dense[columns])
    pattern = _transposed(n, rows[keep], columns[keep], np.ones(keep.sum()), 10.0 * degree + 1)
    # Grids have two-way edges. Exit systems mostly do not, and COLAMD fills them in far less.
    two_way = pattern.multiply(pattern.T).nnz - n > _TWO_WAY * (pattern.nnz - n)
    # SciPy shows SuperLU's ordering only through a factorisation; this one drops all its work.
    ordering = "MMD_AT_PLUS_A" if two_way else "COLAMD"
    probe = _superlu(spilu, pattern, drop_tol=1, fill_factor=1, permc_spec=ordering)
    return np.argsort(probe.perm_c + n * dense)


class Factoriser:
    """Factors ``shift * I - A``, where A has an entry (or several) at each (row, column)."""

    def __init__(self, n: int, rows: Ints, columns: Ints) -> None:
        self._order = _fill_reducing_order(n, rows, columns)
        self._rank = rank = np.argsort(self._order)
        self._rows, self._columns = rank[rows], rank[columns]

    def factor(self, entries: Floats, shift: float) -> Solve:
        """Return a function that solves the system, with NaN if it is singular."""
        n = len(self._rank)
        matrix = _transposed(n, self._rows, self._columns, -entries, np.full(n, shift))
        solve = _factor(matrix, permc_spec="NATURAL")
        return lambda b: solve(b[self._order])[self._rank]


def factor_once(A: sparse.csr_array) -> Solve:
    """Factor ``I - A``, in half the time that a `Factoriser` takes to order and factor it."""
    if np.bincount(A.indices).max() > _CROWDED:
        return Factoriser(A.shape[0], row_numbers(A), A.indices.astype(np.int64)).factor(A.data, 1)
    return _factor((sparse.eye_array(A.shape[0], format="csr") - A).T, options={})


def _factor(transposed: sparse.csc_array, **options: object) -> Solve:
    try:
        lu = _superlu(splu, transposed, **options)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        return lambda b: np.full(b.shape, np.nan)
    return lambda b: lu.solve(b, trans="T")


def _transposed(
    n: int, rows: Ints, columns: Ints, entries: Floats, diagonal: Floats
) -> sparse.csc_array:
    """Build the transpose: SuperLU is far quicker with a dense column than with a dense row."""
    where = [np.concatenate([x, np.arange(n)], dtype=np.int32) for x in (columns, rows)]
    return sparse.csc_array((np.append(entries, diagonal), where), shape=(n, n))


def _superlu(lu: Callable[..., SuperLU], matrix: sparse.csc_array, **options: object) -> SuperLU:
    """Call SuperLU, and say why if it cannot allocate, which it reports in several ways."""
    try:
        return lu(matrix, **_OPTIONS | options)
    except (MemoryError, RuntimeError, SystemError) as error:
        if isinstance(error, RuntimeError) and "alloc" not in str(error).lower():
            raise
        raise TooLargeError(
            f"the factors of a matrix of {matrix.shape[0]:,} rows and {matrix.nnz:,} entries do "
            "not fit in memory, or in SuperLU, which takes about 70 million entries at most; "
            "a hierarchy with few exits needs far smaller ones"
        ) from error

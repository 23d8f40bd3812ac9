"""Turn input as people give it into clean arrays, or say what is wrong with it."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]
"""An array of input, whose type is not yet known."""
States = Sequence[Hashable]
Held = TypeVar("Held")

_SLACK = 1e-5  # in the sum of a row: enough for float32, and for six significant digits
_DECIMALS = 6  # an entry with no more than these may have been rounded to them
_NOISE, _NOISE_32 = 1e-12, 1e-6  # how far below 0 arithmetic may leave an entry that is 0
_ACTIONS = (
    "An LMDP has no actions: it takes one matrix, the moves of a policy that costs nothing. For "
    "uniformly random actions that is `sum(P) / len(P)`, with one matrix per action; the agent "
    "then steers every move, which is not your MDP. halmdp.domains.from_gymnasium keeps actions"
)


def as_number(value: object, name: str) -> float:
    """Return a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def as_positive(value: object, name: str) -> float:
    """Return a finite float above zero."""
    if (number := as_number(value, name)) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return number


def as_deviation(value: object, name: str) -> float:
    """Return a standard deviation."""
    if (deviation := as_number(value, name)) < 0:
        raise ValueError(f"{name} is a standard deviation and cannot be negative: {value}")
    return deviation


def as_count(value: object, name: str, least: int = 1) -> int:
    """Return a whole number of at least `least`; `1e6` counts as one."""
    if (number := as_number(value, name)) % 1 or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}")
    return int(cast(float, value))  # not `number`, which would round a long seed


def as_choice(value: object, choices: Iterable[str], name: str) -> str:
    """Return `value` if it is one of `choices`, and otherwise suggest the nearest."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        near = difflib.get_close_matches(str(value), choices, n=1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise ValueError(f"{name} must be one of {choices}, not {value!r}{hint}")
    return value


def as_real_array(values: object, name: str) -> Array:
    """Return a dense array of real numbers, in the type that it came in."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length") from None
    if array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat):
        return array.astype(np.float64)  # pandas' nullable types come like this
    if array.dtype.kind not in "biuf":
        odd = (x for x in array.ravel()[:1000].tolist() if not isinstance(x, numbers.Real))
        raise TypeError(f"{name} must hold real numbers, not {next(odd, array.dtype)!r:.40}")
    return array


def as_indices(values: object, name: str, stop: float, start: int = 0) -> Ints:
    """Return whole numbers from `start` up to but excluding `stop`, in any shape."""
    array = as_real_array(values, name)
    if array.dtype.kind == "b":
        raise TypeError(f"{name} must hold whole numbers, not booleans")
    if (bad := ~is_index(array, stop, start)).any():
        where = f" at position {np.flatnonzero(bad)[0]}" if array.ndim else ""
        span = f"from {start} to {stop - 1}" if math.isfinite(stop) else f"of at least {start}"
        raise ValueError(f"{name}: expected a whole number {span}, got {array[bad][0]}{where}")
    return array.astype(np.int64)


def is_index(array: Array, stop: float, start: int = 0) -> Mask:
    """Tell which entries are whole numbers from `start` up to but excluding `stop`."""
    if array.dtype.kind not in "iuf":
        return np.zeros(array.shape, dtype=bool)
    inside = (array >= start) & (array < min(stop, 2.0**63))
    return inside & (array == np.floor(array)) if array.dtype.kind == "f" else inside


def as_distributions(P: Any, name: str = "P", states: States | None = None) -> sparse.csr_array:
    """Return a canonical, read-only float64 copy of `P` whose rows sum to 1, never densifying it.

    Errors call the rows and columns by the names in `states`.
    """
    P = _as_matrix(P, name)
    states, noise = states or range(max(P.shape)), _NOISE_32 if P.dtype == np.float32 else _NOISE
    entries = P.tocoo() if sparse.issparse(P) else sparse.coo_array(P.astype(np.float64))
    # Widen before duplicates are summed, so that they add up in float64.
    P = sparse.csr_array((entries.data.astype(np.float64), entries.coords), shape=P.shape)
    P.data[(P.data < 0) & (P.data >= -noise)] = 0
    P.eliminate_zeros()

    bad = np.flatnonzero(~((P.data > 0) & (P.data < np.inf)))
    if bad.size:
        raise ValueError(
            f"row {states[row_numbers(P)[bad[0]]]!r} of {name} has {P.data[bad[0]]} in column "
            f"{states[P.indices[bad[0]]]!r}; probabilities must be finite and not negative"
        )
    sums = P.sum(axis=1)
    bad = _far_from_one(P)
    if bad.size:
        hint = "to rescale counts or weights, divide each row by its sum: "
        hint += "`P / P.sum(axis=1).reshape(-1, 1)`, or in pandas `P.div(P.sum(axis=1), axis=0)`"
        if P.shape[1] <= P.nnz and not _far_from_one(P.T.tocsr()).size:
            hint = "its columns do, so pass the transpose, `P.T`"
        elif sums[bad[0]] == 0:
            hint = "every state needs a successor, if only itself, and a terminal state has no row"
        raise ValueError(
            f"row {states[bad[0]]!r} of {name} sums to {sums[bad[0]]:.9g}, not 1; {hint}"
        )
    P.data /= np.repeat(sums, np.diff(P.indptr))
    return frozen(P)


def _as_matrix(P: Any, name: str) -> Array | sparse.sparray:
    """Return a dense or sparse matrix of real numbers, or say what else `P` is."""
    if hasattr(P, "nodes") and hasattr(P, "edges"):
        raise TypeError(
            f"{name} is a graph, not a matrix. Take `networkx.to_pandas_adjacency(P)`, whose "
            "states are named after the nodes, or for a large graph `networkx.to_scipy_sparse_array"
            "(P, sorted(P))`, which numbers them in sorted order; then divide each row by its sum"
        )
    if isinstance(P, Mapping) and not sparse.issparse(P):
        raise TypeError(
            f"{name} is a mapping, not a matrix. If it holds a dict of probabilities for each "
            'state, pass `pandas.DataFrame.from_dict(P, orient="index").reindex(list(P))`; if it '
            "is the table of an environment, use halmdp.domains.from_gymnasium"
        )
    listed = isinstance(P, list | tuple) or (isinstance(P, np.ndarray) and P.shape == (P.size,))
    if listed and len(P) and sparse.issparse(P[0]):
        raise TypeError(
            f"{name} is a list of {len(P)} sparse matrices. If they are rows, join them with "
            f"`scipy.sparse.vstack(P)`. {_ACTIONS}"
        )
    if not sparse.issparse(P):
        P = as_real_array(P, name)
    elif P.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {P.dtype}")
    if P.ndim == 3:
        raise ValueError(
            f"{name} must be a matrix, but its shape {P.shape} is that of an MDP with actions, "
            f"such as (actions, states, states). {_ACTIONS}"
        )
    if P.ndim != 2 or 0 in P.shape:
        raise ValueError(f"{name} must be a matrix with at least one row, not of shape {P.shape}")
    return P


def _far_from_one(P: sparse.csr_array) -> Ints:
    """Return the rows whose sums differ from 1 by more than rounding can explain."""
    excess = np.abs(P.sum(axis=1) - 1) - _SLACK
    rows = np.flatnonzero(excess > 0)
    part = P[rows]
    rounded = np.isclose(part.data.clip(max=2).round(_DECIMALS), part.data, rtol=1e-7, atol=0)
    counts = np.bincount(row_numbers(part), rounded, minlength=len(rows))
    return rows[excess[rows] > counts * 0.5 / 10**_DECIMALS]


def frozen(value: Held) -> Held:
    """Make an array read-only, or those of a CSR matrix, a tuple or a dataclass, and return it."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, sparse.csr_array):
        frozen((value.data, value.indices, value.indptr))
    elif isinstance(value, tuple):
        for part in value:
            frozen(part)
    elif is_dataclass(value) and not isinstance(value, ReadOnly):  # which freezes its own
        frozen(tuple(vars(value).values()))
    return value


class ReadOnly:
    """An object that freezes its own arrays, and again in copies, where NumPy thaws them."""

    def __post_init__(self) -> None:
        frozen(tuple(vars(self).values()))

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({name: frozen(value) for name, value in state.items()})


def warn(message: str) -> None:
    """Warn at the line that called into the package, however deep this call is."""
    level = 1
    while sys._getframe(level).f_globals.get("__name__", "").startswith("halmdp."):
        level += 1
    warnings.warn(message, stacklevel=level + 1)


def some(labels: States) -> str:
    """Show the first few of some labels."""
    return ", ".join(map(repr, labels[:5])) + (", ..." if len(labels) > 5 else "")


def row_numbers(matrix: sparse.csr_array) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

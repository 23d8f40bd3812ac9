"""Read labels, and entries that pick states, by the rule of "Names and numbers" in book/api.md.

The states of a problem are given here as their names, or as a `range` if they have only numbers.
pandas is never imported.
"""

import re
import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from functools import cache, cached_property
from numbers import Real
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, sparray, spmatrix

from . import checks
from .checks import Array, Floats, Ints, States, some, warn

Vector = ArrayLike | Mapping[Any, float]
"""One number per state: in order, or labelled as a dict or a Series."""
Matrix: TypeAlias = ArrayLike | sparray | spmatrix
"""Passive dynamics: dense, sparse, or labelled as a DataFrame."""
_NUMBER = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *")


class Names(tuple[Hashable, ...]):
    """The names of some states, which are indexed once, when one is first looked up."""

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        """The place of each name, and of its `_key` unless two names share that."""
        places: dict[Hashable, int] = {}
        for i, key in enumerate(map(_key, self)):
            places[key] = -1 if key in places else i
        return places | {name: i for i, name in enumerate(self)}


def as_names(labels: Iterable[Hashable], what: str) -> Names:
    """Return labels as names, if none is repeated."""
    names = Names(labels.tolist() if hasattr(labels, "tolist") else labels)
    if repeated := [label for label, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} must name each state once, not repeat {some(repeated)}")
    return names


def _key(label: object) -> str | float:
    """Return what is left of a label after a CSV file: the number that it spells, or its text."""
    text = str(label)
    if not _NUMBER.fullmatch(text):
        return text
    return int(text) if text.strip(" +-").isdigit() else float(text)


def _find(labels: Iterable[Hashable], states: States) -> Ints:
    """Return the place of the state that each label names, or -1."""
    names = states if isinstance(states, Names | range) else Names(states)

    @cache
    def place(label: Hashable) -> int:
        key = _key(label)
        if isinstance(names, Names):
            return names._places.get(label, names._places.get(key, -1))
        whole = not isinstance(key, str) and key % 1 == 0
        return names.index(int(key)) if whole and int(key) in names else -1

    return np.fromiter(map(place, labels), np.int64)


def as_state(entry: object, name: str, states: States) -> int:
    """Return the number of the one state that `entry` names or numbers."""
    if not isinstance(entry, tuple) and as_entries(entry).ndim:
        raise ValueError(f"{name} must be one state, not {entry!r:.60}")
    return int(as_states(entry, name, states, unpack=False))


def as_states(entries: object, name: str, states: States, unpack: bool = True) -> Ints:
    """Return the numbers of the states that `entries` name or number, in the same shape.

    A tuple is one name, and if `unpack` is set it may also be several entries.
    """
    labels = as_entries(entries)
    if isinstance(entries, tuple) and (not unpack or _find([entries], states)[0] >= 0):
        labels = as_entries([entries]).reshape(())
    found = find_states(labels, name, states, unpack)
    is_mask = labels.dtype == bool and not isinstance(states[0], bool)
    if is_mask or (isinstance(states, range) and (found < 0).any()):
        checks.as_indices(entries, name, len(states))  # this says what is wrong
    if (found < 0).any():
        raise ValueError(f"{name} has {labels[found < 0].item(0)!r}, {no_state(states)}")
    return found


def as_entries(values: Any) -> Array:
    """Return an array of numbers if all entries are numbers, and else of objects, tuples whole."""
    if isinstance(values, list | tuple) and any(isinstance(x, tuple) for x in values):
        return np.fromiter(values, object)
    if (array := np.asarray(values)).dtype.kind in "biuf":
        return array
    array = np.asarray(values, dtype=object)
    return np.array(array.tolist()) if all(isinstance(x, Real) for x in array.flat) else array


def find_states(labels: Array, name: str, states: States, unpack: bool = False) -> Ints:
    """Try some entries as numbers, with any tuples unpacked if asked, and as names.

    Return the reading that fits, or else the closer one, with -1 for each entry that is no state.
    """
    numbers = labels
    if unpack and labels.dtype == object:
        numbers = as_entries(np.array(labels.tolist(), dtype=object))
    if not (fits := checks.is_index(numbers, len(states))).all():
        named = _find(labels.ravel().tolist(), states).reshape(labels.shape)
        by_number = numbers is labels and fits.sum() > np.sum(named >= 0)
        return np.where(fits, 0, -1) if by_number else named
    if not isinstance(states, range) and (_find(labels.flat[:1].tolist(), states) >= 0).all():
        distinct = labels.ravel() if labels.dtype == object else np.unique(labels)
        named = _find(distinct.tolist(), states)
        if (named >= 0).all() and (differ := np.flatnonzero(named != distinct)).size:
            x = distinct.tolist()[differ[0]]
            warn(
                f"{name} has two readings: {x!r} is the name of state {named[differ[0]]}, but is "
                f"read as the number of {some([states[int(i)] for i in np.ravel(x)])}. Text is "
                "always a name, so give each entry x as `str(x)` if it is a name, or as "
                "`str(problem.names[x])` if it is a number"
            )
    return numbers.astype(np.int64, copy=False)


def no_state(states: States) -> str:
    """Return the end of a message about an entry that picks no state."""
    names = "" if isinstance(states, range) else f"named {some(states)} or else all "
    return f"which is not a state: they are {names}numbered from 0 to {len(states) - 1}"


def read_dynamics(P: Matrix, name: str, ends: Vector | None) -> tuple[csr_array, Names | None]:
    """Return checked dynamics, and the names of a table's states: its rows, then other columns.

    `ends` has an entry for each terminal, if their number is known.
    """
    if not _is_pandas(P, "DataFrame"):
        return checks.as_distributions(_unlabelled(P, name), name), None
    if all(unset := [_is_default(axis) for axis in P.axes]):
        return checks.as_distributions(aligned(P, name, *map(range, P.shape)), name), None
    rows, columns = as_names(P.index, f"the rows of {name}"), P.columns.tolist()
    others = [column for column, i in zip(columns, _find(columns, rows), strict=True) if i < 0]
    # As from a CSV with a header: the labels of one axis are not the default ones of the other.
    fits = len(others) < len(columns) if ends is None else len(others) == size_of(ends)
    if any(unset) and not fits and len(columns) >= len(rows):
        given = columns if unset[0] else [*rows, *columns[len(rows) :]]
        read = read_dynamics(P.set_axis(given[: len(rows)]).set_axis(given, axis=1), name, None)
        without = f"the {'rows' if unset[0] else 'columns'} of {name} have no labels"
        warn(f"{without}, so they are taken to follow its other axis: {some(given)}")
        return read
    names = Names((*rows, *dict.fromkeys(others)))
    return checks.as_distributions(aligned(P, name, rows, names), name, names), names


def read_vector(values: Vector, name: str, states: States, P: Matrix | None = None) -> Floats:
    """Return a read-only copy with one entry for each of `states`: a real number or -inf.

    If `states` came from a table `P`, warn where a plain list may well be in another order.
    """
    vector = checks.as_real_array(aligned(values, name, states), name).astype(np.float64)
    if vector.shape != (len(states),):
        each = f": one entry for each of the states {some(states)}" if states else ""
        raise ValueError(f"{name} must have shape ({len(states)},), not {vector.shape}{each}")
    if (bad := np.flatnonzero(~(vector < np.inf))).size:
        raise ValueError(
            f"{name} is {vector[bad[0]]} at state {states[bad[0]]!r}; "
            "it must be finite, or -inf for a dead state"
        )
    labelled = isinstance(values, Mapping) or _is_pandas(values, "Series")
    if _is_pandas(P, "DataFrame") and not labelled and len(states) > 1:
        keys = [label if isinstance(label, Real) else _key(label) for label in states]
        numbered = not any(isinstance(key, str) for key in keys)
        # pivot, crosstab and unstack show in the name that they give to the axis that they make.
        if keys != sorted(keys) if numbered else P.columns.name is not None:
            why = "not by number" if numbered else "which pivot, crosstab and unstack sort"
            warn(
                f"{name} has no labels, so it is read in the order of P, {why}: {some(states)}; "
                "give a Series or a dict to have it matched by label"
            )
    return checks.frozen(vector)


def size_of(values: Vector) -> int:
    """Return the number of entries in a vector that is yet to be read."""
    return len(values) if isinstance(values, Mapping) else int(np.size(values))


def aligned(values: Any, name: str, rows: States, columns: States | None = None) -> Any:
    """Return a Series, a mapping or a DataFrame as an array in order, and other input as it is.

    An entry or a column that a table lacks is 0, as in the tables that ``pivot`` makes. The rows of
    dynamics must still sum to 1, so nothing else can have been meant.
    """
    if isinstance(values, Mapping) and columns is None:
        where = _match(list(values), Names(rows), f"the keys of {name}")
        return checks.as_real_array(list(values.values()), name)[np.argsort(where)]
    if not _is_pandas(values, "Series", "DataFrame"):
        return _unlabelled(values, name)
    array = np.asarray(values)
    if array.dtype == object:
        array = values.astype(object).where(values.notna(), np.nan).to_numpy()
    places = [_match(values.index.tolist(), rows, f"the index of {name}")]
    array = checks.as_real_array(array, name)[np.argsort(places[0])]
    if columns is not None and array.ndim == 2:
        places.append(_match(values.columns.tolist(), columns, f"the columns of {name}", axis=1))
        given, array = array, np.zeros((len(rows), len(columns)), array.dtype)
        array[:, places[1]] = np.where(np.isnan(given), 0, given)
    moved = any((where != np.arange(len(where))).any() for where in places)
    if moved and any(unset := [_is_default(axis) for axis in values.axes]):
        axis, order = unset.index(True), rows if all(unset) else values.axes[unset.index(False)]
        warn(
            f"{name} has two readings: the labels 0, 1, ... of its {('rows', 'columns')[axis]} are "
            f"matched as names, but may be pandas' default for {some(list(order))} in that order. "
            f'Say which with `.rename_axis("state", axis={axis})` if they are names, or else with '
            f"`.set_axis(names, axis={axis})`"
        )
    return array


def _is_pandas(values: object, *kinds: str) -> TypeGuard[Any]:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, tuple(getattr(pandas, k) for k in kinds))


def _is_default(axis: object) -> bool:
    """Tell whether an axis is just what pandas makes for want of labels."""
    return _is_pandas(axis, "RangeIndex") and (axis.name, axis.start, axis.step) == (None, 0, 1)


def _unlabelled(values: object, name: str) -> object:
    """Return `values`, unless they have labels that NumPy would drop."""
    if isinstance(values, list | tuple) and values and _is_pandas(values[0], "Series"):
        raise TypeError(f"{name} is a list of Series; join them with `pandas.DataFrame(P, names)`")
    if hasattr(values, "columns") or hasattr(values, "dims"):  # Polars, Arrow, xarray
        raise TypeError(
            f"{name} is a {type(values).__name__} whose labels cannot be read; convert it to "
            "pandas to have them matched, or to NumPy if its order is that of the states"
        )
    return values


def _match(labels: States, states: States, what: str, axis: int = 0) -> Ints:
    """Return the place of each label among `states`. Only columns may leave some out."""
    keys, counted = list(map(_key, labels)), list(range(len(labels)))
    if isinstance(states, range):
        # A shuffled 0, 1, 2 may be the states' numbers, or only what sorting a table left behind.
        if len(labels) == len(states) and keys in (list(states), counted):
            return np.arange(len(states))
        raise ValueError(
            f"{what} has {len(labels)} labels ({some(labels)}), but these {len(states)} states "
            f"have no names, only the numbers {some(states)}; use `.to_numpy()` if the order is "
            f"right, `.sort_index(axis={axis}, key=pandas.to_numeric)` if the labels are those "
            "numbers, or a DataFrame for P"
        )
    where = _find(labels, states)
    unknown = [label for label, i in zip(labels, where, strict=True) if i < 0]
    counts = np.bincount(where[where >= 0], minlength=len(states))
    faults = {
        "unknown": unknown,
        "missing": [states[i] for i in np.flatnonzero(counts == 0).tolist() if unknown or not axis],
        "repeated": [states[i] for i in np.flatnonzero(counts > 1).tolist()],
    }
    if found := "; ".join(f"{fault}: {some(which)}" for fault, which in faults.items() if which):
        hint = "; label it, or use `.to_numpy()` if its order is right" if keys == counted else ""
        raise ValueError(f"{what} must match the states ({found}){hint}")
    return where

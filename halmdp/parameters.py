"""Check a notebook's parameters, accepting them as people type them.

papermill does not convert by annotation: ``1e6`` arrives as a float or as text, ``true`` as text
or as a bool, and a misspelt name only earns a warning. Each chapter therefore calls `check` in
the cell after its parameters, with one rule a parameter.
"""

import ast
import os
import re
from collections.abc import Callable, Collection, Iterable, MutableMapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ._support.checks import as_choice, as_count, as_number
from ._support.files import require_writable

__all__ = ["check", "count", "counts", "flag", "name", "names", "number", "path"]

SYNONYMS = {"steps": "samples", "samples": "steps"}
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0")
_Rule = Callable[[object], object]


def check(namespace: MutableMapping[str, Any], /, **rules: _Rule) -> None:
    """Convert each parameter in `namespace` in place, or stop and say what is wrong.

    A notebook that has one of ``steps`` and ``samples`` takes its value under either name.

    Parameters
    ----------
    namespace
        The notebook's ``globals()``.
    **rules
        A rule for every parameter: `number`, `count`, `counts`, `flag`, `name`, `names` or `path`.

    Raises
    ------
    ValueError
        If a name is misspelt or a value is impossible. The namespace is then left unchanged.

    Examples
    --------
    >>> settings = {"steps": "1e6", "rooms": "[3, 3]"}
    >>> check(settings, steps=count(), rooms=counts(length=2))
    >>> settings
    {'steps': 1000000, 'rooms': [3, 3]}
    """
    just_set = _names_just_set(namespace, rules)
    problems: list[str] = []
    values: dict[str, object] = {}
    for given in just_set:
        if given not in rules and SYNONYMS.get(given) not in rules:
            try:
                as_choice(given, rules, "the name")
            except ValueError as error:
                problems.append(f"There is no parameter {given!r}: {error}")
    for key, rule in rules.items():
        spellings = [key] if SYNONYMS.get(key, key) in rules else [key, SYNONYMS[key]]
        # What was just set comes before a default, and before a later variable of the same name.
        chosen = [spelling for spelling in spellings if spelling in just_set]
        chosen = chosen or [spelling for spelling in spellings if spelling in namespace][:1]
        if not chosen:
            problems.append(f"The parameter {key!r} is not set. Run the parameters cell first.")
        for given in chosen:
            try:
                value = rule(namespace[given])
                if values.setdefault(key, value) != value:
                    raise ValueError(f"it is another name for {key} = {values[key]}; give only one")
            except ValueError as error:
                problems.append(f"{given} = {namespace[given]!r}: {error}")
    if problems:
        raise ValueError("\n".join(problems))
    namespace.update(values)


def number(
    *, above: float | None = None, least: float | None = None, most: float | None = None
) -> Callable[[object], float]:
    """Return the rule for a finite real number, greater than `above` and in [`least`, `most`].

    Examples
    --------
    >>> number(above=0)("1e-2")
    0.01
    """

    def convert(value: object) -> float:
        result = _real(value)
        if above is not None and result <= above:
            raise ValueError(f"it must be above {above}")
        if least is not None and result < least:
            raise ValueError(f"it must be at least {least}")
        if most is not None and result > most:
            raise ValueError(f"it must be at most {most}")
        return result

    return convert


def count(*, least: int = 1, most: int | None = None, odd: bool = False) -> Callable[[object], int]:
    """Return the rule for a whole number in [`least`, `most`], which may have to be `odd`.

    Examples
    --------
    >>> count()(1e6)
    1000000
    """

    def convert(value: object) -> int:
        real = number(most=most)(value)
        result = as_count(int(real) if real.is_integer() else real, "it", least)
        if str(value).strip().isdecimal():
            result = int(str(value))  # a float would round a seed above 2**53
        if odd and result % 2 == 0:
            raise ValueError(f"it must be odd, such as {result + 1}")
        return result

    return convert


def counts(
    *, length: int | None = None, least: int = 1, most: int | None = None, odd: bool = False
) -> Callable[[object], list[int]]:
    """Return the rule for a list of whole numbers, each as in `count`.

    If the list must have a certain `length`, a single value stands for all its entries.

    Examples
    --------
    >>> counts()("10, 1e3"), counts(length=2)(4)
    ([10, 1000], [4, 4])
    """
    each = count(least=least, most=most, odd=odd)

    def convert(value: object) -> list[int]:
        if isinstance(value, str) and re.search(r",0\d\d\b", value):
            raise ValueError("commas separate the entries, so write 10000 or 1e4 for 10,000")
        result = [each(item) for item in _items(value)]
        if length is not None and len(result) == 1:
            result *= length
        if length is not None and len(result) != length:
            raise ValueError(f"it needs {length} entries, not {len(result)}")
        return result

    return convert


def flag() -> Callable[[object], bool]:
    """Return the rule for a switch: true or false, yes or no, on or off, 1 or 0.

    Examples
    --------
    >>> flag()("false")
    False
    """

    def convert(value: object) -> bool:
        if (word := str(value).strip().lower()) not in _YES + _NO:
            raise ValueError("it must be true or false")
        return word in _YES

    return convert


def name(choices: Iterable[str]) -> Callable[[object], str]:
    """Return the rule for one of `choices`, in either case.

    Examples
    --------
    >>> name(["loky", "threading"])("Loky")
    'loky'
    """
    known = {choice.lower(): choice for choice in choices}

    def convert(value: object) -> str:
        word = str(value).strip().strip("'\"")
        return known.get(word.lower()) or as_choice(word.lower(), known.values(), "it")

    return convert


def names(choices: Iterable[str]) -> Callable[[object], list[str]]:
    """Return the rule for a list of `choices`, none of them twice.

    Examples
    --------
    >>> names(["taxi-5", "taxi-8", "taxi-10"])("taxi-5,taxi-10")
    ['taxi-5', 'taxi-10']
    """
    each = name(choices)

    def convert(value: object) -> list[str]:
        result = [each(item) for item in _items(value)]
        for item in result:
            if result.count(item) > 1:
                raise ValueError(f"{item!r} is listed more than once")
        return result

    return convert


def path() -> Callable[[object], str]:
    """Return the rule for a file to write, or for the empty string, which stands for no file.

    A place that cannot be written is refused at once, rather than after the work. A relative
    path starts from the working folder, and ``~`` is the home folder.

    Examples
    --------
    >>> path()(None)
    ''
    """

    def convert(value: object) -> str:
        text = "" if value is None else os.path.expanduser(str(value).strip())
        if text.lower() in ("true", "false", "yes", "no") or text.endswith(("/", os.sep)):
            raise ValueError("it must be the name of a file, such as curves.csv, or empty for none")
        if text:
            require_writable(Path(text))
        return text

    return convert


def _names_just_set(namespace: MutableMapping[str, Any], known: Collection[str]) -> list[str]:
    """Return the names that the previous cell assigned, if that cell set the parameters.

    The namespace cannot tell a misspelt parameter from a variable of a later cell, so this reads
    IPython's input history. A cell sets the parameters if papermill injected it, or if it assigns
    every one of them.
    """
    history = namespace.get("_ih", [])
    source = history[-2] if len(history) > 1 else ""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return []
    assigned = []
    for statement in statements:
        if isinstance(statement, ast.Assign):
            assigned += [ast.unparse(target) for target in statement.targets]
        elif isinstance(statement, ast.AnnAssign):
            assigned.append(ast.unparse(statement.target))
        else:
            return []
    complete = all(key in assigned or SYNONYMS.get(key) in assigned for key in known)
    return assigned if complete or source.startswith("# Parameters\n") else []


def _real(value: Any) -> float:
    """Return a finite number, which may have been typed as text."""
    if not isinstance(value, bool):
        with suppress(OverflowError, TypeError, ValueError):
            return as_number(float(value), "it")
    raise ValueError("it must be a finite number, such as 3, 0.5 or 1e6")


def _items(value: object) -> Sequence[object]:
    """Split a list, its text or one bare value into entries."""
    if isinstance(value, str):
        items = re.findall(r"[^\s,'\"\[\]()]+", value)
    else:
        items = list(value) if isinstance(value, Iterable) else [value]
    if not items:
        raise ValueError("it needs at least one entry")
    return items

"""The cells of the CSV of curves: how `save` writes them, and how other programs write them again.

Each reader raises a `ValueError` that says what the cell should have been.
"""

import ast
import re
from contextlib import suppress
from functools import lru_cache
from unicodedata import is_normalized, normalize

KeyType = str | tuple["KeyType", ...]
TRUTHS = dict.fromkeys(["true", "wahr", "vrai", "verdadero"], True)
TRUTHS |= dict.fromkeys(["false", "falsch", "faux", "falso"], False)
_MISSING = {"", "na", "n/a", "#n/a"}
_CONVERTED = {*TRUTHS, *_MISSING, "t", "f", "nan", "null", "none", "inf", "infinity"}
_IN_FULL = 10**11  # a spreadsheet rounds a larger whole number when it saves it


def quoted(text: str) -> str:
    r"""Return text as a Python string, unless it is words that no program would run or convert.

    Examples
    --------
    >>> print(*map(quoted, ["taxi-5", "=1+1", "007", "NA", "a;=1"]))
    taxi-5 '=1+1' '007' 'NA' 'a\x3b=1'
    """
    literal = repr(text) if is_normalized("NFC", repr(text)) else ascii(text)
    literal = literal.replace(";", r"\x3b")  # in some locales it would begin another cell
    plain = text[:1].isalpha() and literal[1:-1] == text.strip().rstrip("'\"")
    return text if plain and text.lower() not in _CONVERTED else literal


def unquoted(cell: str) -> str:
    """Undo `quoted`."""
    cell = normalize("NFC", cell.strip())
    if quoted(cell) == cell:
        return cell
    with suppress(SyntaxError, ValueError):
        if isinstance(text := ast.literal_eval(cell), str):
            return text
    raise ValueError("save writes such text in quotes, so another program has changed it")


def real(cell: str) -> float:
    """Read a number, with a decimal point or a decimal comma."""
    text = cell.strip().lower().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    with suppress(ValueError):
        return float("nan" if text in _MISSING else text)
    raise ValueError("it must be a plain number, such as -0.25, 1e-3, inf or nan")


def integer(cell: str) -> int:
    """Read a whole number. pandas may write it as 12.0 and R as 1e+05, but 1.000 is in doubt."""
    with suppress(ValueError):
        return int(re.sub(r"[.,]00?$", "", cell.strip().replace("\N{MINUS SIGN}", "-")))
    if "e" in cell.lower() and real(cell).is_integer() and abs(real(cell)) < _IN_FULL:
        return int(real(cell))
    raise ValueError("it must be a whole number, with all its digits and no separator")


def count(cell: str) -> int:
    """Read a whole number that fits in an array."""
    if abs(number := integer(cell)) >= 2**63:
        raise ValueError("it is too large")
    return number


def truth(cell: str) -> bool:
    """Read True or False, in any case, as English, German, French and Spanish spreadsheets do."""
    if (word := cell.strip().lower()) not in TRUTHS:
        raise ValueError("it must be True or False")
    return TRUTHS[word]


@lru_cache
def key_type(cell: str) -> KeyType:
    """Read the type of a key, such as ``(str, (int,))``, as the names of its parts in tuples."""
    text = "".join(cell.lower().split())
    with suppress(SyntaxError, ValueError):
        if set(re.findall(r"[^(),]+", text)) <= PARTS.keys():
            return ast.literal_eval(re.sub(r"\w+", r"'\g<0>'", text))
    raise ValueError("it must be str, int, float, bool or a tuple of them")


PARTS = {"str": unquoted, "int": integer, "float": real, "bool": truth}

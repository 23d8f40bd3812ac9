"""Compile with Numba, and cache the result on disk wherever that works."""

import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Timer
from typing import Any, TypeVar, cast

from numba import njit as _njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
njit: Any = _njit  # its stubs do not know `_nrt`
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True}
_SILENCE = 1.5  # seconds of compiling, after which it says so


def inlined(function: Function) -> Function:
    """Compile a function into those that call it. It may not allocate."""
    return cast(Function, njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile a function that allocates nothing, and so can do without reference counting."""
    return _cached(function, _nrt=False)


def compiled_allocating(function: Function) -> Function:
    """Compile a function that makes arrays, lists or dictionaries."""
    return _cached(function, _nrt=True)


def _cached(function: Function, **options: bool) -> Function:
    # Numba watches only the function's own file, but it keys its cache by name too.
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent):08x}"
    dispatcher = njit(**_OPTIONS | options)(function)
    with suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = _Cache(function)
    compile_for = dispatcher._compile_for_args

    def announced(*arguments: object) -> object:
        timer = Timer(_SILENCE, _announce, [function.__name__.strip("_")])
        timer.start()
        try:
            return compile_for(*arguments)
        finally:
            timer.cancel()

    dispatcher._compile_for_args = announced  # called from Python, when there is no code yet
    return cast(Function, dispatcher)


def _announce(name: str) -> None:
    if not os.environ.get("TQDM_DISABLE"):  # which also hides the progress bars
        print(
            f"halmdp: compiling the loop '{name}', which takes a few seconds once", file=sys.stderr
        )


@cache
def _digest(folder: Path) -> int:
    """Return a checksum of a folder's modules and of this one, but not of an editor's files."""
    modules = [path for path in sorted(folder.glob("*.py")) if path.stem.isidentifier()]
    return zlib.crc32(b"".join(map(Path.read_bytes, [*modules, Path(__file__)])))


class _Cache(FunctionCache):
    """A cache that only ever saves time: what cannot be read or written is compiled again."""

    def load_overload(self, *key: Any) -> Any:
        try:
            return super().load_overload(*key)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):
            super().save_overload(*entry)

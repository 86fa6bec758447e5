"""Compile plain Python with numba, together with all that it calls, and keep the result on disk.

The functions stay ordinary ones, so that a PMU and a short run use them without loading numba,
which takes half a second.

Compiling takes several seconds the first time after an installation. For the controller
`stochastic`, a service and a `Pmu` do it at their start, so it counts against no deadline.
"""

import functools
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")


@functools.cache
def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """`function` as machine code. The first call after an installation takes some seconds."""
    reached = _reached(function, {})
    for each in reached:
        _register(each)

    def entry(*arguments: Any) -> Any:
        return function(*arguments)  # type: ignore[call-arg]

    # numba notices a change in this file alone, but it names the cache's files after the function.
    entry.__qualname__ = f"{function.__qualname__}_{_version(reached)}"
    return cast(Callable[P, R], cached(entry, nogil=True))


def cached(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    """`numba.njit`, with a cache on disk wherever one can be kept."""
    import numba

    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to.
        return cast(Callable[P, R], numba.njit(**options)(function))
    _forgive(dispatcher._cache)
    return cast(Callable[P, R], dispatcher)


def _forgive(cache: Any) -> None:
    """A power cut leaves empty or cut files, and a disk fills. numba would raise on either."""
    load, save = cache.load_overload, cache.save_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                cache.flush()  # An empty index, so that the code is compiled and kept again.
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    cache.load_overload, cache.save_overload = load_or_forget, save_if_possible


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    from numba.extending import register_jitable

    register_jitable(error_model="numpy", forceinline=True)(function)


def _named(function: Any) -> Iterator[Any]:
    """The globals and the closure's values that a function's code names."""
    known = function.__globals__
    yield from (known[name] for name in function.__code__.co_names if name in known)
    yield from (cell.cell_contents for cell in function.__closure__ or ())


def _reached(function: Any, found: dict[Any, None]) -> dict[Any, None]:
    """`function` and all that it calls, in an order that is the same in every process."""
    found[function] = None
    for value in _named(function):
        if inspect.isfunction(value) and value not in found:
            _reached(value, found)
    return found


def _version(functions: dict[Any, None]) -> str:
    """A digest of the functions' files, their constants, and the named tuples that they can see."""
    digest = hashlib.sha256()
    for name in dict.fromkeys(function.__module__ for function in functions):
        module = sys.modules[name]
        digest.update(Path(inspect.getfile(module)).read_bytes())
        for value in vars(module).values():
            if isinstance(constant := getattr(value, "_fields", value), int | float | tuple):
                digest.update(repr(constant).encode())
    return digest.hexdigest()[:16]

"""Compiled models, kept up to a limit in bytes. The least recently used go first."""

import threading
from collections.abc import Hashable
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse

from hessmpc_optimization.compile.build import build_model
from hessmpc_optimization.compile.compiled import Compiled, compile_model
from hessmpc_optimization.compile.reduced import Reduced, reduce_model
from hessmpc_optimization.model.problem import Mask
from hessmpc_optimization.model.site import Shape

MAX_BYTES = 64 * 2**20
ENTRY_BYTES = 16 * 2**10
"""An allowance for an entry's Python objects and its key."""


def _bytes_in(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        return sum(map(_bytes_in, value.values()))
    if isinstance(value, tuple):
        return sum(map(_bytes_in, value))
    return _bytes_in(vars(value)) if sparse.issparse(value) or is_dataclass(value) else 0


CACHE: LRUCache[Hashable, Any] = LRUCache(
    MAX_BYTES, getsizeof=lambda entry: ENTRY_BYTES + _bytes_in(entry)
)
_LOCK = threading.Lock()


@cached(CACHE, key=lambda key, shape: key, lock=_LOCK)
def compiled_model(key: Hashable, shape: Shape) -> Compiled:
    """The model of `shape`, whose `key()` is `key`."""
    return compile_model(build_model(shape))


def _pattern(key: Hashable, model: Compiled, switches: dict[str, Mask]) -> Hashable:
    return key, tuple(switches), np.packbits([*switches.values()] or 0).tobytes()


@cached(CACHE, key=_pattern, lock=_LOCK)
def reduced_model(key: Hashable, model: Compiled, switches: dict[str, Mask]) -> Reduced:
    """The `model` compiled under `key`, with only the rows that are switched on."""
    return reduce_model(model, switches)

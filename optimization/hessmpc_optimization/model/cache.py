"""Compiled models, kept up to a limit in bytes. The least recently used go first."""

import threading
from collections.abc import Hashable
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse

from hessmpc_optimization.model.build import build_model
from hessmpc_optimization.model.compiled import Compiled, compile_model
from hessmpc_optimization.model.reduced import Reduced, reduce_model
from hessmpc_optimization.model.shape import Shape
from hessmpc_optimization.problem import Mask

MAX_BYTES = 64 * 2**20
ENTRY_BYTES = 16 * 2**10
"""An allowance for an entry's Python objects and its key."""


def _bytes_in(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        return sum(map(_bytes_in, value.values()))
    return _bytes_in(vars(value)) if sparse.issparse(value) else 0


CACHE: LRUCache[Hashable, Any] = LRUCache(
    MAX_BYTES, getsizeof=lambda entry: ENTRY_BYTES + _bytes_in(vars(entry))
)
_LOCK = threading.Lock()


@cached(CACHE, key=lambda shape: shape, lock=_LOCK)
def compiled_model(shape: Shape) -> Compiled:
    return compile_model(build_model(shape))


@cached(
    CACHE, key=lambda shape, on: (shape, np.packbits([*on.values()] or 0).tobytes()), lock=_LOCK
)
def reduced_model(shape: Shape, on: dict[str, Mask]) -> Reduced:
    return reduce_model(compiled_model(shape), on)

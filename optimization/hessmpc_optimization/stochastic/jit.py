"""`play`, compiled by numba together with the plant's own functions, and cached on disk."""

import functools
import hashlib
import inspect
from collections.abc import Callable

from hessmpc_optimization.stochastic import curve, scene, stakes
from hessmpc_optimization.stochastic import play as playing
from hessmpc_optimization.stochastic.scene import Scene
from hessmpc_plant import control, equipment, limits, policy, storage, tracking
from hessmpc_plant.policy import Policy
from hessmpc_plant.profile import Array

Play = Callable[[Scene, Policy, Array, int, int, Array], Array]

_FUNCTIONS = (equipment, policy, storage, tracking, playing)
_RECORDS = (control, limits, curve, scene, stakes)


@functools.cache
def compiled_play() -> Play:
    """Importing numba takes half a second, so only plans over several futures do."""
    import numba
    from numba.extending import register_jitable

    for module in _FUNCTIONS:
        for function in vars(module).values():
            if inspect.isfunction(function) and function.__module__ == module.__name__:
                register_jitable(error_model="numpy", forceinline=True)(function)
    # numba's cache notices a change in this file alone, but its key includes a closure's values.
    source = hashlib.sha256(
        "".join(map(inspect.getsource, _FUNCTIONS + _RECORDS)).encode()
    ).digest()[:7]
    version = int.from_bytes(source)

    def play(
        seen: Scene, base: Policy, choices: Array, first: int, stop: int, course: Array
    ) -> Array:
        assert version
        return playing.play(seen, base, choices, first, stop, course)

    try:
        return numba.njit(cache=True, nogil=True)(play)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(nogil=True)(play)

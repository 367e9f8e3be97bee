"""Remembering the results of functions of small arrays."""

from collections.abc import Callable
from functools import lru_cache, wraps

import numpy as np

from .._types import Array

Function = Callable[..., Array]


def keeps_recent(n_results: int) -> Callable[[Function], Function]:
    """Do as ``lru_cache`` does, for arrays of floats. Each caller gets its own copy."""

    def decorate(function: Function) -> Function:
        @lru_cache(maxsize=n_results)
        def recall(*packed: tuple[bytes, tuple[int, ...]]) -> Array:
            return function(*(np.frombuffer(values).reshape(shape) for values, shape in packed))

        @wraps(function)
        def remembering(*arrays: Array) -> Array:
            packed = ((np.asarray(one, float).tobytes(), np.shape(one)) for one in arrays)
            return recall(*packed).copy()

        return remembering

    return decorate

"""Sparing the work that the scans or the fields of one crystal would each do again."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

KEPT = 2


def remembered(function: Callable[P, R]) -> Callable[P, R]:
    """A function of masks and plain values that keeps its last results. Callers must not change those."""
    results: dict[tuple, R] = {}

    @wraps(function)
    def recall(*args: P.args, **named: P.kwargs) -> R:
        nonlocal results
        key, kept = (*map(_key, args), *named, *map(_key, named.values())), results
        result = kept[key] if key in kept else function(*args, **named)
        results = dict([*(kept | {key: result}).items()][-KEPT:])  # a new one, since threads share it
        return result

    return recall


def _key(value: Any) -> Any:
    return (value.shape, value.dtype, value.tobytes()) if isinstance(value, np.ndarray) else value

"""Decorators for the code that numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_BARE = {"error_model": "numpy", "_nrt": False}


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """Free of the GIL, and cached on disk; where no folder can be written, compiled anew in every process."""

    def compile_(function: _Function) -> _Function:
        try:
            return cast(_Function, numba.njit(cache=True, nogil=True, **options)(function))
        except RuntimeError:
            return cast(_Function, numba.njit(nogil=True, **options)(function))

    return compile_


def inlined(function: _Function) -> _Function:
    """Part of a `kernel`."""
    return cast(_Function, numba.njit(forceinline=True, **_BARE)(function))


def kernel(function: _Function) -> _Function:
    """Without numba's runtime, which would count the references to every array at every call. It cannot allocate."""
    return compiled(**_BARE)(function)

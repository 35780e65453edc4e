"""Numba compilation: on first use, once per function, cached on disk, with the GIL released."""

from __future__ import annotations

import functools
import inspect
import multiprocessing
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel's annotations are its compiled signature. Arrays are C-contiguous; only buffers are written to.
Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = NDArray[np.float64]
FlagMatrix: TypeAlias = NDArray[np.bool_]
FloatBuffer: TypeAlias = NDArray[np.float64]
FlagBuffer: TypeAlias = NDArray[np.bool_]
IntBuffer: TypeAlias = NDArray[np.int64]
MatrixBuffer: TypeAlias = NDArray[np.float64]

_TYPES = {
    "Floats": numba.types.Array(numba.float64, 1, "C", readonly=True),
    "Ints": numba.types.Array(numba.int64, 1, "C", readonly=True),
    "Flags": numba.types.Array(numba.boolean, 1, "C", readonly=True),
    "Matrix": numba.types.Array(numba.float64, 2, "C", readonly=True),
    "FlagMatrix": numba.types.Array(numba.boolean, 2, "C", readonly=True),
    "FloatBuffer": numba.float64[::1],
    "FlagBuffer": numba.boolean[::1],
    "IntBuffer": numba.int64[::1],
    "MatrixBuffer": numba.float64[:, ::1],
    "float": numba.float64,
    "int": numba.int64,
    "bool": numba.boolean,
}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK = threading.Lock()

TIE = 1e-12
"""Times that differ by less than this fraction are one time: arithmetic on times must not break a tie."""


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def vector_routine(function: Function) -> Function:
    """As `routine`, but sums may be reordered so that the processor can add several terms at once."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, fastmath={"reassoc", "contract"}, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, for exactly the types that its annotations name."""
    compiled: Any = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _compile(function)
        return compiled(*arguments)

    return cast(Function, call)


def _compile(function: Callable[..., Any]) -> Any:
    signature = tuple(_TYPES[p.annotation] for p in inspect.signature(function).parameters.values())
    with _LOCK, event.install_listener("numba:compile", _Announcer()):
        dispatcher = numba.njit(**_OPTIONS)(function)
        _enable_cache(dispatcher)
        # A damaged cache file can raise anything, and a full disk stops only the saving of the compiled code.
        with suppress(Exception):
            dispatcher.compile(signature)
        if not dispatcher.signatures:
            with suppress(Exception):
                # With nothing compiled, this only empties the function's cache.
                dispatcher.recompile()
                dispatcher.compile(signature)
        if not dispatcher.signatures:
            # Without a cache, so that an error now is the function's own.
            dispatcher = numba.njit(**_OPTIONS)(function)
            dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher


def _enable_cache(dispatcher: Any) -> None:
    """Numba tries beside the source, then the user's cache folder; a private temporary one is the last resort."""
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        folder = _private_folder()
        if folder is not None:
            numba.config.CACHE_DIR = str(folder)
            dispatcher.enable_caching()


def _private_folder() -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(tempfile.gettempdir(), f"trialswitch-kernels-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # The cache holds code, so it must not be one that somebody else can write.
    return folder if status.st_uid == user and not status.st_mode & 0o022 else None


@functools.cache
def _announce() -> None:
    if multiprocessing.parent_process() is None:
        print("Compiling the numerical kernels. This happens once after installation.", file=sys.stderr)


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        """Nothing to add."""

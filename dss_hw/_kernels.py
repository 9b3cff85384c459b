"""What every numba kernel shares: compilation options and bit instructions."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic, register_jitable

from dss_hw._progress import log

_Function = TypeVar("_Function", bound=Callable[..., Any])

ONE = np.uint64(1)
NONE = np.uint64(0)
ALL = np.uint64(2**64 - 1)

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _CompilingNotice(event.Listener):
    """Explains the wait, once. Numba raises this event only for what its cache does not hold."""

    is_given = False

    def on_start(self, compiling: event.Event) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("dss_hw.") and not self.is_given:
            self.is_given = True
            # As a warning, it reaches stderr even where logging is not set up.
            log.warning("Compiling the kernels that this call needs. Later runs reuse them.")

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _CompilingNotice())


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Kernels run without the GIL."""
    return _cached(function, _nrt=True)


def bare_kernel(function: _Function) -> _Function:
    """A kernel that fills its caller's arrays, and makes none.

    It needs no reference counts, which cost more than a short loop does, at every slice and call.
    """
    return _cached(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """A part of kernels that makes no arrays. It is compiled and cached only within its callers."""
    return cast(_Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def _cached(function: _Function, **more: Any) -> _Function:
    return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS, **more)(function))


def instruction(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function that emits LLVM code callable in kernels, without its first argument."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(emit)
        def typed(*_types: Any) -> Any:
            return signature, lambda _c, builder, _s, arguments: emit(builder, *arguments)

        return cast(Callable[..., Any], intrinsic(typed))

    return define


_on_word = instruction(numba.int64(numba.uint64))
popcount = _on_word(lambda builder, word: builder.ctpop(word))
# The position of the lowest set bit.
lowest_bit = _on_word(lambda builder, word: builder.cttz(word, cgutils.false_bit))


def _ask_for_small_code(_context: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.none(), emit


# Called in a function whose loops are short or irregular, this keeps them from being unrolled and
# vectorized. That would gain nothing, and takes much of the time that compiling does.
has_short_loops = cast(Callable[[], None], intrinsic(_ask_for_small_code))


@subroutine
def bit_at(words: np.ndarray, position: int) -> int:
    return np.int64((words[position >> 6] >> np.uint64(position & 63)) & ONE)  # type: ignore[return-value]


@subroutine
def unsigned_range(start: int, stop: int) -> Any:
    """An index that cannot be negative needs no check, and so lets its loop vectorize."""
    return range(np.uint64(start), np.uint64(stop))

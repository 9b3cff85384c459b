"""What every numba kernel shares: compilation options and bit instructions."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic

from dss_hw._progress import log

_Function = TypeVar("_Function", bound=Callable[..., Any])

ONE = np.uint64(1)
NONE = np.uint64(0)
ALL = np.uint64(2**64 - 1)


class _CompilingNotice(event.Listener):
    """Explains the wait, once. Numba raises this event only for what its cache does not hold."""

    is_given = False

    def on_start(self, compiling: event.Event) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("dss_hw.") and not self.is_given:
            self.is_given = True
            # As a warning, it reaches stderr even where logging is not set up.
            log.warning("Compiling dss_hw's kernels for this machine. Later runs skip this wait.")

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", _CompilingNotice())


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Kernels run without the GIL."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


@intrinsic
def _ctpop(_context: Any, _word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _c, builder, _s, args: builder.ctpop(args[0])


@kernel
def popcount(word: np.uint64) -> int:
    return _ctpop(word)  # type: ignore[call-arg]


@kernel
def lowest_bit(word: np.uint64) -> int:
    """Return the position of the lowest set bit."""
    return popcount(~word & (word - ONE))


@kernel
def bit_at(words: np.ndarray, position: int) -> int:
    return np.int64((words[position >> 6] >> np.uint64(position & 63)) & ONE)  # type: ignore[return-value]

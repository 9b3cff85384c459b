"""Bounded retries and a bounded wait for a remote service."""

import concurrent.futures
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import TypeVar

from dss_hw._errors import InputError, RunError
from dss_hw._progress import log

_T = TypeVar("_T")

RETRY_DELAYS = (2, 8, 30, 120, 300)
# HTTP's codes for a spent quota, an internal error, an unavailable service and a gateway timeout.
_TRANSIENT_CODES = (429, 500, 503, 504)
# Engine reports a failed job as a plain RuntimeError, with the reason only in its text.
_TRANSIENT_REASONS = ("SYSTEM_ERROR", "SCHEDULING_EXPIRED")


def _is_transient(error: Exception) -> bool:
    if (code := getattr(error, "code", None)) in list(HTTPStatus):
        return code in _TRANSIENT_CODES
    return isinstance(error, ConnectionError) or any(r in str(error) for r in _TRANSIENT_REASONS)


def with_retries(call: Callable[[], _T]) -> _T:
    delays = list(RETRY_DELAYS)
    while True:
        try:
            return call()
        except (RunError, InputError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            if not (_is_transient(error) and delays):
                tries = f" {len(RETRY_DELAYS) + 1} times" if _is_transient(error) else ""
                raise RunError(
                    f"The sampler failed{tries} ({cause}). Fix the cause and run again: "
                    "a run with a folder resumes where it stopped."
                ) from error
            log.warning("The sampler failed (%s). Trying again in %g s.", cause, delays[0])
            time.sleep(delays.pop(0))


def within(seconds: float, call: Callable[[], _T]) -> _T:
    """Wait in another thread, since Engine's own timeout does not cover its result stream."""
    future: concurrent.futures.Future[_T] = concurrent.futures.Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    if concurrent.futures.wait([future], seconds).not_done:
        # No retry: the first submission may still run, and would be paid for twice.
        raise RunError(
            f"The sampler gave no answer for {seconds:g} s. Check the queue or raise timeout, "
            "and run again: a run with a folder resumes where it stopped."
        )
    return future.result()

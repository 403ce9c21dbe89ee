"""Asking an archive again when it is busy or a transfer fails, and knowing when to stop."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import requests
import tenacity
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from balcore.errors import BalcoreError, WriteError
from balcore.io.content import excerpt

Result = TypeVar("Result")
TIMEOUT = 60  # seconds of silence
ATTEMPTS = 6
FIRST_PAUSE = 0.5  # seconds; each is twice the last
LONGEST_PAUSE = 120  # seconds, even if the archive asks for more
MOST_FAILURES = 12  # in a row, after which the archive is taken to be down
_BUSY = (408, 429)  # and every status from 500


class Unavailable(BalcoreError):
    """Every attempt failed. The message is the cause."""


class Retries:
    """For one archive. Its threads share it, so that all stop once the archive is down."""

    def __init__(self) -> None:
        self._stopped, self._failures, self._last_cause = threading.Event(), 0, ""

    def stop(self) -> None:
        self._stopped.set()

    def attempt(self, request: Callable[[], Result]) -> Result:
        if self._stopped.is_set():
            raise Unavailable(f"not tried, after {MOST_FAILURES} failures: {self._last_cause}")
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(_may_pass),
            stop=tenacity.stop_after_attempt(ATTEMPTS)
            | tenacity.stop_when_event_set(self._stopped),
            wait=_pause,
            sleep=tenacity.sleep_using_event(self._stopped),
            reraise=True,
        )
        try:
            result = retrying(request)
        except (WriteError, MemoryError):
            raise
        except Exception as error:  # the archives' clients raise errors of every kind
            self._failures, self._last_cause = self._failures + 1, _cause(error)
            if self._failures >= MOST_FAILURES:
                self.stop()
            raise Unavailable(_cause(error)) from error
        self._failures = 0
        return result


def _may_pass(error: BaseException) -> bool:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code >= 500 or error.response.status_code in _BUSY
    return isinstance(error, Exception) and not isinstance(error, WriteError | MemoryError)


def _pause(state: tenacity.RetryCallState) -> float:
    """Longer each time, and at least as long as the archive asks."""
    pause = tenacity.wait_exponential(FIRST_PAUSE)(state)
    response = getattr(state.outcome and state.outcome.exception(), "response", None)
    if response is not None:
        with suppress(InvalidHeader):
            pause = max(pause, Retry().get_retry_after(response.raw) or 0)
    return min(pause, LONGEST_PAUSE)


def _cause(error: Exception) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the archive answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut"
    if isinstance(error, requests.ConnectionError | requests.Timeout) and not isinstance(
        error, requests.exceptions.SSLError
    ):
        return "the archive does not answer; check the network"
    if isinstance(error, BalcoreError):
        return str(error)
    return f"{type(error).__name__}: {excerpt(str(error), 200)}"

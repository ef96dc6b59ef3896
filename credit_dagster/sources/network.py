"""What the clients share: their errors, pacing, and backing off."""

import time
from collections.abc import Callable
from typing import TypeVar

import tenacity

T = TypeVar("T")


class FeedError(Exception):
    """A download failed. The message is safe to log."""

    def __init__(self, message: str, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


class NotThere(FeedError):
    """The service does not have it, or has something else under its name. Asking again soon is useless."""


def no_answer(error: BaseException) -> FeedError:
    return FeedError(f"no answer ({type(error).__name__}); check the network and any proxy", transient=True)


class Pacer:
    """Spaces requests out. A rate limit doubles the gap, and each success after it wins a little back."""

    def __init__(self, requests_per_second: float) -> None:
        self._least_gap = self._gap = 1 / requests_per_second
        self._next = 0.0

    def wait(self) -> None:
        time.sleep(max(self._next - time.monotonic(), 0))
        self._next = time.monotonic() + self._gap

    def note(self, is_limited: bool) -> None:
        self._gap = (
            min(2 * self._gap, 16 * self._least_gap) if is_limited else max(0.98 * self._gap, self._least_gap)
        )


def http_error(status: int, detail: str = "") -> FeedError:
    if status == 404:
        return NotThere(f"{detail or 'not found'} (HTTP 404)")
    words = "rate limited" if status == 429 else "the server failed" if status >= 500 else detail or "refused"
    return FeedError(f"{words} (HTTP {status})", transient=status == 429 or status >= 500)


def with_backoff(call: Callable[[], T], attempts: int, first_wait_seconds: float) -> T:
    """Call until it works, doubling the wait after each passing fault."""
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception(lambda error: isinstance(error, FeedError) and error.transient),
        stop=tenacity.stop_after_attempt(attempts),
        wait=tenacity.wait_exponential(multiplier=first_wait_seconds, max=120),
        reraise=True,
    )
    return retrying(call)

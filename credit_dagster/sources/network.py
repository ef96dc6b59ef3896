"""What the FRED and Yahoo clients share: their errors, and backing off."""

from collections.abc import Callable
from typing import TypeVar

import tenacity

T = TypeVar("T")


class FeedError(Exception):
    """A download failed. The message is safe to log."""

    def __init__(self, message: str, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


def http_error(status: int, detail: str = "") -> FeedError:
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

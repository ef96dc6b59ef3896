"""The one HTTP client, and what every service needs: a pace, retries, respect for its limits, and a deadline."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

import tenacity

from credit_dagster.settings import Feeds

T = TypeVar("T")
MOST_BYTES = 64 * 2**20
REST_IN_BACKOFFS = 15
"""The wait after a rate limit that names none, and between rounds of faults."""
_TIMED_OUT, _CUT_SHORT = 28, (18, 56)
"""Codes of libcurl."""


class FeedError(Exception):
    """A request failed. The message is safe to log."""

    def __init__(self, message: str, transient: bool = False, wait_seconds: float | None = None) -> None:
        super().__init__(message)
        self.transient = transient
        self.wait_seconds = wait_seconds
        """For a rate limit, how long to stay away; 0 if the service did not say."""


class NotThere(FeedError):
    """The service does not have it, or has something else under its name."""


class Stopped(FeedError):
    """Nothing more is to be asked of the service in this run, nor for `wait_seconds`."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes
    retry_after: str | None = None

    def error(self, detail: str = "") -> FeedError:
        if self.status == 404:
            return NotThere(f"{detail or 'not found'} (HTTP 404)")
        if self.status == 429:
            return FeedError("rate limited (HTTP 429)", True, _seconds(self.retry_after))
        if self.status >= 500:
            return FeedError(
                f"the server failed (HTTP {self.status})", True, _seconds(self.retry_after) or None
            )
        return FeedError(f"{detail or 'refused'} (HTTP {self.status})")


def _seconds(retry_after: str | None) -> float:
    """The header gives seconds or a time. A day is the most that is honoured."""
    seconds = 0.0
    with suppress(TypeError, ValueError):
        if (text := str(retry_after).strip()).isdigit():
            seconds = float(text)
        else:
            seconds = (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    return min(max(seconds, 0.0), 86_400.0)


def is_timeout(error: BaseException) -> bool:
    return getattr(error, "code", None) == _TIMED_OUT


def no_answer(error: BaseException) -> FeedError:
    """Only the kind of error is given, since its text may hold the URL."""
    if getattr(error, "code", None) in _CUT_SHORT:
        return FeedError("the reply was cut short", transient=True)
    return FeedError(f"no answer ({type(error).__name__}); check the network and any proxy", transient=True)


def send(
    url: str, timeout_seconds: float, headers: Mapping[str, str] | None = None, body: bytes | None = None
) -> Reply:
    """A GET, or with a body a POST. The timeout covers the whole reply. With no certificates, certifi's serve."""
    from curl_cffi import requests

    content = bytearray()

    def keep(part: bytes) -> int:
        content.extend(part)
        return len(part) if len(content) <= MOST_BYTES else 0xFFFFFFFF  # libcurl's sign to give up

    try:
        reply = requests.request(
            "GET" if body is None else "POST",
            url,
            data=body,
            headers=dict(headers or {}),
            timeout=timeout_seconds,
            allow_redirects=body is None,  # A redirected POST would arrive with no body.
            content_callback=keep,
        )
    except requests.RequestsError as error:
        failure = (
            no_answer(error)
            if len(content) <= MOST_BYTES
            else FeedError(f"the reply is over {MOST_BYTES >> 20} MB")
        )
    else:
        return Reply(reply.status_code, bytes(content), reply.headers.get("Retry-After"))
    raise failure  # Outside the handler, so that the original is not chained to it.


class Service:
    """One run's requests to one service."""

    def __init__(self, config: Feeds, requests_per_second: float = 10.0) -> None:
        self.config = config
        self._least_gap = self._gap = 1 / requests_per_second
        self._next_request = 0.0
        self._failing_since: float | None = None

    def pace(self) -> None:
        time.sleep(max(self._next_request - time.monotonic(), 0))
        self._next_request = time.monotonic() + self._gap

    def get(self, url: str, check: Callable[[Reply], T], headers: Mapping[str, str] | None = None) -> T:
        """`check` turns a reply into the answer, or raises FeedError."""

        def attempt() -> T:
            self.pace()
            return check(send(url, self.config.timeout_seconds, headers))

        return self.call(attempt)

    def call(self, attempt: Callable[[], T]) -> T:
        """Try until it works. Raises Stopped if the service stays silent past the deadline, or keeps limiting."""
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception(_may_pass),
            stop=tenacity.stop_after_attempt(self.config.attempts),
            wait=self._wait,
            reraise=True,
        )
        try:
            return retrying(self._watched, attempt)
        except FeedError as error:
            if error.wait_seconds is None:
                raise
            raise Stopped(str(error), True, error.wait_seconds) from None

    def _wait(self, state: tenacity.RetryCallState) -> float:
        error = state.outcome.exception() if state.outcome else None
        asked = error.wait_seconds if isinstance(error, FeedError) else None
        backoff = self.config.backoff_seconds * 2 ** (state.attempt_number - 1)
        return min(backoff, 120) if asked is None else asked or REST_IN_BACKOFFS * backoff

    def _watched(self, attempt: Callable[[], T]) -> T:
        """A rate limit doubles the gap between requests, and each success after it wins a little back."""
        began = time.monotonic()
        try:
            answer = attempt()
        except FeedError as error:
            self._failing_since = (self._failing_since or began) if error.transient else None
            if error.wait_seconds is not None:
                self._gap = min(2 * self._gap, 16 * self._least_gap)
            waited = time.monotonic() - (self._failing_since or time.monotonic())
            if error.transient and waited + (error.wait_seconds or 0) >= self.config.deadline_seconds:
                raise Stopped(str(error), True, error.wait_seconds) from None
            raise
        self._failing_since, self._gap = None, max(0.98 * self._gap, self._least_gap)
        return answer


def _may_pass(error: BaseException) -> bool:
    return isinstance(error, FeedError) and error.transient and not isinstance(error, Stopped)

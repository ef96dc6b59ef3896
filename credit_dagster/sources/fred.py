"""FRED, through fredapi with a key, or through its public CSV download without one."""

import io
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

import pandas as pd

from credit_dagster.settings import Feeds
from credit_dagster.sources.network import FeedError, http_error, with_backoff

KEY_VARIABLE = "FRED_API_KEY"
MONTHLY = ("CPIAUCSL",)


@dataclass(frozen=True)
class FredClient:
    config: Feeds
    api_key: str = field(default="", repr=False)

    def observations(self, series: str, start: date, released_from: date | None = None) -> pd.DataFrame:
        """Columns date, value and published.

        With a key, a monthly series comes as every vintage since `released_from`, each with its
        release date. Otherwise `published` is null.
        """
        if self.api_key and not (self.api_key.isascii() and self.api_key.isalnum()):
            raise FeedError(f"{KEY_VARIABLE} holds characters that no FRED key has")

        def fetch() -> pd.DataFrame:
            return (
                self._from_api(series, start, released_from)
                if self.api_key
                else self._from_csv(series, start)
            )

        frame = with_backoff(lambda: self._guarded(fetch), self.config.attempts, self.config.backoff_seconds)
        frame = frame[(frame["date"] >= pd.Timestamp(start)) & frame["value"].notna()]
        if frame.empty:
            raise FeedError("the reply held no values")
        return frame

    def _guarded(self, fetch: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """fredapi has no timeout, and its exceptions carry the URL with the key in it."""
        default_timeout = socket.getdefaulttimeout()
        socket.setdefaulttimeout(self.config.timeout_seconds)
        try:
            frame = fetch()
            return pd.DataFrame(
                {
                    "date": pd.to_datetime(frame["date"]),
                    "published": pd.to_datetime(frame.get("realtime_start", pd.NaT)),
                    "value": pd.to_numeric(frame["value"].where(frame["value"].notna(), None)).astype(float),
                }
            )
        except Exception as error:
            cause = error if isinstance(error, HTTPError) else error.__context__
            detail = str(error).replace(self.api_key, "<key>") if self.api_key else str(error)
            if isinstance(cause, HTTPError):
                failure = http_error(cause.code, detail)
            else:
                failure = FeedError(
                    f"{type(error).__name__}: {detail}"[:200], transient=isinstance(error, OSError)
                )
        finally:
            socket.setdefaulttimeout(default_timeout)
        raise failure  # Outside the handler, so that the original is not chained to it.

    def _from_api(self, series: str, start: date, released_from: date | None) -> pd.DataFrame:
        from fredapi import Fred

        fred = Fred(api_key=self.api_key)
        fred.root_url = self.config.fred_api_url
        if series in MONTHLY:
            return fred.get_series_all_releases(series, realtime_start=str(released_from or start))
        return fred.get_series(series, observation_start=start).rename_axis("date").reset_index(name="value")

    def _from_csv(self, series: str, start: date) -> pd.DataFrame:
        with urlopen(f"{self.config.fred_csv_url}?{urlencode({'id': series, 'cosd': start})}") as reply:
            frame = pd.read_csv(io.BytesIO(reply.read()), na_values=".")
        if list(frame.columns[1:]) != [series]:
            raise ValueError("the reply is not the series' CSV")
        return frame.set_axis(["date", "value"], axis=1)

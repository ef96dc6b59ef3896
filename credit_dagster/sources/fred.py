"""FRED, through fredapi with a key, or through its public CSV download without one."""

import io
from collections.abc import Callable
from datetime import date
from functools import partial
from urllib.parse import urlencode
from xml.etree import ElementTree

import pandas as pd
from fredapi import Fred

from credit_dagster.currencies import SHORT_RATES
from credit_dagster.settings import Feeds
from credit_dagster.sources.network import FeedError, Reply, Service

KEY_VARIABLE = "FRED_API_KEY"
MONTHLY = ("CPIAUCSL", *SHORT_RATES)


class _Fred(Fred):
    """fredapi on our client. Its own has no timeout, puts the key in errors, and sets a proxy for the process."""

    def __init__(self, root_url: str, fetch: Callable[[str], ElementTree.Element]) -> None:
        self.root_url, self._Fred__fetch_data = root_url, fetch


class FredClient:
    def __init__(self, config: Feeds, api_key: str = "") -> None:
        self.config, self._key, self._service = config, api_key, Service(config, 2.0 if api_key else 10.0)

    @property
    def has_key(self) -> bool:
        return bool(self._key)

    def observations(self, series: str, start: date, released_from: date | None = None) -> pd.DataFrame:
        """Columns date, value and published.

        With a key, a monthly series comes as every vintage since `released_from`, each with its
        release date. Otherwise `published` is null.
        """
        if self._key and not (self._key.isascii() and self._key.isalnum()):
            raise FeedError(f"{KEY_VARIABLE} holds characters that no FRED key has")
        try:
            found = (
                self._from_api(series, start, released_from) if self._key else self._from_csv(series, start)
            )
            frame = pd.DataFrame(
                {
                    "date": pd.to_datetime(found["date"]),
                    "published": pd.to_datetime(found.get("realtime_start", pd.NaT)),
                    "value": pd.to_numeric(found["value"].where(found["value"].notna(), None)).astype(float),
                }
            )
        except (KeyError, TypeError, ValueError):
            raise FeedError("the reply is not laid out as FRED's are") from None
        frame = frame[(frame["date"] >= pd.Timestamp(start)) & frame["value"].notna()]
        if frame.empty:
            raise FeedError("the reply held no values")
        return frame

    def _from_api(self, series: str, start: date, released_from: date | None) -> pd.DataFrame:
        fred = _Fred(
            self.config.fred_api_url, lambda url: self._service.get(f"{url}&api_key={self._key}", self._xml)
        )
        if series in MONTHLY:
            return fred.get_series_all_releases(series, realtime_start=str(released_from or start))
        return fred.get_series(series, observation_start=start).rename_axis("date").reset_index(name="value")

    def _xml(self, reply: Reply) -> ElementTree.Element:
        try:
            root = ElementTree.fromstring(reply.body)
        except ElementTree.ParseError:
            root = None
        if reply.status != 200:
            raise reply.error(
                "" if root is None else root.get("message", "").replace(self._key, "<key>")[:200]
            )
        if root is None:
            raise FeedError("the reply is not whole XML", transient=True)
        return root

    def _from_csv(self, series: str, start: date) -> pd.DataFrame:
        url = f"{self.config.fred_csv_url}?{urlencode({'id': series, 'cosd': start})}"
        content = self._service.get(url, partial(_csv, series))
        return pd.read_csv(io.BytesIO(content), na_values=".").set_axis(["date", "value"], axis=1)


def _csv(series: str, reply: Reply) -> bytes:
    if reply.status != 200:
        raise reply.error()
    if not reply.body.partition(b"\n")[0].strip().endswith(f",{series}".encode()):
        raise FeedError("the reply is not the series' CSV")
    if not reply.body.endswith(b"\n"):
        raise FeedError("the reply was cut short", transient=True)
    return reply.body

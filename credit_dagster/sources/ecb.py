"""The European Central Bank's daily reference rates, from its data API."""

import io
from datetime import date
from urllib.parse import urlencode

import pandas as pd

from credit_dagster.settings import Feeds
from credit_dagster.sources.network import FeedError, Reply, Service


class EcbClient:
    def __init__(self, config: Feeds) -> None:
        self._url, self._service = config.ecb_url.rstrip("/"), Service(config, 5.0)

    def per_euro(self, currency: str, start: date) -> pd.Series:
        """Units of a currency per euro, by date."""
        query = urlencode({"format": "csvdata", "detail": "dataonly", "startPeriod": start})
        content = self._service.get(f"{self._url}/data/EXR/D.{currency}.EUR.SP00.A?{query}", _whole_body)
        try:
            rows = pd.read_csv(io.BytesIO(content))
            rows = rows[(rows["CURRENCY"] == currency) & (rows["CURRENCY_DENOM"] == "EUR")]
            days = pd.DatetimeIndex(pd.to_datetime(rows["TIME_PERIOD"]), name="date")
            rates = pd.Series(pd.to_numeric(rows["OBS_VALUE"]).to_numpy(float), days).dropna()
        except (KeyError, ValueError):
            raise FeedError("the reply is not laid out as the ECB's are") from None
        if rates.empty:
            raise FeedError("the reply held no values")
        return rates


def _whole_body(reply: Reply) -> bytes:
    if reply.status != 200:
        raise reply.error()
    if reply.body.startswith(b"KEY,") and not reply.body.endswith(b"\n"):
        raise FeedError("the reply was cut short", transient=True)
    return reply.body

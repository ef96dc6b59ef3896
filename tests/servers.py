"""Loopback stand-ins for Yahoo, FRED, the ECB and the SEC, shaped after their recorded replies. All figures are invented."""

import json
import threading
import time
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from tests.filings import Firm

LAST = trading_days.last_finished()
DAYS = pd.DatetimeIndex(trading_days.between(LAST - timedelta(days=700), LAST)).as_unit("s")
SPLIT_ROW, DIVIDEND_ROWS = len(DAYS) - 4, (100, len(DAYS) - 2)
LINES = {
    "CurrentDebt": 1e9,
    "LongTermDebt": 8e9,
    "TotalAssets": 30e9,
    "TotalLiabilitiesNetMinorityInterest": 17e9,
    "CashAndCashEquivalents": 3e9,
    "StockholdersEquity": 12e9,
    "OperatingIncome": 2e9,
    "InterestExpense": 4e8,
    "TotalRevenue": 20e9,
}


class Server:
    """Serves `respond(path, query, body)`. Queue `faults[word]` to fail requests whose URL holds the word.

    A fault is a status, "hang", "cut", "down", or a whole reply: a status, a body and any headers.
    """

    def __init__(self):
        self.faults, self.requests, self.served, self.agents = {}, [], [], set()
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                owner.requests.append(self.path)
                url, sent = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length") or 0))
                fault = next(
                    (queue.pop(0) for word, queue in owner.faults.items() if word in self.path and queue),
                    None,
                )
                owner.agents.add(self.headers.get("User-Agent"))
                fault = fault or owner.fault_now(url.path)
                if fault == "hang":
                    return time.sleep(1.5)
                if fault in (None, "cut"):
                    status, body, *headers = owner.respond(url.path, dict(parse_qsl(url.query)), sent)
                else:
                    status, body, *headers = fault if isinstance(fault, tuple) else owner.fail(fault)
                if status == 200 and not fault:
                    owner.served.append(self.path)
                content = (body if isinstance(body, str) else json.dumps(body)).encode()
                self.send_response(status)
                for header in (*headers, ("Content-Length", str(len(content)))):
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

            do_POST = do_GET

            def log_message(self, *args):
                pass

        self.http = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.http.server_port}"

    def fault_now(self, path):
        """Replace it to fail by a rule."""

    def fail(self, status):
        if status == "down":
            return 200, "<html>Will be right back..."
        if status == 401:
            return 401, {
                "finance": {"result": None, "error": {"code": "Unauthorized", "description": "Invalid Crumb"}}
            }
        return status, "Too Many Requests" if status == 429 else "<html>Server fault"

    def __enter__(self):
        threading.Thread(target=self.http.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *args):
        self.http.shutdown()
        self.http.server_close()


class Yahoo(Server):
    """Knows its tickers up to row `visible`. AAA splits four for one and pays dividends."""

    visible, tickers = len(DAYS), ("AAA", "BBB", "SPY", "^VIX")

    def __init__(self):
        super().__init__()
        self.listings, self.aliases = {}, {}
        self.profiles, self.half_yearly = {}, set()
        """What a ticker's profile says beyond the usual, and the tickers that have no quarters."""

    def traded(self, ticker):
        """The price that was paid each day, and the shares outstanding."""
        value = 200 * np.exp(np.cumsum(np.random.default_rng(ord(ticker[0])).normal(0, 0.015, len(DAYS))))
        value = value / (10 if ticker == "^VIX" else 50 if ticker[0] == "^" else 1)
        factor = np.where((np.arange(len(DAYS)) >= SPLIT_ROW) & (ticker == "AAA"), 4, 1)
        return value / factor, 1e8 * factor

    def respond(self, path, query, body):
        ticker = query.get("symbol") or query.get("symbols") or unquote(path.rsplit("/", 1)[-1])
        ticker = self.aliases.get(ticker, ticker)
        if "/finance/" not in path:
            return 200, "crumb"
        if ticker not in self.tickers:
            return 404, {
                "chart": {"result": None, "error": {"code": "Not Found", "description": "No data found"}}
            }
        if "/chart/" in path:
            return 200, {"chart": {"result": [self.chart(ticker, query)], "error": None}}
        if "/timeseries/" in path:
            return 200, {"timeseries": {"result": self.series(ticker, query), "error": None}}
        facts = {
            "symbol": ticker,
            "longName": f"{ticker} Inc.",
            "sector": "Energy",
        } | self.profiles.get(ticker, {})
        if "quoteSummary" in path:
            return 200, {"quoteSummary": {"result": [{"financialData": facts}], "error": None}}
        return 200, {"quoteResponse": {"result": [facts], "error": None}}

    def chart(self, ticker, query):
        zone = self.listings.get(ticker, {}).get("exchangeTimezoneName", "America/New_York")
        stamps = (DAYS.tz_localize(zone) + pd.Timedelta(hours=9.5)).as_unit("s").asi8[: self.visible]
        price, shares = (values[: self.visible] for values in self.traded(ticker))
        close = price * shares / shares[-1]
        adjusted, events = close.copy(), {"dividends": {}, "splits": {}}
        shown = (stamps >= int(query.get("period1", stamps[-1]))) & (
            stamps < int(query.get("period2", 2**40))
        )
        for row in (row for row in DIVIDEND_ROWS if row < self.visible and ticker == "AAA"):
            adjusted[:row] *= 0.99
            if shown[row]:
                events["dividends"][str(stamps[row])] = {
                    "amount": 0.01 * close[row - 1],
                    "date": int(stamps[row]),
                }
        if shares[-1] != shares[0] and shown[SPLIT_ROW]:
            split = {"date": int(stamps[SPLIT_ROW]), "numerator": 4, "denominator": 1, "splitRatio": "4:1"}
            events["splits"][str(stamps[SPLIT_ROW])] = split
        period = {
            "timezone": "EST",
            "start": int(stamps[-1]),
            "end": int(stamps[-1]) + 23400,
            "gmtoffset": -18000,
        }
        quote = {name: close[shown].tolist() for name in ("open", "high", "low", "close")}
        return {
            "meta": {
                "currency": "USD",
                "symbol": ticker,
                "instrumentType": "EQUITY",
                "exchangeTimezoneName": "America/New_York",
                "regularMarketTime": period["end"],
                "priceHint": 2,
                "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period),
                "validRanges": ["1d", "5d", "1mo", "max"],
                "longName": f"{ticker} Inc.",
                "firstTradeDate": 345479400,
            }
            | self.listings.get(ticker, {}),
            "timestamp": stamps[shown].tolist(),
            "events": {kind: found for kind, found in events.items() if found},
            "indicators": {
                "quote": [quote | {"volume": [int(shares[-1] / 100)] * int(shown.sum())}],
                "adjclose": [{"adjclose": adjusted[shown].tolist()}],
            },
        }

    def series(self, ticker, query):
        if "type" not in query:
            rows = [row for row in (*range(20, SPLIT_ROW, 60), SPLIT_ROW + 1) if row < self.visible]
            stamps = (DAYS[rows] + pd.Timedelta(hours=5)).as_unit("s").asi8.tolist()
            return [{"meta": {}, "timestamp": stamps, "shares_out": self.traded(ticker)[1][rows].tolist()}]
        found = [{"meta": {"type": ["trailingPegRatio"]}}]
        currency = self.profiles.get(ticker, {}).get("financialCurrency", "USD")
        for prefix, step in (("annual", "YE"), ("quarterly", "QE"))[: 1 if ticker in self.half_yearly else 2]:
            ends = pd.date_range(end=LAST - timedelta(days=120), periods=4, freq=step).as_unit("s")
            for line, value in LINES.items():
                if prefix + line in query["type"].split(","):
                    is_flow = prefix == "quarterly" and line in (
                        "OperatingIncome",
                        "InterestExpense",
                        "TotalRevenue",
                    )
                    points = [
                        {
                            "asOfDate": str(end.date()),
                            "currencyCode": currency,
                            "reportedValue": {"raw": value / (4 if is_flow else 1)},
                        }
                        for end in ends
                    ]
                    found.append(
                        {
                            "meta": {"type": [prefix + line]},
                            "timestamp": ends.asi8.tolist(),
                            prefix + line: points,
                        }
                    )
        return found


class Fred(Server):
    """`vintages[series]` lists (date, release, value)."""

    def __init__(self):
        super().__init__()
        levels = {"DGS1": 4.0, "DGS5": 4.1, "DGS10": 4.2, "DPRIME": 7.0, "VIXCLS": 16.0}
        self.vintages = {name: [(day, day, level) for day in DAYS] for name, level in levels.items()}
        months = pd.date_range(DAYS[0] - pd.Timedelta(days=400), DAYS[-1] - pd.Timedelta(days=50), freq="MS")
        self.vintages["CPIAUCSL"] = [
            (month, month + pd.Timedelta(days=37), 300 + n) for n, month in enumerate(months)
        ]

    def fail(self, status):
        return (
            (status, '<error code="429" message="Too Many Requests."/>')
            if status == 429
            else super().fail(status)
        )

    def respond(self, path, query, body):
        name = query.get("series_id") or query["id"]
        if name not in self.vintages:
            return (
                400,
                f'<error code="400" message="Bad Request. No such series for key {query.get("api_key")}."/>',
            )
        start = pd.Timestamp(query.get("observation_start") or query.get("cosd") or "1900")
        rows = [row for row in self.vintages[name] if row[0] >= start]
        if "realtime_start" not in query:
            rows = list({row[0]: row for row in rows}.values())
        if path.endswith(".csv"):
            return 200, f"observation_date,{name}\n" + "".join(
                f"{day.date()},{value}\n" for day, _, value in rows
            )
        since = pd.Timestamp(query.get("realtime_start", "1900"))
        rows = list(
            {
                (day, max(released, since)): (day, max(released, since), value)
                for day, released, value in rows
            }.values()
        )
        lines = [
            f'<observation realtime_start="{r.date()}" realtime_end="9999-12-31" date="{d.date()}" value="{v}"/>'
            for d, r, v in rows
        ]
        return 200, f"<observations>{''.join(lines)}</observations>"


class Ecb(Server):
    """Gives one steady rate for each currency, in units per euro."""

    per_euro = {"USD": 1.25, "GBP": 0.8, "JPY": 150.0}  # noqa: RUF012

    def respond(self, path, query, body):
        key = path.rsplit("/", 1)[-1]
        if (currency := key.split(".")[1]) not in self.per_euro:
            return 404, "No results found."
        row = f"EXR.{key},D,{currency},EUR,SP00,A,{{}},{self.per_euro[currency]}\r\n"
        header = "KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE\r\n"
        return 200, header + "".join(
            row.format(day.date()) for day in pd.bdate_range(query["startPeriod"], LAST)
        )


class Sec(Server):
    """Knows Yahoo's shares, which have filed each quarter up to the day `today`."""

    def __init__(self, yahoo):
        super().__init__()
        self.yahoo, self.today, self.notices = yahoo, LAST, []
        self.symbols, self.documents = {}, {}
        """The symbols that a firm now has, and replies by the end of their path that replace the usual ones."""

    def fail(self, status):
        return (403, "<html>Request Rate Threshold Exceeded") if status == 429 else super().fail(status)

    def firm(self, cik):
        ticker, firm = self.yahoo.tickers[cik - 1], Firm(cik)
        shares = pd.Series(self.yahoo.traded(ticker)[1], DAYS)
        for n, end in enumerate(pd.date_range(DAYS[0] + pd.Timedelta(days=200), DAYS[-1], freq="QE")):
            if (filed := end + pd.Timedelta(days=40)).date() <= self.today:
                firm.report(
                    end.date(),
                    filed.date(),
                    revenue=5000,
                    shares=shares[:filed].iloc[-1] / 1e6,
                    LongTermDebtNoncurrent=8000 + n,
                )
        return ticker, firm

    def respond(self, path, query, body):
        for end, document in self.documents.items():
            if path.endswith(end):
                return 200, document
        if "/Archives/" in path:
            return 404, "<html>Not found"
        if path.endswith("company_tickers.json"):
            shares = [(n, t) for n, t in enumerate(self.yahoo.tickers, 1) if t != "SPY" and t[0] != "^"]
            return 200, {
                str(at): {"cik_str": n, "ticker": t, "title": f"{t} INC"} for at, (n, t) in enumerate(shares)
            }
        if (cik := int(path[-15:-5])) > len(self.yahoo.tickers):
            return 404, "<Error><Code>NoSuchKey</Code></Error>"
        ticker, firm = self.firm(cik)
        if "companyfacts" in path:
            return 200, firm.document
        rows = [
            (number, str(filed), f"{filed}T21:00:00.000Z", form, "") for number, filed, form in firm.filings
        ]
        rows += [row[1:] for row in self.notices if row[0] == ticker]
        names = ("accessionNumber", "filingDate", "acceptanceDateTime", "form", "items")
        recent = {name: [row[at] for row in rows] for at, name in enumerate(names)}
        return 200, {
            "cik": f"{cik:010d}",
            "name": f"{ticker} INC",
            "sic": "4911",
            "tickers": self.symbols.get(ticker, [ticker]),
            "filings": {"recent": recent},
        }

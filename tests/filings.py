"""Invented firms' filings, in the shape of the SEC's companyfacts. Figures are given in millions."""

import json
from datetime import date

BALANCE = {
    "Assets": 30_000,
    "LiabilitiesAndStockholdersEquity": 30_000,
    "StockholdersEquity": 12_000,
    "LiabilitiesCurrent": 6000,
}


class Firm:
    def __init__(self, cik=123, name="Acme Inc"):
        self.document = {"cik": cik, "entityName": name, "facts": {"dei": {}, "us-gaap": {}}}
        self.filings = []

    def file(self, filed, form="10-Q"):
        self.filings.append((f"{self.document['cik']:010d}-00-{len(self.filings):06d}", filed, form))
        return self

    def add(self, end, start=None, unit="USD", taxonomy="us-gaap", **values):
        number, filed, form = self.filings[-1]
        for tag, value in values.items():
            fact = {
                "end": str(end),
                "val": value if unit == "USD/shares" else value * 1e6,
                "accn": number,
                "form": form,
                "filed": str(filed),
            }
            facts = self.document["facts"].setdefault("dei" if tag.startswith("Entity") else taxonomy, {})
            facts.setdefault(tag, {"units": {}})["units"].setdefault(unit, []).append(
                fact | ({"start": str(start)} if start else {})
            )
        return self

    def report(self, end, filed, revenue=100, shares=None, **lines):
        """A calendar quarter's report, with `revenue` in each quarter of the year so far."""
        start, quarters = date(end.year, 1, 1), end.month // 3
        self.file(filed, "10-K" if quarters == 4 else "10-Q").add(end, **(BALANCE | lines))
        self.add(
            end,
            start,
            Revenues=revenue * quarters,
            OperatingIncomeLoss=revenue * quarters / 10,
            InterestExpense=quarters,
        )
        if shares:
            self.add(filed, unit="shares", EntityCommonStockSharesOutstanding=shares)
            self.add(end, start, unit="USD/shares", EarningsPerShareBasic=1.0)
        return self

    def json(self):
        return json.dumps(self.document)


def notices(cik, *days, form="8-K", items="1.03"):
    """The SEC's list of a firm's filings, with one on each day."""
    recent = {
        "accessionNumber": [f"{cik:010d}-00-{n:06d}" for n in range(len(days))],
        "filingDate": days,
        "form": [form] * len(days),
        "items": [items] * len(days),
    }
    return json.dumps({"cik": cik, "name": f"Firm {cik}", "filings": {"recent": recent}})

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

    def submissions(self, tickers, **more):
        numbers, days, forms = (list(map(str, column)) for column in zip(*self.filings, strict=True))
        recent = {"accessionNumber": numbers, "filingDate": days, "form": forms}
        filings = {"recent": recent | {"primaryDocument": ["report.htm"] * len(days)}} | more
        return {
            "cik": self.document["cik"],
            "name": self.document["entityName"],
            "tickers": tickers,
            "filings": filings,
        }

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


def instance(cik, end, *facts, form="10-K"):
    """A filing's XBRL. Each fact is a tag, a value and any pairs of an axis and a member."""
    facts = [*((f"us-gaap:{tag}", value) for tag, value in BALANCE.items()), *facts]
    parts = [
        '<unit id="usd"><measure>iso4217:USD</measure></unit><unit id="n"><measure>shares</measure></unit>'
    ]
    for number, (tag, value, *members) in enumerate(facts):
        segment = "".join(
            f'<d:explicitMember dimension="{axis}">{member}</d:explicitMember>' for axis, member in members
        )
        is_flow = "PerShare" in tag
        period = (
            f"<startDate>{end.year}-01-01</startDate><endDate>{end}</endDate>"
            if is_flow
            else f"<instant>{end}</instant>"
        )
        parts += [
            f'<context id="c{number}"><entity><segment>{segment}</segment></entity><period>{period}</period></context>',
            f'<{tag} contextRef="c{number}" unitRef="{"n" if "Shares" in tag else "usd"}">{value * (1 if is_flow else 1e6)}</{tag}>',
        ]
    parts += [
        f'<dei:{tag} contextRef="c0">{text}</dei:{tag}>'
        for tag, text in (("EntityCentralIndexKey", cik), ("DocumentType", form))
    ]
    return (
        '<xbrl xmlns="http://www.xbrl.org/2003/instance" xmlns:us-gaap="http://fasb.org/us-gaap/2024" '
        'xmlns:dei="http://xbrl.sec.gov/dei/2024" xmlns:d="http://xbrl.org/2006/xbrldi" '
        f'xmlns:own="http://example.com/2024">{"".join(parts)}</xbrl>'
    )


def debt_by_segment(cik, end):
    """1,500 falls due within a year, and 9,000 later."""
    axis = "us-gaap:StatementBusinessSegmentsAxis"
    return instance(
        cik,
        end,
        ("us-gaap:DebtCurrent", 100, (axis, "own:CarsMember")),
        ("us-gaap:DebtCurrent", 1400, (axis, "own:CreditMember")),
        ("us-gaap:LongTermDebtNoncurrent", 2000, (axis, "own:CarsMember")),
        ("us-gaap:LongTermDebtNoncurrent", 7000, (axis, "own:CreditMember")),
        (
            "us-gaap:LongTermDebtNoncurrent",
            500,
            (axis, "own:CreditMember"),
            ("us-gaap:DebtInstrumentAxis", "own:BondMember"),
        ),
    )

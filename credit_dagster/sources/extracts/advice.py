"""The hints that a file needs, gathered so that one message asks for them all."""

import json
from collections import defaultdict
from dataclasses import dataclass, field

from credit_dagster.settings.hints import UNANSWERED
from credit_dagster.text.formats import some

Key = tuple[str, ...]
"""A hint's dotted key under its file's heading, such as ("tabs", "Spreads", "kind")."""
_MOST_LINES = 30
_TABLES = ("tabs", "securities", "fields", "currencies", "usd_rates")
_ANSWERS = {
    "security": 'such as "HAL US Equity", "HAL CDS USD SR 5Y D14 Corp" or "CDX IG"',
    "field": 'such as "PX_LAST" or "YLD_YTM_MID"',
    "kind": '"equity" for share prices, or "cds" for senior 5-year spreads',
    "tenor": 'such as "1Y" or "5Y"',
    "agency": '''"S&P", "Moody's" or "Fitch"''',
    "securities": 'its ticker or Bloomberg name, or "ignore"',
    "fields": 'a mnemonic such as "PX_LAST" or "BS_TOT_ASSET", or "date", "ticker", "rating", "as_of" or "ignore"',
    "as_of": "the day of the snapshot or of publication, as YYYY-MM-DD without quotes",
    "scale": '"units", "thousands", "millions" or "billions"',
    "market_cap_scale": '"units", "thousands" or "millions"',
    "spread_unit": '"bp", "percent" or "fraction"',
    "currency": 'such as "USD", "EUR", or "GBp" for pence',
    "currencies": 'such as "USD", "EUR", or "GBp" for pence',
    "period_months": "3, 6 or 12, without quotes",
    "year_end_month": "1 to 12, without quotes",
    "date_order": '"month_first" or "day_first"',
    "decimal": '"." or ","',
    "encoding": 'such as "cp1252" or "cp1250"',
}


def possible_answers(key: Key) -> str:
    return _ANSWERS[key[2] if key[0] == "tabs" else key[0]]


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def dotted(key: Key) -> str:
    parts = (_quoted(part) if at % 2 and key[at - 1] in _TABLES else part for at, part in enumerate(key))
    return ".".join(parts)


def _line(key: Key) -> str:
    """No answer is filled in, so a line that is pasted unread loads nothing wrong."""
    return f"{dotted(key)} = {_quoted(UNANSWERED)}  # {possible_answers(key)}"


@dataclass
class Advice:
    reasons: dict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    """Why hints are needed, each with the names that it concerns."""
    keys: dict[Key, None] = field(default_factory=dict)

    def add(self, reason: str, name: str, keys: list[Key]) -> None:
        self.reasons[reason].update({name: None} if name else {})
        self.keys.update(dict.fromkeys(keys))

    def message(self, path: str) -> str:
        reasons = [f"{some(list(names))}: {why}" if names else why for why, names in self.reasons.items()]
        lines = [_line(key) for key in list(self.keys)[:_MOST_LINES]]
        if more := len(self.keys) - len(lines):
            lines.append(f"# and {more:,} more")
        request = "Complete these lines in credit.toml; `credit inspect --write-hints FILE` adds them:"
        return "\n".join([*reasons, request, f"[files.{_quoted(path)}]", *lines])

"""Which of a file's runs can be loaded, as whose and in what unit. The rest are named, with the hints they need."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from credit_dagster.bond_names import bond_key
from credit_dagster.currencies import SHORT_RATES, USD
from credit_dagster.securities import Security, is_ticker, tenor_months
from credit_dagster.sources.extracts.advice import Key
from credit_dagster.sources.extracts.cells.bond_words import BOND_USES
from credit_dagster.sources.extracts.cells.names import is_aliased, is_ignored, tenor_in_names, whose
from credit_dagster.sources.extracts.cells.vocabulary import RATING_FIELDS, SPREAD, USES, Use, field_of
from credit_dagster.sources.extracts.layouts.bonds import HIGHEST_FRACTION
from credit_dagster.sources.extracts.layouts.columns import TO_BASIS_POINTS, Run
from credit_dagster.sources.extracts.money import Money, contract_currency
from credit_dagster.sources.extracts.notes import Notes
from credit_dagster.sources.extracts.period_labels import at_period_ends
from credit_dagster.statement_lines import FLOWS
from credit_dagster.text.formats import some

_QUOTES = (SPREAD, "PX_LAST", "PX_MID", "", "VALUE", "SPREAD")
_SIDES = ("PX_BID", "PX_ASK")
_ONLY_OF_SHARES = ("raw.prices", "raw.market_caps", "raw.statements")
_OTHER_INSTRUMENT = re.compile(r" (GOVT|INDEX|CURNCY|COMDTY|MTGE|MUNI|PFD)$|\d.* CORP$")
_MARKET_SERIES = re.compile(
    r"DFF|EFFR|FEDFUNDS|SOFR\w*|\w*(LIBOR|EURIBOR)\w*|D?GS\d+(MO?)?|DTB\d\w*|TB\dMS|T\d+Y\w+|DFII\d+|TEDRATE"
    r"|BAML\w+|DAAA|DBAA|(AAA|BAA)10Y|DEX[A-Z]{4}|DCOIL\w+|UNRATE|CPI[A-Z]{3,}"
    r"|SP500|SPX|DJIA|NDX|RUT|NASDAQ\w*|VVIX|VIX\d\w+|VXN|SKEW"
)
"""Rates and indices that often stand beside tickers."""


@dataclass(frozen=True)
class Routed:
    run: Run
    ticker: str
    use: Use
    factor: float
    """What turns its values into the raw table's units."""
    currency: str = USD


def route(runs: list[Run], notes: Notes) -> list[Routed]:
    return _Router(runs, notes).routed()


class _Router:
    def __init__(self, runs: list[Run], notes: Notes) -> None:
        self.notes = notes
        self.runs = [self._with_hinted_field(run) for run in runs if run.field not in RATING_FIELDS]
        are_bonds = {(run.sheet, run.security): run.column.kind == "bond" for run in self.runs}
        self.securities = {
            (sheet, name): Security("bond", bond_key(name)) if is_bond else whose(name, sheet, notes)
            for (sheet, name), is_bond in are_bonds.items()
        }
        self.shares = {
            (run.sheet, run.security)
            for run in self.runs
            if run.field in USES and run.field != "PX_LAST" and USES[run.field].table in _ONLY_OF_SHARES
        }
        """Those with volumes, dividends or a market cap, which no CDS has."""
        self.unusable: dict[str, dict[str, None]] = defaultdict(dict)

    def _with_hinted_field(self, run: Run) -> Run:
        hinted = not run.field and self.notes.hint_on(run.sheet).field
        return replace(run, field=field_of(hinted) or hinted.upper()) if hinted else run

    def routed(self) -> list[Routed]:
        notes, candidates = self.notes, []
        for run in self.runs:
            security = self._security(run)
            if is_ignored(security) or run.field == "CRNCY":
                continue
            if (
                use := self._at_its_tenor(run, _use(run, security, (run.sheet, run.security) in self.shares))
            ) is None:
                notes.leave_out(run.sheet, run.column.header)
            elif reason := self._why_unusable(run, security):
                self.unusable[reason][run.security] = None
            else:
                candidates.append((run, security, use))
        _check_bond_units(candidates, notes)
        money, routed = Money(candidates, notes), []
        widest = _widest_spreads(candidates)
        for run, security, use in candidates:
            is_identified = self._is_identified(run, security, use)
            if _is_spread(use):
                currency, factor = contract_currency(run, security), self._spread_factor(run, use, widest)
            else:
                currency, factor = money.of(run, security, use) or (USD, None)
            if self._is_dated(run, use) and is_identified and factor:
                run = _only_splits(run) if use.table == "raw.splits" else run
                routed.append(Routed(run, security.ticker, use, factor, currency))
        for reason, names in self.unusable.items():
            notes.drop(f"{some(list(names))}: {reason}")
        return self._at_period_ends(self._one_contract_each(routed))

    def _at_its_tenor(self, run: Run, use: Use | None) -> Use | None:
        """A spread is the 5-year's, unless it does not say so and a hint or a name gives another tenor."""
        if (
            not (use and use.table in ("raw.cds_quotes", "raw.cds_sides"))
            or "5" in run.security + run.column.header
        ):
            return use
        hinted = self.notes.hint_on(run.sheet).tenor
        if (months := tenor_months(hinted) if hinted else tenor_in_names(run.sheet, self.notes)) in (
            None,
            60,
        ):
            return use
        if not hinted:
            self.notes.note_name_matters()
            reason = f"by its name, these are {months}-month spreads."
            self.notes.suggest(reason, self.notes.key_on(run.sheet, "tenor"))
        return Use("raw.cds_tenors", f"SPREAD_{months}M_BP", use.choice) if use.field == SPREAD else None

    def _one_contract_each(self, routed: list[Routed]) -> list[Routed]:
        """Of an issuer's CDS in several currencies, the dollar contract is kept, or else the euro one."""
        best: dict[str, str] = {}
        for each in sorted(routed, key=lambda r: (r.currency != USD, r.currency != "EUR", r.currency)):
            if each.use.table == "raw.cds_quotes":
                best.setdefault(each.ticker, each.currency)
        kept = []
        for each in routed:
            if _is_spread(each.use) and each.currency != best.get(each.ticker, each.currency):
                self.notes.leave_out(each.run.sheet, f"{each.run.column.header} in {each.currency}")
            else:
                kept.append(each)
        return kept

    def _security(self, run: Run) -> Security:
        """With its kind settled, where a hint or the file settles it."""
        security, hinted = self.securities[run.sheet, run.security], self.notes.hint_on(run.sheet).kind
        is_from_name = run.column.origin == "name" and security.kind in ("equity", "cds")
        if run.field not in _QUOTES + _SIDES or not (security.kind == "bare" or (is_from_name and hinted)):
            return security
        if hinted or run.column.kind:
            kind = hinted or run.column.kind
            return replace(security, kind=kind) if kind != "other" else security
        is_share = (run.sheet, run.security) in self.shares
        is_share = is_share or (run.layout == "yahoo" and self.notes.is_in_yahoo_folder)
        return replace(security, kind="equity") if is_share and run.field else security

    def _why_unusable(self, run: Run, security: Security) -> str | None:
        """What no hint is needed for."""
        if security.other_contract and not (tenor_months(security.other_contract) and run.field in _QUOTES):
            return "not the spread of a senior contract, so left out."
        if security.kind in ("macro", "exchange_rate") or is_aliased(run.security, run.sheet, self.notes):
            return None
        is_bare = self.securities[run.sheet, run.security].kind == "bare"
        is_freds = run.layout == "fred" and security.kind == "bare" and not is_ticker(security.ticker)
        is_series = is_freds or _MARKET_SERIES.fullmatch(security.ticker)
        if is_bare and is_series and not self.notes.is_listed(security.ticker):
            what = "a FRED series" if run.layout == "fred" else "a rate or an index"
            return f"{what} that the pipeline does not use, so left out."
        if security.kind == "other" and _OTHER_INSTRUMENT.search(security.ticker):
            return "no share, CDS or bond, so left out. If it is one, give its full name with a `securities` hint."
        return None

    def _is_identified(self, run: Run, security: Security, use: Use) -> bool:
        """Whether it is known whose values these are and, for quotes, of what. If not, ask."""
        notes, sheet, name = self.notes, run.sheet, run.security
        is_doubtful = run.column.origin == "doubtful_name" and not (
            is_aliased(name, sheet, notes) or (security.kind != "other" and notes.is_listed(security.ticker))
        )
        needs: list[tuple[str, Key]] = []
        if not name and not run.field:
            key = notes.key_on(sheet, "securities", run.column.header)
            needs.append((f"the values in {run.column.header} have no header.", key))
        elif not name:
            needs.append(("it names no security.", notes.key_on(sheet, "security")))
        elif security.kind == "bond" and not run.field:
            needs.append(("nothing says whether these are prices or yields.", notes.key_on(sheet, "field")))
        elif security.kind == "unnamed_cds":
            needs.append(("this CDS does not give its issuer's ticker.", ("securities", name)))
        elif security.kind == "other" or is_doubtful:
            needs.append(("this is not plainly a ticker.", ("securities", name)))
        is_quote = use.field == "PX_LAST" and run.field in _QUOTES
        is_settled = notes.hint_on(sheet).kind or (run.field and (sheet, name) in self.shares)
        if is_quote and not is_settled and (security.kind != "equity" or not (run.field or run.column.kind)):
            reason = "nothing says whether these are share prices or CDS spreads."
            if security.kind == "equity":
                reason = "no field stands above these values. Give `kind` for closes, or else `field`."
            is_tab_a_security = run.column.origin != "cells" and bool(run.field)
            needs.append((reason, ("kind",) if is_tab_a_security else notes.key_on(sheet, "kind")))
        for reason, key in needs:
            notes.withhold(reason, key, name=name)
        return not needs

    def _is_dated(self, run: Run, use: Use) -> bool:
        notes, sheet = self.notes, run.sheet
        if not np.isnat(run.dates).any():
            return True
        lacks_length = run.period_basis is not None and use.field in FLOWS
        if lacks_length:
            reason = "nothing says how many months these cover."
            notes.withhold(reason, notes.key_on(sheet, "period_months"), name=run.column.header)
        if notes.hint_on(sheet).as_of is None:
            reason = "it is a snapshot with no date. If it is the issuer list, call it issuers.csv."
            notes.withhold(reason, notes.key_on(sheet, "as_of"))
            return False
        return not lacks_length

    def _spread_factor(self, run: Run, use: Use, widest: dict[str, float]) -> float | None:
        """For quotes that are spreads by their security or a hint. Those under a spread's header are in bp already."""
        unit = self.notes.hint_on(run.sheet).spread_unit
        if run.column.spread_unit or run.field == SPREAD:
            return 1.0
        if unit:
            return TO_BASIS_POINTS[unit]
        is_by_name_alone = run.column.kind == "cds" and not self.notes.hint_on(run.sheet).kind
        if widest[run.sheet] < (25 if is_by_name_alone else 3):
            reason = f"its CDS spreads are around {widest[run.sheet]:g}, which leaves their unit in doubt."
            self.notes.withhold(reason, self.notes.key_on(run.sheet, "spread_unit"))
            return None
        if _typical(run) < (0.3 if use.table == "raw.cds_tenors" else 3):
            self.unusable["too small to be a CDS spread in basis points, so left out."][run.security] = None
            return None
        return 1.0

    def _at_period_ends(self, routed: list[Routed]) -> list[Routed]:
        """A volume goes only with a close of the same day. A week's or a month's is not a day's."""
        moved = []
        for each in routed:
            is_monthly = each.ticker in ("CPIAUCSL", *SHORT_RATES)
            is_average = each.use.table in ("raw.macro", "raw.exchange_rates") and not is_monthly
            if is_average or each.use.table in (
                "raw.prices",
                "raw.cds_quotes",
                "raw.cds_tenors",
                "raw.bond_quotes",
            ):
                run = at_period_ends(each.run, is_average and each.run.layout != "yahoo", self.notes)
                if run is not each.run and each.use.field == "PX_VOLUME":
                    self.notes.leave_out(run.sheet, run.column.header)
                    continue
                each = replace(each, run=run)
            moved.append(each)
        closed = {each.ticker for each in moved if each.use.field == "PX_LAST"}
        kept = []
        for each in moved:
            if each.use.table not in ("raw.prices", "raw.splits") or each.ticker in closed:
                kept.append(each)
            elif not self.notes.has_withheld:
                self.notes.leave_out(each.run.sheet, f"{each.run.column.header} (with no close beside it)")
        return kept


def _use(run: Run, security: Security, is_share: bool) -> Use | None:
    is_a_level = run.field in ("", "VALUE", "PX_LAST")
    if security.kind == "bond":
        return BOND_USES.get(run.field or "PX_LAST")
    if security.kind == "macro":
        return Use("raw.macro", "VALUE") if is_a_level else None
    if security.kind == "exchange_rate":
        return Use("raw.exchange_rates", security.exchange) if is_a_level else None
    if run.field in USES and USES[run.field].table == "raw.implied_ratings":
        return USES[run.field]
    if months := _other_tenor(run, security):
        return Use("raw.cds_tenors", f"SPREAD_{months}M_BP")
    if security.kind.endswith("cds") and run.field in _SIDES:
        return Use("raw.cds_sides", run.field)
    if security.kind.endswith("cds") or run.field == SPREAD:
        return Use("raw.cds_quotes", SPREAD, _QUOTES.index(run.field)) if run.field in _QUOTES else None
    is_unsettled_quote = run.field in _QUOTES and security.kind != "equity" and not is_share
    return USES.get("PX_LAST" if is_unsettled_quote or not run.field else run.field)


def _other_tenor(run: Run, security: Security) -> int | None:
    """The months of a senior contract other than the 5-year, as its column or its name gives them."""
    if match := re.fullmatch(r"SPREAD_(\w+)_BP", run.field):
        return tenor_months(match[1])
    return tenor_months(security.other_contract) if run.field in _QUOTES else None


def _is_spread(use: Use) -> bool:
    return use.table in ("raw.cds_quotes", "raw.cds_sides", "raw.cds_tenors")


def _only_splits(run: Run) -> Run:
    """The first day stays, as a ratio of one, to show that the file lists its splits."""
    kept = run.where((run.values != 0) | (np.arange(len(run.values)) == 0))
    return replace(kept, values=np.where(kept.values == 0, 1.0, kept.values))


def _typical(run: Run) -> float:
    known = run.values[(run.values > 0) & ~run.is_percent]
    return float(np.median(known)) if len(known) else np.inf


def _check_bond_units(candidates: list[tuple[Run, Security, Use]], notes: Notes) -> None:
    """Prices and yields that are all fractions would be misread a hundredfold."""
    highest: dict[tuple[str, str], float] = defaultdict(float)
    for run, security, use in candidates:
        if security.kind == "bond":
            own = np.nanmax(np.where(run.is_percent, np.inf, run.values), initial=0)
            highest[run.sheet, use.field] = max(highest[run.sheet, use.field], own)
    for (sheet, field), value in highest.items():
        is_a_yield = field.startswith("YIELD")
        if 0 < value < HIGHEST_FRACTION if is_a_yield else 0.5 < value < 1.5:
            wanted = "yields in percent, as 4.5 or 4.5%" if is_a_yield else "prices per 100 of face value"
            raise notes.refuse(f"no {field.lower()} is above {value:g}. Give {wanted}.", sheet)


def _widest_spreads(candidates: list[tuple[Run, Security, Use]]) -> dict[str, float]:
    """By tab, among those whose unit no header has settled."""
    widest: dict[str, float] = defaultdict(float)
    for run, _, use in candidates:
        if _is_spread(use) and run.field != SPREAD and not run.column.spread_unit:
            widest[run.sheet] = max(widest[run.sheet], _typical(run))
    return widest

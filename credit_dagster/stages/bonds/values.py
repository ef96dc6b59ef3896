"""Each bond's daily figures beside its issuer's: its fair spread, its basis and its status."""

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster.arrays import Array, first_known
from credit_dagster.currencies import USD
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables, words
from credit_dagster.models import fair_spread
from credit_dagster.models.bonds import on_curves
from credit_dagster.models.cds_curves import TENORS, curve_ratios
from credit_dagster.stages.bonds.quotes import BondDays, bond_days, can_be_valued
from credit_dagster.stages.daily.relative_value import RISK_TABLES, cds_index, issuer_risks
from credit_dagster.warehouse.sql_models import sql_part

_TERMS = """
SELECT *, is_callable AND key NOT IN (SELECT key FROM staging.bond_calls) AS lacks_its_calls
FROM staging.bonds ORDER BY key
"""
_BONDS_OVER_CDS = 1.8
"""The bond index's spread over the CDS index's, for a home that lacks the first."""
_TENOR_RATIOS = (
    f"(PIVOT staging.cds_tenors ON months IN {TENORS} USING max(ratio_to_5y) GROUP BY date, ticker)"
)
_NEED_NO_DEFAULT = (
    "accrued_interest",
    "yield_to_maturity",
    "yield_to_worst",
    "spread_bp",
    "duration",
    "spread_duration",
)


class BondMarket:
    """The bonds' days, with their issuers' figures on each. Those are NaN for a bond that is tied to none."""

    def __init__(self, batch: Batch, terms: pd.DataFrame, days: BondDays) -> None:
        self.terms, self.days = terms, days
        self.batch = batch.of_some(pd.Index(batch.tickers).isin(terms["ticker"].dropna()))
        self.issuer = pd.Index(self.batch.tickers).get_indexer(terms["ticker"])[days.bond]
        inputs, self.known = issuer_risks(self.batch)
        self.inputs = fair_spread.with_terms(
            {name: self.of_issuers(panel) for name, panel in inputs.items()},
            days.figures["years"],
            self.term("coupon"),
            self.term("is_subordinated"),
        )

    def term(self, name: str) -> Array:
        return self.terms[name].to_numpy(float)[self.days.bond]

    def of_issuers(self, panel: Array) -> Array:
        return np.column_stack([panel, np.full(len(panel), np.nan)])[self.days.day, self.issuer]

    def statuses(self) -> dict[str, Array]:
        """Where each holds. The first that does is the bond's."""
        terms, bond, figures, config = (
            self.terms,
            self.days.bond,
            self.days.figures,
            self.batch.settings.bonds,
        )
        of_terms = {
            "floating": terms["coupon_type"] == "floating",
            "variable_coupon": terms["coupon_type"] == "variable",
            "currency_unknown": terms["currency"].isna(),
            "no_terms": ~can_be_valued(terms),
            "not_in_dollars": terms["currency"] != USD,
        }
        return {
            "in_default": self.of_issuers(self.known["in_default"]) == 1,
            **{name: np.asarray(holds, dtype=bool)[bond] for name, holds in of_terms.items()},
            "stale": figures["price_age_days"] > config.stale_days,
            "no_treasury_curve": np.isnan(figures["spread_bp"]),
            "no_issuer": self.issuer < 0,
            "under_a_year": figures["years"] < 1,
            "below_treasuries": figures["spread_bp"] <= 0,
            "distressed": figures["spread_bp"] > config.distressed_bp,
            "issuer_unrated": np.isnan(self.inputs["default_risk"] + self.inputs["rating"]),
            "issuer_is_stale": self.of_issuers(self.known["is_in_doubt"]) == 1,
            "calls_unknown": (self.term("lacks_its_calls") == 1) & (figures["clean_price"] > 100),
        }

    def quotes(self, is_fitted_to: Array) -> fair_spread.Quotes:
        spreads = np.where(is_fitted_to, self.days.figures["spread_bp"], np.nan)
        return fair_spread.Quotes(self.days.day, self.issuer, spreads)

    def cds_spreads(self) -> Array:
        """At each bond's maturity, or at ten years for a longer one."""
        batch, five_year = self.batch, self.known["cds_spread_bp"]
        is_foreign = batch.panel("(FROM intermediate.issuer_days WHERE cds_currency != 'USD')", ["1"])[
            "present"
        ]
        is_quoted = np.isfinite(five_year) & ~is_foreign
        uploaded: Panel = batch.panel(_TENOR_RATIOS, [f'"{months}"' for months in TENORS])
        ratios = np.column_stack([uploaded[f'"{months}"'][is_quoted] for months in TENORS])
        curves = five_year[is_quoted, None] * curve_ratios(five_year[is_quoted], ratios)
        curve = self.of_issuers(np.where(is_quoted, is_quoted.cumsum().reshape(is_quoted.shape) - 1, np.nan))
        spreads, at = np.full(len(curve), np.nan), np.isfinite(curve)
        spreads[at] = on_curves(
            curves, np.array(TENORS) / 12, curve[at].astype(int), self.days.figures["years"][at]
        )
        return spreads


def bond_market(batch: Batch) -> BondMarket | None:
    terms = batch.warehouse.frame(_TERMS)
    days = None if terms.empty else bond_days(batch, terms)
    return days and BondMarket(batch, terms, days)


def bond_values(batch: Batch) -> Tables:
    if not (market := bond_market(batch)):
        return {"marts.bond_values": pd.DataFrame()}
    holds, (bond, day, figures, index_bp) = market.statuses(), market.days
    status = np.select(list(holds.values()), range(len(holds)), len(holds))
    is_ok, has_spread = status == len(holds), np.isfinite(figures["spread_bp"]) & ~holds["in_default"]
    # A bond that is tied to no issuer takes the last fold, and has no inputs.
    folds = fair_spread.folds_of([*market.batch.tickers, ""])
    level = first_known(index_bp, _BONDS_OVER_CDS * cds_index(batch))
    expected_loss = market.of_issuers(market.known["expected_loss_bp"])
    fair = fair_spread.fair_spreads(market.quotes(is_ok), market.inputs, folds, level).at_least(expected_loss)
    fair_bp = np.where(has_spread, fair.spread_bp, np.nan)
    columns = figures | {
        name: np.where(holds["in_default"], np.nan, figures[name]) for name in _NEED_NO_DEFAULT
    }
    columns |= {
        "cds_basis_bp": np.where(holds["stale"], np.nan, market.cds_spreads() - columns["spread_bp"]),
        "fair_spread_bp": fair_bp,
        "fair_curve_bp": np.where(has_spread, fair.curve_bp, np.nan),
        "uses_shipped_curve": fair.is_shipped & np.isfinite(fair_bp),
        "expected_loss_bp": expected_loss,
        "excess_spread_bp": np.where(is_ok, figures["spread_bp"] - fair_bp, np.nan),
        "date": batch.days[day],
    }
    labels = {name: pa.array(market.terms[name], pa.string()).take(bond) for name in ("bond", "ticker")}
    arrays = {name: pa.array(values, from_pandas=True) for name, values in columns.items()}
    return {"marts.bond_values": pa.table(arrays | labels | {"status": words(status, [*holds, "ok"])})}


def stress_bonds(batch: Batch) -> Tables:
    held = batch.warehouse.frame(
        "SELECT *, face_value * (clean_price + accrued_interest) / 100 AS market_value FROM marts.latest_bonds "
        "WHERE face_value IS NOT NULL AND spread_bp IS NOT NULL AND status != 'matured'"
    )
    rows = []
    for name, shock in batch.settings.stress.items() if len(held) else ():
        widening = held["spread_bp"].clip(0) / 1e4 * (shock.spreads - 1)
        gain = held["market_value"] * np.expm1(-held["spread_duration"] * (shock.rates + widening))
        rows.append(held[["bond", "market_value"]].assign(scenario=name, gain=gain))
    return {"marts.stress_bonds": pd.concat(rows) if rows else pd.DataFrame()}


STAGES = (
    Stage(
        ("marts.bond_values",),
        (
            *sql_part("bond_quotes").refs,
            *sql_part("bond_market").refs,
            *RISK_TABLES,
            "staging.bond_calls",
            "staging.cds_tenors",
        ),
        bond_values,
        ("bonds", "data.macro_fill_days", "cds.recovery", "default_risk.bankruptcy_share"),
        version=2,
        one_row_each="staging.bonds",
        group="ratings",
    ),
    Stage(
        ("marts.stress_bonds",),
        ("marts.latest_bonds",),
        stress_bonds,
        ("stress",),
        kind="summary",
        group="risk",
    ),
)

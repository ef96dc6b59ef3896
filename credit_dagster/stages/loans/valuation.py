"""A book's stages, allowance and capital in a scenario, by the model and after the bank's overrides."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster.arrays import Array, first_known
from credit_dagster.engine.stage import words
from credit_dagster.models import default_rates, loan_stages, portfolio
from credit_dagster.models.default_inputs import names_in
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.loan_stages import ARREARS_DAYS, DEFAULT_DAYS, RULES, Staging, staged
from credit_dagster.models.portfolio import ASSUMABLE
from credit_dagster.models.scale import DEFAULT
from credit_dagster.settings.books import BASE, WEIGHTED
from credit_dagster.stages.loans.book import Book, hazards_with

_CAPITAL_RATIO = 0.08
_ASSUMED_NAMES = [names_in(pattern, ASSUMABLE) for pattern in range(1 << len(ASSUMABLE))]
_COPIED = (
    "exposure",
    "loan_id",
    "ticker",
    "as_of",
    "start",
    "currency",
    "reporting_currency",
    "override_reason",
)


class Stress(NamedTuple):
    """What a scenario does to each facility's borrower."""

    hazard_factors: Array | float = 1.0
    """On the cumulative hazards, as (facilities, years)."""
    cycle_factor: Array | float = 1.0
    state_change: Array | float = 0.0
    market_state_change: Array | float = 0.0


class Losses(NamedTuple):
    """Those of facilities that are not in default. Each field is linear in a scenario's weight."""

    chances: Array
    in_a_year: Array
    in_life: Array


class Probation(NamedTuple):
    triggered_stage: Array
    stage_2_until: Array
    stage_3_until: Array


@dataclass(frozen=True)
class _View:
    """The facilities' risk as the model has it, or as the bank does."""

    book: Book
    hazards: Array
    hazards_at_origin: Array
    cycle_probability: Array

    def overridden(self) -> "_View":
        own, first = self.book.numbers("own_probability"), self.book.numbers("own_probability_at_origin")
        has_own = np.isfinite(own)[:, None]
        return replace(
            self,
            hazards=np.where(has_own, hazards_with(own), self.hazards),
            hazards_at_origin=np.where(
                has_own & np.isfinite(first)[:, None], hazards_with(first), self.hazards_at_origin
            ),
            cycle_probability=first_known(own, self.cycle_probability),
        )

    def losses(self, stress: Stress) -> Losses:
        """What is undrawn stays available until maturity."""
        book = self.book
        cumulative = np.maximum.accumulate(self.hazards.cumsum(axis=1) * stress.hazard_factors, axis=1)
        hazards, bullets = (
            np.diff(cumulative, prepend=0),
            np.full(len(cumulative), portfolio.BULLET, dtype=object),
        )

        def up_to(until: Array) -> Array:
            loss = book.numbers("amount") * portfolio.expected_loss_rate(
                hazards, until, book.life, book.rate, book.repayment
            )
            if book.converted.any():
                loss += book.converted * portfolio.expected_loss_rate(
                    hazards, until, book.life, book.rate, bullets
                )
            return book.lgd * np.minimum(loss, book.exposure)

        return Losses(-np.expm1(-cumulative), up_to(np.minimum(book.life, 1)), up_to(book.life))

    def triggers(self, losses: Losses) -> tuple[dict[str, Array], Array]:
        """The rules that hold of each facility by itself, and the rise in its risk."""
        book, config, hazards = self.book, self.book.config, default_rates.forward_hazards(losses.chances)
        ratio = loan_stages.risk_ratio(
            hazards, self.hazards_at_origin, book.numbers("years_elapsed"), book.life
        )
        holds = {
            name: book.rows["warning"].eq(name).to_numpy(bool)
            for name in book.rows["warning"].dropna().unique()
        }
        holds |= {
            "default": book.holds("in_default"),
            "past_due_90_days": book.days_past_due >= DEFAULT_DAYS,
            "past_due_30_days": book.days_past_due > ARREARS_DAYS,
            "past_maturity": book.numbers("days_past_maturity") > 0,
            "forborne": book.holds("is_forborne"),
            "watch_list": book.holds("is_watched"),
        }
        of_risk = loan_stages.rules_of_risk(
            hazards,
            self.hazards_at_origin,
            ratio,
            book.holds("knows_origin"),
            config.staging_factor,
            config.staging_notches,
        )
        return holds | of_risk, ratio


def _with_probation(
    book: Book, holds: dict[str, Array], is_forced: Array | bool = False
) -> tuple[Staging, Probation]:
    """A probation starts when the cause is first seen to have gone. One in stage 3 is followed by one in stage 2."""
    today, length = np.datetime64(book.day), np.timedelta64(book.config.probation_days, "D")
    in_stage_3 = (staged(holds).stage == 3) | is_forced
    holds = holds | {"borrower_in_stage_3": loan_stages.in_any_of_the_borrowers(in_stage_3, book.borrowers)}
    triggered, was = staged(holds).stage, book.remembered("triggered_stage").to_numpy(float)
    ends = {}
    for stage in (3, 2):
        end = book.remembered(f"stage_{stage}_until").to_numpy("datetime64[D]")
        end = np.where(was >= stage, today + length, end)
        ends[stage] = np.where(triggered >= stage, np.datetime64("NaT"), end)
    ends[2] = np.fmax(ends[2], ends[3] + length)
    holds["default_probation"] = loan_stages.in_any_of_the_borrowers(ends[3] > today, book.borrowers)
    holds["probation"] = ends[2] > today
    lasting = (np.where(ends[stage] > today, ends[stage], np.datetime64("NaT")) for stage in (2, 3))
    return staged(holds), Probation(triggered, *lasting)


def _allowance(book: Book, losses: Losses, stage: Array) -> Array:
    return np.choose(stage - 1, [losses.in_a_year, losses.in_life, book.lgd * book.exposure])


class Valuation:
    def __init__(self, book: Book) -> None:
        self.book = book
        model = _View(book, book.hazards, book.hazards_at_origin, book.cycle_probability)
        self.views = [model, model.overridden()] if book.rows["override_reason"].notna().any() else [model]
        """The model's, and last the bank's."""

    def scenarios(self, stresses: Mapping[str, Stress], weights: Mapping[str, float]) -> Iterator[pa.Table]:
        """Rows of `marts.portfolio_risk`. The weighted scenario is staged once, on the weighted chances."""
        weighted = [Losses(*np.zeros((3, 1)))] * len(self.views)
        for name, stress in stresses.items():
            losses = [view.losses(stress) for view in self.views]
            yield self.rows(name, losses, stress)[0]
            weighted = [
                Losses(*(total + weights.get(name, 0) * part for total, part in zip(sums, own, strict=True)))
                for sums, own in zip(weighted, losses, strict=True)
            ]
        if weights:
            yield self.rows(WEIGHTED, weighted, Stress())[0]

    def base(self) -> tuple[pa.Table, Probation]:
        return self.rows(BASE, [view.losses(Stress()) for view in self.views], Stress())

    def rows(self, scenario: str, of_views: list[Losses], stress: Stress) -> tuple[pa.Table, Probation]:
        book, losses = self.book, of_views[-1]
        holds, ratio = self.views[0].triggers(of_views[0])
        staging, probation = _with_probation(book, holds)
        by_the_model = _allowance(book, of_views[0], staging.stage)
        if len(self.views) > 1:
            holds, ratio = self.views[1].triggers(losses)
            forced = book.numbers("stage_override")
            staging = _with_probation(book, holds, forced == 3)[0]
            staging = Staging(
                first_known(forced, staging.stage).astype(int),
                np.where(forced > 0, RULES.index("override"), staging.rule),
            )
        in_default, fx = staging.stage == 3, book.numbers("exchange_rate")
        allowance, whole_loss = _allowance(book, losses, staging.stage), book.lgd * book.exposure
        cycle_probability = np.where(
            in_default, 1, 1 - (1 - self.views[-1].cycle_probability) ** stress.cycle_factor
        )
        is_large_financial = book.holds("is_large_financial")
        weight = portfolio.irb_risk_weight(
            cycle_probability, book.lgd, book.life, book.config.probability_floor, is_large_financial
        )
        chances = np.where(in_default[:, None], 1, losses.chances).clip(0, 1)
        figures = {
            "own_stage": staged(holds).stage,
            "stage": staging.stage,
            "risk_ratio": ratio,
            "loss_12m": fx * np.where(in_default, whole_loss, losses.in_a_year),
            "loss_lifetime": fx * np.where(in_default, whole_loss, losses.in_life),
            "allowance": fx * allowance,
            "local_allowance": allowance,
            "overlay": fx * (allowance - by_the_model),
            "cycle_probability": cycle_probability,
            "risk_weight": weight,
            "capital": _CAPITAL_RATIO * weight * fx * book.exposure,
            "state": self._state("state", stress.state_change),
            "market_state": self._state("market_state", stress.market_state_change),
        } | dict(zip(("default_probability", *CURVE_COLUMNS[1:]), chances.T, strict=True))
        columns = {name: pa.array(values, from_pandas=True) for name, values in figures.items()}
        columns |= {
            "scenario": words(np.zeros(len(fx)), [scenario]),
            "stage_rule": words(staging.rule, RULES),
        }
        return pa.table(columns | self._terms), probation

    def _state(self, column: str, change: Array | float) -> Array:
        return np.where(self.book.holds("in_default"), DEFAULT, self.book.numbers(column) + change)

    @cached_property
    def _terms(self) -> dict[str, pa.Array]:
        """The columns that are the same in every scenario."""
        book, rows, fx = self.book, self.book.rows, self.book.numbers("exchange_rate")
        has_no_model = book.is_on_fallback & np.isnan(book.numbers("own_probability"))
        statuses = [np.isnan(fx), has_no_model & rows["warning"].eq("ended").to_numpy(bool), has_no_model]
        is_past_maturity = rows["warning"].isna() & (rows["days_past_maturity"] > 0)
        terms = {
            name: rows[name] for name in (*_COPIED, "first_state", "first_market_state", "is_large_financial")
        } | {
            "status": pd.Categorical(np.select(statuses, ["no_exchange_rate", "ended", "unrated"], "ok")),
            "warning": rows["warning"].astype(object).mask(is_past_maturity, "past_maturity"),
            "amount": fx * book.exposure,
            "local_amount": book.exposure,
            "drawn": fx * book.numbers("amount"),
            "undrawn": fx * np.nan_to_num(book.numbers("undrawn")),
            "lgd": book.lgd,
            "lgd_is_below_floor": book.lgd < book.config.lgd_floor,
            "years": book.years,
            "rate": np.expm1(book.rate),
            "repayment": book.repayment,
            "days_past_due": book.days_past_due,
        }
        assumed = words(np.where(book.assumed > 0, book.assumed, np.nan), _ASSUMED_NAMES)
        return {name: pa.array(values, from_pandas=True) for name, values in terms.items()} | {
            "assumed": assumed
        }

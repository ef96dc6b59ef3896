"""The settings of bonds, the loan book and stress scenarios."""

from typing import Any

from credit_dagster.settings.base import Count, Currency, Days, Positive, Section, Share, about

BASE, WEIGHTED = "base", "weighted"
"""The scenarios that are no stress: today's, and the mean of all by their weights."""


class Bonds(Section):
    """Bonds' prices."""

    stale_days: Days = about(
        7, "A bond whose last quote is older than this is called neither cheap nor rich."
    )
    carry_days: Days = about(45, "How long after its last quote a bond still has daily rows.")
    distressed_bp: Positive = about(
        1000.0, "A bond with a wider spread is called distressed, and never cheap."
    )


class Portfolio(Section):
    """Expected loss and capital for the exposures file."""

    currency: Currency | None = about(
        None, "The reporting currency. Unset, it is that of the exposures, or dollars if they are in several."
    )
    staging_factor: float = about(
        3.0, "The rise in lifetime default risk since origination that puts a loan in stage 2.", gt=1
    )
    staging_notches: Count | None = about(
        None, "If set, so many notches down also put a name below investment grade in stage 2."
    )
    probation_days: Days = about(90, "How long a facility stays in a stage after its cause has gone.")
    conversion_factor: Share = about(0.4, "The share of an undrawn amount that counts as exposure.")
    cancellable_conversion_factor: Share = about(0.1, "The same, if the bank can cancel it at any time.")
    assumed_maturity_years: Positive = about(2.5, "The remaining life of a facility that gives no maturity.")
    senior_lgd: Share = about(0.4, "The LGD of a senior, unsecured facility that gives none.")
    financial_lgd: Share = about(0.45, "The same, to a financial firm.")
    subordinated_lgd: Share = about(0.75, "That of a subordinated one.")
    fallback_probability: float = about(
        0.07,
        "The one-year chance of default of a borrower with no figures and no rating. It is that of B-.",
        gt=0,
        lt=1,
    )
    lgd_floor: Share = about(
        0.25, "An LGD below this is flagged. It is Basel's floor for unsecured corporate loans."
    )
    correlation: float | None = about(
        None, "The asset correlation in the loss distribution; unset, Basel's formula.", ge=0, lt=1
    )
    seed: Days = about(0, "The seed of its simulation.")
    probability_floor: Share = about(0.0005, "The least default probability in the IRB formula.", gt=0)


class Scenario(Section):
    """A stress scenario. Write `[stress.NAME]`; `like_2008` and `like_march_2020` are built in."""

    equity: float = about(
        0.0, "The market's move, as -0.3 for a fall of 30%. Shares follow by their beta.", gt=-1
    )
    volatility: Positive = about(1.0, "The factor on equity volatility.")
    rates: float = about(0.0, "The change in rates, as -0.01 for 100 bp down.", ge=-0.2, le=0.2)
    spreads: Positive = about(1.0, "The factor on CDS spreads.")
    weight: Share = about(0.0, "Its chance, for the weighted allowance. The base has what is left.")


BUILT_IN_SCENARIOS: dict[str, dict[str, Any]] = {
    "like_2008": {"equity": -0.5, "volatility": 2.5, "rates": -0.03, "spreads": 4.0},
    "like_march_2020": {"equity": -0.34, "volatility": 2.0, "rates": -0.013, "spreads": 3.0},
}

"""What a reader must know before using an issuer's figures: what is stale and since when, and what is estimated."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from credit_dagster.models.hindsight import fitted_through
from credit_dagster.models.scale import DEFAULT
from credit_dagster.statement_lines import RESULT_LINES
from credit_dagster.text.formats import number, probability, rating, words

Row = dict[str, Any]
US_ONLY = (
    "The default model has seen only US bankruptcies, so its probabilities for other issuers are untested."
)
MARKS = {
    "in default": "It is in default.",
    "notice of bankruptcy": "An 8-K reports a bankruptcy that this figure does not count.",
    "halted": "Its share has stopped trading, so this is its last figure.",
    "prices stopped": "Its prices have stopped, so this is its last figure.",
    "ended": "It was acquired or has ended, so this is its last figure.",
    "unlisted": "It has no share price, so this comes from its statements or its rating.",
    "stale": "Its report is overdue, or its market cap or exchange rate is old.",
    "estimated": "Its debt, statement or market cap is estimated.",
    "financial": "The level of a financial firm is set by assumption.",
    "non-US": US_ONLY,
}
"""What each word of `marts.latest.cautions` means."""
OUTSIDE_TRAINING = "Its inputs lie outside those that the agency-like rating was trained on."


def hindsight(day: date | None) -> str:
    """The caution on a day's chances of default, if it has one."""
    if day is None or day > (through := fitted_through()):
        return ""
    return (
        f"The chances of default carry hindsight: their model was fitted on bankruptcies through {through}."
    )


def with_cautions(issuer: Row) -> str:
    """Its chance of bankruptcy as text. `chance` in parts.html is the same for the pages."""
    figure = probability(issuer["default_probability"])
    return f"{figure} ({issuer['cautions']})" if issuer["cautions"] else figure


def column_of_latest(issuer: Row) -> str:
    """The heading over an issuer's last figures."""
    return "Now" if issuer["listing"] in ("trading", "unlisted") else "Last known"


def cautions(issuer: Row) -> list[str]:
    return [
        *_defaults(issuer),
        *_prices(issuer),
        *_unlisted(issuer),
        *_statement(issuer),
        *_old_signs(issuer),
        *_estimates(issuer),
        *_abroad(issuer),
    ]


def stale_inputs(issuer: Row) -> list[str]:
    return issuer["stale_inputs"].split(", ") if issuer["stale_inputs"] else []


def _defaults(issuer: Row) -> Iterator[str]:
    if issuer["defaulted_on"]:
        cause = words(issuer["credit_event"]).lower() if issuer["credit_event"] else "an agency's rating"
        yield f"In default since {issuer['defaulted_on']}: {cause}."
    if day := issuer["bankruptcy_notice_on"]:
        yield (
            f"An 8-K known on {day} reports a bankruptcy or receivership, and the figures here do not count it. "
            "If it is the issuer's own, add 'bankruptcy' to the credit events. If not, add "
            f"'{issuer['ticker']},{day},ITEM_1_03,drop' and a reason to the corrections."
        )


def _prices(issuer: Row) -> Iterator[str]:
    day = issuer["last_traded_on"]
    if issuer["listing"] == "halted":
        yield f"Its share has not traded since {day}. Its value, volatility and returns are those of that day."
    elif issuer["listing"] == "unpriced":
        yield (
            f"Its prices have stopped: it last traded on {day}, and "
            f"its figures stand as they were on {issuer['as_of']}. "
            "If it was taken over or wound up, add 'acquired' or 'ended' to the credit events."
        )
    elif issuer["listing"] == "ended":
        yield f"It was acquired or has ended. It last traded on {day}." if day else "It has ended."
    if issuer["listing"] == "unlisted":
        return
    if issuer["is_public_float"]:
        yield "Its filings give no share count, so its market cap is only its public float, and may be too low."
    if "market cap" in stale_inputs(issuer):
        yield f"Its market cap is that of {issuer['market_cap_on']}, rolled forward by the share price."


def _unlisted(issuer: Row) -> Iterator[str]:
    if issuer["listing"] != "unlisted":
        return
    source = {
        "statements": "Its figures come from its statements, and move only when those, its rating or its CDS do.",
        "share_price": "It has no statement, so its figures are those of its last share price.",
        "rating": "It has no statement, so its chance of bankruptcy is the long-run rate of its rating or CDS spread.",
    }
    yield f"It is unlisted, and has no distance to default. {source.get(issuer['model'], '')}"
    if issuer["level_is_borrowed"]:
        yield "The level of its risk is that of listed US firms. `default_risk.unlisted_default_rate` sets your own."
    if issuer["last_traded_on"]:
        yield (
            f"Its share last traded on {issuer['last_traded_on']}. "
            "For three years, that price still counts where it is the worse news."
        )


def _statement(issuer: Row) -> Iterator[str]:
    if not issuer["statement_known_on"]:
        return
    statement = issuer["statement"]
    if statement["debt_is_estimated"]:
        yield "Its filings give no debt that we can read, so its debt is an estimate from interest and liabilities."
    if "statement" in stale_inputs(issuer):
        due = f" The next was due by {statement['report_due_on']}." if statement["report_due_on"] else ""
        yield f"Its statement is stale: it is for the period to {statement['period_end']}.{due}"
    if carried := [
        line for line in RESULT_LINES if line.column in (statement["carried_lines"] or "").split(", ")
    ]:
        listed = "; ".join(
            f"{line.label} ({issuer['line_dates'].get(line.column, 'a total')})" for line in carried
        )
        yield f"Blank in the latest statement, and carried from an earlier one: {listed}."
    if issuer["newest_period_end"] and issuer["newest_period_end"] > statement["period_end"]:
        yield f"A statement for the period to {issuer['newest_period_end']} came after its last price, and is not used."


def _old_signs(issuer: Row) -> Iterator[str]:
    if issuer["last_spread_bp"] and not issuer["cds_spread_bp"]:
        yield (
            f"Its CDS was last quoted on {issuer['last_quoted_on']}, at {number(issuer['last_spread_bp'])} bp. "
            "That quote counts only where it makes the issuer look worse."
        )
    if issuer["withdrawn_state"] and not issuer["defaulted_on"]:
        mean = rating(issuer["withdrawn_state"])
        yield f"An agency has withdrawn its rating. Before that, the agencies' mean was {mean}."


def _estimates(issuer: Row) -> Iterator[str]:
    if issuer["is_financial"]:
        yield (
            "This is a financial firm. Only a tenth of its deposits and other liabilities counts as debt, and its "
            "level is set by assumption, since too few have failed to fit on. It has no health or credit score."
        )
    elif issuer["outside_training"]:
        yield OUTSIDE_TRAINING
    if issuer["risk"] and issuer["risk"]["missing"] and issuer["market_state"] != DEFAULT:
        names = "; ".join(map(words, issuer["risk"]["missing"]))
        why = "Unknown or not applicable" if issuer["is_financial"] else "Never known"
        yield f"{why}, and estimated from its other inputs for the chance of bankruptcy: {names}."


def _abroad(issuer: Row) -> Iterator[str]:
    if issuer["is_outside_us"]:
        yield f"This issuer is outside the US. {US_ONLY}"
    if "exchange rate" in stale_inputs(issuer):
        yield "Its exchange rate is out of date. The last one that was known stands."
    if issuer["kmv"] and issuer["kmv"]["rate_is_the_dollars"] and issuer["listing"] != "unlisted":
        yield f"There is no short rate for {issuer['kmv']['currency']}, so the dollar's is used."

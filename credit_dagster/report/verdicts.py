"""How far each model can be trusted in this home, against its baseline, in a sentence or two."""

from collections.abc import Iterator

from credit_dagster.report.default_record import LEAST_FAILURES
from credit_dagster.report.issuers import Row
from credit_dagster.text.formats import number
from credit_dagster.warehouse.database import Warehouse

_WELL_LEVELLED = (0.8, 1.25)
_LEAST_DOWNGRADES = 300
"""Issuer-months that a downgrade followed. Each downgrade is about twelve of them."""


def verdicts(warehouse: Warehouse) -> Iterator[tuple[str, str]]:
    accuracy = {
        (row["sample"], row["forecast"], row["metric"]): row
        for row in warehouse.records("FROM marts.default_accuracy WHERE subset = 'all'")
    }
    metrics = {
        (row["metric"], row["subject"]): row for row in warehouse.records("FROM marts.validation_metrics")
    }
    yield "Chance of bankruptcy", _bankruptcy(accuracy)
    record = _record(accuracy, "unlisted_folds", "altman", "Altman's Z''")
    yield (
        "The same, if unlisted",
        f"It is untested on private firms. On real listed firms with their prices removed, {record}",
    )
    yield "Agency-like rating", _rating(warehouse)
    yield "Downgrade probability", _downgrades(metrics)
    yield "Scores and distance to default", _scores(metrics)
    fair = metrics.get(("log correlation of fair and quoted spreads", "all"))
    yield (
        "Fair spread",
        (
            f"Its correlation with CDS quotes is {number(fair['value'], 2)} here, in logs. A gap may be its own error."
            if fair and fair["value"] is not None
            else "It is untested here, for want of CDS quotes."
        ),
    )


def _record(accuracy: dict[tuple[str, str, str], Row], sample: str, baseline: str, its_name: str) -> str:
    ours, theirs = (accuracy.get((sample, name, "auc")) for name in ("default_risk", baseline))
    if not (ours and theirs):
        return "it has no record."
    is_clear = (ours["low"] or 0) > theirs["value"]
    standing = (
        "better than"
        if is_clear
        else "not clearly better than"
        if ours["value"] > theirs["value"]
        else "no better than"
    )
    ratio = accuracy[sample, "default_risk", "forecast_over_rate"]["value"]
    low, high = _WELL_LEVELLED
    level = "is too low" if ratio < low else "is too high" if ratio > high else "is about right"
    return (
        f"it ranks firms {standing} {its_name}: an AUC of {number(ours['value'], 2)} against "
        f"{number(theirs['value'], 2)}. "
        f"Its level {level}, at {number(ratio, 2)} times the failures seen."
    )


def _bankruptcy(accuracy: dict[tuple[str, str, str], Row]) -> str:
    failures = accuracy.get(("own", "default_risk", "auc"), {"failed_firms": 0})["failed_firms"]
    baseline = "distance_to_default", "the distance to default alone"
    if failures >= LEAST_FAILURES:
        return (
            f"On this home's {failures} failures, which it may have been fitted on, "
            f"{_record(accuracy, 'own', *baseline)}"
        )
    return (
        f"It cannot be judged here, with {failures or 'no'} failures. "
        f"On real US firms that were held out, {_record(accuracy, 'folds', *baseline)} It has seen no recession."
    )


def _rating(warehouse: Warehouse) -> str:
    rows = warehouse.records(
        "FROM marts.rating_validation WHERE (model, reference, sampling, unit) = "
        "('blind_state', 'agency', 'month_ends', 'letters') AND breakdown IN ('overall', 'agency_grade') "
        "ORDER BY breakdown != 'overall', mad DESC, bucket"
    )
    if not rows:
        return "It is untested here, for want of agency ratings."
    overall, worst = rows[0], rows[min(1, len(rows) - 1)]
    standing = (
        "beats"
        if (overall["mad_high"] or overall["mad"]) < overall["baseline_mad"]
        else "does not clearly beat"
    )
    return (
        f"It is {number(overall['mad'], 2)} letter grades from the agencies on average. That "
        f"{standing} calling everyone "
        f"BBB, at {number(overall['baseline_mad'], 2)}. It is worst on {worst['bucket']}, at {number(worst['mad'], 2)}."
    )


def _downgrades(metrics: dict[tuple[str, str], Row]) -> str:
    ours, theirs = (
        metrics.get(("downgrade AUC", name)) for name in ("downgrade_probability", "12-month stock return")
    )
    elsewhere = (
        "On real issuers that played no part in its design, it did no better than the share's return alone."
    )
    if not (ours and theirs and ours["value"] and theirs["value"]):
        return f"It is untested here. {elsewhere}"
    count = metrics["downgrade rate", "issuer-months"]["value"] * ours["row_count"]
    figures = f"Its AUC here is {number(ours['value'], 2)}, against {number(theirs['value'], 2)} for the share's return"
    return (
        f"{figures}{', on too few downgrades to judge by' if count < _LEAST_DOWNGRADES else ''}. {elsewhere}"
    )


def _scores(metrics: dict[tuple[str, str], Row]) -> str:
    names = ("credit_score", "health_score", "distance_to_default")
    found = [metrics.get(("rank correlation with agency quality", name), {}).get("value") for name in names]
    if None in found:
        return "They are untested here, for want of agency ratings. They only rank the issuers on this list."
    score, health, distance = (number(value, 2) for value in found)
    return (
        f"Against the agencies' order, the credit score has a rank correlation of {score}, the health "
        f"score {health} and "
        f"the distance to default {distance}. Chance would give 0. The scores only rank the issuers on this list."
    )

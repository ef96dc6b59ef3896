"""Refit the shipped rating coefficients, and print their error on the later sample.

Usage: python scripts/fit_defaults.py PANEL LATER

PANEL is an inbox with a long, rated history. LATER is one of rated firms of every size that starts where the
panel's ratings end. Only sums of products over all issuers are written, never an issuer's own figures.
"""

import json
import re
import sys
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
from scratch_home import computed

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.models.rating_index import DEFAULTS_FILE, Moments, RatingIndex, moments_of, pooled
from credit_dagster.models.rating_inputs import INPUTS
from credit_dagster.models.scale import BBB, letter_grade
from credit_dagster.settings import Ratings
from credit_dagster.stages.daily.ratings import OBSERVED_TABLES, observations, rating_history
from credit_dagster.validation.refits import FOLDS, fold_of

PANEL_VINTAGES = ("2011-12-31", "2013-12-31", "2015-12-31", "2018-12-31", "2021-02-28")
LATER_VINTAGES = ("2021-12-31", "2022-06-30", "2022-12-31", "2023-12-31")
ABSENT_LATER = ("pays_dividends", "cds_spread")
CONFIG = Ratings()


@dataclass(frozen=True)
class Sample:
    """Panels over month ends."""

    days: Array
    tickers: Array
    inputs: Array
    labels: Array


def load(inbox: Path) -> Sample:
    with computed(inbox, *OBSERVED_TABLES, "staging.migration") as batch:
        days = np.intersect1d(batch.days, trading_days.month_ends())
        days = days[days <= rating_history(batch).covered_through(np.datetime64(batch.end))]
        seen = observations(batch, days)
        return Sample(days, batch.tickers, seen.inputs(slice(None), relative=False), seen.labels)


def completed(later: Sample, panel: Sample) -> Array:
    """The later inputs, with those that the sample lacks drawn from their regression in the panel.

    Left blank, they would keep these firms out of the fit for any issuer that has a dividend or a CDS.
    """
    inputs, rng = later.inputs.copy(), np.random.default_rng(0)
    is_read = np.isfinite(panel.inputs).any(axis=(0, 1))
    for position, name in enumerate(ABSENT_LATER):
        given = is_read & ~np.isin(INPUTS, ABSENT_LATER[position:])
        target = panel.inputs[..., INPUTS.index(name)]
        known, wanted = (
            np.dstack([np.ones(labels.shape), labels, values[..., given]])
            for values, labels in ((panel.inputs, panel.labels), (inputs, later.labels))
        )
        usable = np.isfinite(known.sum(axis=-1) + target)
        slopes = np.linalg.lstsq(known[usable], target[usable])[0]
        noise = rng.normal(0, np.std(target[usable] - known[usable] @ slopes), later.labels.shape)
        inputs[..., INPUTS.index(name)] = (wanted @ slopes + noise).clip(np.nanmin(target), np.nanmax(target))
    return inputs


def fitted(through: str, *samples: Sample) -> Moments:
    """The two commonest patterns, with and without CDS, which cover every subset of their inputs."""
    months = []
    for day in trading_days.month_ends_before(date.fromisoformat(through), CONFIG.training_months):
        rows = [(sample.inputs[sample.days == day], sample.labels[sample.days == day]) for sample in samples]
        inputs = np.concatenate([values.reshape(-1, len(INPUTS)) for values, _ in rows])
        months.append(moments_of(inputs, np.concatenate([labels.ravel() for _, labels in rows])))
    moments = pooled(months, CONFIG.half_life_months)
    commonest = sorted(moments, key=lambda pattern: -moments[pattern][0, 0])[:2]
    return {pattern: moments[pattern] for pattern in commonest}


def print_error(title: str, index: Array, labels: Array) -> None:
    judged = np.isfinite(index + labels)
    ours, theirs = index[judged].round().clip(1, 20), labels[judged]
    letters, naive = (np.abs(letter_grade(state) - letter_grade(theirs)).mean() for state in (ours, BBB))
    print(
        f"{title}: {judged.any(axis=0).sum()} issuers, MAD {letters:.3f} letters and "
        f"{np.abs(ours - theirs).mean():.2f} notches, bias {(theirs - ours).mean():+.2f} notches; all BBB {naive:.3f}"
    )


def main(panel_inbox: Path, later_inbox: Path) -> None:
    panel, later = load(panel_inbox), load(later_inbox)
    filled = completed(later, panel)
    vintages = {through: fitted(through, panel) for through in PANEL_VINTAGES}
    vintages |= {
        through: fitted(through, panel, Sample(later.days, later.tickers, filled, later.labels))
        for through in LATER_VINTAGES
    }
    rounded = {
        through: {pattern: sums.round(5).tolist() for pattern, sums in moments.items()}
        for through, moments in vintages.items()
    }
    text = json.dumps({"inputs": INPUTS, "fitted_through": rounded})
    DEFAULTS_FILE.write_text(re.sub(r"(\],|\{) ?", "\\1\n", text) + "\n", encoding="utf-8")

    held_out = np.full(later.labels.shape, np.nan)
    for held in (fold_of(later.tickers) == fold for fold in range(FOLDS)):
        others = Sample(later.days, later.tickers, filled, np.where(held, np.nan, later.labels))
        is_held = np.isin(panel.tickers, later.tickers[held])
        earlier = Sample(panel.days, panel.tickers, panel.inputs, np.where(is_held, np.nan, panel.labels))
        index = RatingIndex(fitted(LATER_VINTAGES[-1], earlier, others), CONFIG.ridge)
        held_out[:, held] = index.index(later.inputs[:, held])
    before, after = (
        RatingIndex(vintages[dates[-1]], CONFIG.ridge) for dates in (PANEL_VINTAGES, LATER_VINTAGES)
    )
    print_error("Later sample, fitted on the panel alone", before.index(later.inputs), later.labels)
    print_error("Later sample, fitted on both, firms held out", held_out, later.labels)
    for title, index in (("the panel alone", before), ("both", after)):
        print_error(
            f"The panel's last 3 years, fitted on {title}",
            index.index(panel.inputs[-36:]),
            panel.labels[-36:],
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))

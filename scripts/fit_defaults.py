"""Refit the shipped default rating coefficients from a home with a long, rated panel.

Usage: python scripts/fit_defaults.py HOME

Only sums of products over all issuers are written, never an issuer's own figures.
"""

import json
import re
import sys
from datetime import date

from credit_dagster import trading_days
from credit_dagster.home import Home
from credit_dagster.models.rating_index import DEFAULTS_FILE, moments_of, pooled
from credit_dagster.models.rating_inputs import INPUTS
from credit_dagster.stages.ratings import observations
from credit_dagster.stages.stage import Batch
from credit_dagster.warehouse.database import open_working

VINTAGES = (*(date(year, 12, 31) for year in (2011, 2013, 2015, 2018)), date(2021, 2, 28))


def main(home: Home) -> None:
    config, fitted = home.settings().ratings, {}
    with open_working(home.working) as warehouse:
        for through in VINTAGES:
            days = trading_days.month_ends_before(through, config.training_months)
            seen = observations(Batch(warehouse, home.settings(), "", days[0].item(), through), days)
            months = map(moments_of, seen.inputs(slice(None), relative=False), seen.labels)
            moments = pooled(list(months), config.half_life_months)
            # The two commonest patterns, with and without CDS, cover every subset of their inputs.
            commonest = sorted(moments, key=lambda pattern: -moments[pattern][0, 0])[:2]
            fitted[str(through)] = {pattern: moments[pattern].round(5).tolist() for pattern in commonest}
    text = json.dumps({"inputs": INPUTS, "fitted_through": fitted})
    DEFAULTS_FILE.write_text(re.sub(r"(\],|\{) ?", "\\1\n", text) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Home.at(sys.argv[1]))

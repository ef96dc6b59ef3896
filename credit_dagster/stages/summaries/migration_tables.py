"""Migration matrices, default curves and the hindsight path, all on month ends."""

import numpy as np
import pandas as pd
from scipy.linalg import expm

from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import hmm, migration
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.rating_states import DAYS_IN_MONTH, UNINFORMED, likelihood_of
from credit_dagster.models.scale import RATINGS, STATES
from credit_dagster.stages.daily.ratings import MIGRATION_TABLES, cycle_curve, stored_generators
from credit_dagster.stages.summaries.validation import MonthEnds


def migration_tables(batch: Batch) -> Tables:
    ends = MonthEnds(batch)
    if (generators := stored_generators(batch)) is None:
        return dict.fromkeys(_TABLES, pd.DataFrame())
    _, filtering = generators
    curve = dict(zip(CURVE_COLUMNS, cycle_curve(batch).T, strict=True))
    matrices = [_cohorts(ends, source, ends.states[f"{source}_state"]) for source in ("agency", "blind")]
    tables = (
        pd.concat(matrices),
        pd.DataFrame({"state": np.arange(STATES) + 1, "rating": RATINGS} | curve),
        _hindsight(ends, filtering),
    )
    return dict(zip(_TABLES, tables, strict=True))


def _cohorts(ends: MonthEnds, source: str, states: Array) -> pd.DataFrame:
    """Years that do not overlap, counted back from the last month end judged."""
    yearly = np.where(ends.judged, states, np.nan)[np.flatnonzero(ends.judged.any(axis=1))[::-1][::12][::-1]]
    counts = migration.count_moves(yearly[:-1], yearly[1:])
    origin, target = np.nonzero(counts)
    cells = {"from_state": origin + 1, "to_state": target + 1, "row_count": counts[origin, target]}
    return pd.DataFrame(cells | {"probability": counts[origin, target] / counts.sum(axis=1)[origin]}).assign(
        source=source
    )


def _hindsight(ends: MonthEnds, generator: Array) -> pd.DataFrame:
    read = ends.panel("marts.rating_drivers", "rating_index", "index_variance")
    variance = read["index_variance"] * ends.batch.settings.ratings.tempering / DAYS_IN_MONTH
    path = hmm.viterbi(
        likelihood_of(read["rating_index"], variance), expm(generator / 12).clip(0), UNINFORMED
    )
    row, issuer = np.nonzero(read["present"])
    return pd.DataFrame(
        {
            "month_end": ends.days[row],
            "ticker": ends.batch.tickers[issuer],
            "hindsight_state": path[row, issuer] + 1,
        }
    )


_TABLES = ("marts.migration_matrices", "marts.default_curves", "marts.hindsight_states")
STAGES = (
    Stage(
        _TABLES,
        ("marts.credit_states", "marts.rating_drivers", "marts.rating_transitions", *MIGRATION_TABLES),
        migration_tables,
        ("validation", "ratings"),
        kind="monthly_summary",
        group="validation",
    ),
)

"""Loan tapes in a simulated home, whose last day is 2020-10-15."""

import pandas as pd

from tests.support import put, query, run_stages

SOUND = ["SIM03", "SIM04", "SIM05", "SIM06"]
"""Issuers that trade to the end."""


def lend(home, **tapes):
    """Replace the simulated book by these files, each a text or rows, and return the base scenario."""
    (home.inbox / "exposures.csv").unlink(missing_ok=True)
    for name, rows in tapes.items():
        put(home, {f"{name}.csv": rows if isinstance(rows, str) else pd.DataFrame(rows).to_csv(index=False)})
    run_stages(home)
    return scenario(home, "base")


def scenario(home, name):
    return query(home, f"FROM marts.portfolio_risk WHERE scenario = '{name}' ORDER BY exposure").set_index(
        "loan_id"
    )


def set_up(home, settings):
    home.settings_file.write_text(home.settings_file.read_text() + settings)

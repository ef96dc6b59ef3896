"""Tables as vendors export them and desks type them, found through CREDIT_REAL_DATA. Judged by what a run stores."""

import shutil

import pandas as pd
import pytest

from tests.support import REAL_DATA, needs_real_data, new_home, put, query, run_stages

pytestmark = [needs_real_data, pytest.mark.xdist_group("desk_cases")]
SAYS = {
    "split_list_event_type.csv": "corporate actions, which are not read",
    "fred_formula_series.csv": "a FRED series that the pipeline does not use",
    "exposures_tabs_point_thousands.txt": 'decimal = "?"',
    "statements_fiscal_year_label.csv": "the period end 'FY2023' cannot be read",
}
"""Those that must store nothing."""
LAST_TAPES = "(FROM raw.exposures QUALIFY date IS NOT DISTINCT FROM max(date) OVER (PARTITION BY file_id))"
STORED = " UNION ALL ".join(
    [
        *(f"SELECT file_id, ticker, field, date::VARCHAR, value::VARCHAR FROM raw.{table}" for table in ("prices", "cds_quotes", "statements", "market_caps")),
        "SELECT file_id, ticker, '', date::VARCHAR, rating FROM raw.rating_actions",
        *(f"SELECT file_id, ticker, upper('{name}'), '', sum({name})::VARCHAR FROM {LAST_TAPES} GROUP BY ALL" for name in ("amount", "lgd")),
        *(f"SELECT file_id, ticker, upper('{name}'), '', {name}::VARCHAR FROM raw.issuers" for name in ("name", "sector", "cik")),
    ]
)  # fmt: skip
CASES = (
    []
    if REAL_DATA is None
    else pd.read_csv(REAL_DATA / "more_cases/expected.csv", dtype=str, keep_default_na=False).values.tolist()
)


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    home = new_home(tmp_path_factory.mktemp("desk") / "home", settings="")
    shutil.copytree(
        REAL_DATA / "more_cases/files",
        home.inbox,
        copy_function=shutil.copyfile,
        ignore=shutil.ignore_patterns("*.toml"),
    )
    home.inbox.chmod(0o755)
    put(home, {"issuers.csv": "ticker,name\nZORB,Zorb Corp\n"})
    run_stages(home, "staging.issuers")
    stored = query(
        home,
        f"FROM ({STORED}) AS s(file_id, ticker, field, day, value) JOIN raw.files USING (file_id) WHERE in_use",
    )
    return stored, query(home, "FROM raw.problems JOIN raw.files USING (file_id) WHERE is_present")


@pytest.mark.parametrize(
    "case", [case for case in CASES if not case[0].endswith(".toml")], ids=lambda case: case[0]
)
def test_each_stores_its_value_or_says_why_not(loaded, case):
    (name, security, day, field, value, _), (stored, problems) = case, loaded
    rows = stored[stored["path"] == name]
    if name in SAYS:
        assert (len(rows), SAYS[name] in "".join(problems["message"][problems["path"] == name])) == (0, True)
        return
    assert set(rows["ticker"]) <= {"ZORB", "ZORBK", "QUIL", "VANT"}
    found = rows.set_index(["ticker", "field", "day"])["value"][security.split()[0], field.upper(), day]
    assert found == value or float(found) == pytest.approx(float(value))

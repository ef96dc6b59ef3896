"""Faults that users of other tools reported, as invented files. Found through CREDIT_REAL_DATA."""

import shutil
from datetime import date

import pytest

from credit_dagster.text.input_faults import input_faults
from credit_dagster.warehouse.published import open_published
from tests.support import REAL_DATA, needs_real_data, new_home, query, run_stages

pytestmark = [needs_real_data, pytest.mark.xdist_group("reported")]
CAP = "SELECT equity_value_mm FROM intermediate.issuer_days WHERE date = '2024-03-15' AND ticker = '{}'"
SPREAD = "SELECT cds_spread_bp FROM staging.cds_quotes WHERE date = '2024-03-15' AND ticker = '{}'"
RIGHT_VALUES = {
    **{CAP.format(ticker): 10_000 for ticker in ("ZORB", "QUIL", "DORV", "AXEL", "TWIX")},
    SPREAD.format("NIMB"): 122,
    SPREAD.format("PELT"): 88,
    "SELECT usd_rate FROM staging.prices WHERE (ticker, date) = ('VANT.SN', '2024-03-12')": 0.00105263,
    "SELECT count(*) FROM marts.data_quality WHERE (ticker, flag) = ('USDCLP', 'unit_jump')": 1,
    "SELECT count(*) FROM staging.exchange_rates WHERE currency = 'IDR'": 0,
    "SELECT listing_currency FROM staging.issuers WHERE ticker = 'BRAN.RO' AND is_outside_us": "RON",
    "SELECT withheld_field FROM staging.prices WHERE (ticker, date) = ('OSKA.DE', '2024-03-11')": "PX_LAST",
    "SELECT market_spread_bp FROM marts.cds_curves WHERE (ticker, months) = ('GRIM', 12) AND is_quoted": 9000,
    "SELECT ticker FROM raw.statements WHERE (field, date, value) = ('BS_TOT_ASSET', '2023-09-30', 9800)": "WOLD",
    "SELECT count(*) FROM raw.prices WHERE ticker = 'TOVA'": 0,
    "SELECT rating FROM raw.rating_actions WHERE (ticker, date) = ('ISOL', '2024-03-11')": "Ba1",
    "SELECT rating FROM raw.rating_actions WHERE date = '2024-03-18'": "BBB+",
    "SELECT usd_rate FROM staging.exchange_rates WHERE (currency, known_on) = ('BGN', '2026-01-05')": 0.639115,
    "SELECT round(exp(price_return), 2) FROM staging.prices WHERE (ticker, date) = ('TWIX', '2024-03-04')": 1.02,
    "SELECT long_debt_mm FROM intermediate.statements WHERE ticker = 'VIEW'": 8000,
    "SELECT count(*) FROM marts.data_quality WHERE (ticker, flag) = ('SADU.KW', 'gap')": 0,
    "SELECT count(*) FROM marts.alerts WHERE (ticker, kind) = ('SADU.KW', 'prices_stopped')": 0,
    "SELECT date::VARCHAR FROM marts.alerts WHERE (ticker, kind) = ('LATE', 'late_filing')": "2024-03-05",
}
MESSAGES = {
    "fx_rounded_to_one_digit.csv": ["IDR=X"],
    "TOVA Historical Data.csv": ["New York's holidays", "currency ="],
    "LUMO US Equity.csv": [
        "no column or line that the pipeline reads",
        "column after 2023-12-31 has no date",
    ],
    "firms_tab_beside_ratings.xlsx": ["firms", "needs the column ticker"],
}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    settings = (REAL_DATA / "reported_cases/hints.toml").read_text()
    home = new_home(tmp_path_factory.mktemp("reported") / "home", settings=settings)
    no_data = shutil.ignore_patterns("*.toml", "*.yaml", "loans_*")
    for name in ("reported_cases", "filing_cases"):
        shutil.copytree(
            REAL_DATA / name / "files", home.inbox / name, ignore=no_data, copy_function=shutil.copyfile
        )
    run_stages(home, end=date(2024, 3, 15))
    return home


@pytest.mark.parametrize("sql", RIGHT_VALUES)
def test_the_right_value(cases, sql):
    right = RIGHT_VALUES[sql]
    assert query(cases, sql).iloc[:, 0].tolist() == [
        right if isinstance(right, str) else pytest.approx(right, rel=1e-5)
    ]


@pytest.mark.parametrize("name", MESSAGES)
def test_the_message_names_the_cause(cases, name):
    with open_published(cases.published) as warehouse:
        said = "\n".join(line for line in input_faults(warehouse) if name in line)
    assert all(words in said for words in MESSAGES[name]), said

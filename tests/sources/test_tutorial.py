"""The tutorial's commands and files, as they are written, against loopback servers."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from tests.servers import DAYS
from tests.support import live_home, query

PAGE = Path(__file__).parents[2] / "docs/tutorial.md"


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path, config, yahoo, monkeypatch):
    yahoo.tickers = ("HAL", "F", "CCL", "SPY", "^VIX")
    home = live_home(tmp_path / "credit-home", config)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CREDIT_HOME", raising=False)
    # The servers' prices cover only the last two years.
    text = PAGE.read_text().replace("2024-03-31", f"{DAYS[-130]:%F}").replace("2024-06-30", f"{DAYS[-65]:%F}")
    text = text.replace("2024-03", f"{DAYS[-60]:%Y-%m}")
    files = iter(re.findall(r"Save th\w+ as `(\S+)`", text))
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if kind == "text":
            Path(next(files)).write_text(block)
            continue
        for line in block.replace("credit ui\n", "").splitlines():
            result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
            assert result.exit_code == 0, (line, result.output)
    assert query(home, "SELECT DISTINCT ticker FROM staging.cds_quotes")["ticker"].tolist() == ["HAL"]
    loans = query(home, "FROM marts.portfolio_risk WHERE scenario = 'base'")
    assert sorted(loans["amount"]) == [2e6, 4e6, 12e6, 24e6]
    assert loans["allowance"].gt(0).all()
    assert len(query(home, "FROM marts.closes")) == 2
    assert Path("close.xlsx").exists()

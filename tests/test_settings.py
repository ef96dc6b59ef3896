import pytest

from credit_dagster.errors import CreditError
from credit_dagster.settings import load_settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[kmv]\nwindow = 3", "kmv.window: no such setting"),
        ("[cds]\nrecovery = 1.5", "cds.recovery: Input should be less than 1"),
        ("[kmv\n", "line 1"),
        ("[strategies.mine]\nupper = 0.2", "strategies.mine: lower"),
        ("[strategies.credit_index]\nlegs = 'cds'", "name of a benchmark"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    (tmp_path / "credit.toml").write_text(text)
    with pytest.raises(CreditError, match=f"credit.toml.*{message}"):
        load_settings(tmp_path / "credit.toml")


def test_hints_match_paths_and_names_and_later_ones_win(tmp_path):
    (tmp_path / "credit.toml").write_text(
        '[files."*.csv"]\nkind = "cds"\ndecimal = ","\n[files."a/b[1].csv"]\nkind = "equity"'
    )
    settings = load_settings(tmp_path / "credit.toml")
    assert (settings.hint("a/b[1].csv").kind, settings.hint("a/b[1].csv").decimal) == ("equity", ",")
    assert (settings.hint("x/y.csv").kind, settings.hint("y.xlsx").kind) == ("cds", None)

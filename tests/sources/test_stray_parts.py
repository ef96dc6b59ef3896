"""Whatever is added to a good file of any kind, its values stay the same or the cause is named."""

import csv
import io
import re
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credit_dagster.cli.first_steps import TEMPLATES
from credit_dagster.sources.issuer_list import ListedIssuer
from tests.support import credit, messages, new_home, query, read, run_stages, workbook

DAYS = [date(2024, 3, day) for day in (13, 14, 15)]
GOOD = {path.stem: list(csv.reader(io.StringIO(path.read_text()))) for path in sorted(TEMPLATES.iterdir())}
GOOD |= {
    "bdh": [["", "ACME US Equity", ""], ["Dates", "PX_LAST", "PX_VOLUME"], *([str(day), "41.5", "900"] for day in DAYS)],
    "fred": [["observation_date", "DGS1"], *([str(day), "5.05"] for day in DAYS)],
    "fa": [["Acme (ACME US)", "", ""], ["12 Months Ending", "2022-12-31", "2023-12-31"], ["Total Assets", "9400", "9800"], ["ST Debt", "5", "6"]],
}  # fmt: skip
WORDS = st.sampled_from(
    ["Desk notes", "Lead Analyst", "Checked by Pat", "Qty 2", "zzz", "Internal_ref", "Updated"]
)
FILLERS = st.sampled_from(["fine", "17", "3.25", "2024-01-31", "ACME"])
ERRORS = st.sampled_from(["#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#N/A"])


def stored(reading):
    return {
        table: sorted(
            str({k: v for k, v in row.items() if k not in ("sheet", "row")}) for row in rows.to_pylist()
        )
        for table, rows in reading.tables.items()
    }


def saved(rows, as_workbook, **more_tabs):
    if as_workbook or more_tabs:
        return workbook(Sheet1=rows, **more_tabs)
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("kind", GOOD)
@given(data=st.data(), word=WORDS, filler=FILLERS, as_workbook=st.booleans())
@settings(max_examples=50)
def test_a_stray_part_changes_nothing_or_is_named(kind, data, word, filler, as_workbook):
    listed = [ListedIssuer("Acme Tools Ltd", listed=False)] if kind == "accounts" else []
    width, tabs = max(map(len, GOOD[kind])), {}
    rows = [row + [""] * (width - len(row)) for row in GOOD[kind]]
    good, header = (
        read(saved(rows, as_workbook), issuers=listed),
        {"accounts": 3, "statements": 1, "bdh": 1, "fa": 1}.get(kind, 0),
    )
    assert good.tables
    part = data.draw(st.sampled_from(["title", "column", "row", "tab", "error"]))
    if part == "title":
        rows.insert(0, [word])
    elif part == "column":
        at = data.draw(st.integers(0, width))
        for number, row in enumerate(rows):
            row.insert(at, "" if number < header else word if number == header else filler)
    elif part == "row":
        rows.insert(
            data.draw(st.integers(header + 1, len(rows))), [word, *data.draw(st.sampled_from([[], ["17"]]))]
        )
    elif part == "tab":
        tabs = {word: [["Some", "thing"], [filler, 12]]}
    else:
        row, column = data.draw(st.integers(header + 1, len(rows) - 1)), data.draw(st.integers(0, width - 1))
        rows[row][column] = word = data.draw(ERRORS)
    reading = read(saved(rows, as_workbook, **tabs), issuers=listed)
    before, after, said = stored(good), stored(reading), messages(reading)
    assert "the reader failed" not in said
    is_used_as_text = word.upper() in str(after).upper()
    is_named = word in said or bool(re.search(r"\b(row \d|column [A-Z]\b)", said))
    assert is_named or is_used_as_text or (part == "error" and after == before)
    is_lost = any(problem.severity != "warning" for problem in reading.problems) or part == "error"
    assert after == before or is_used_as_text or is_lost
    assert (
        all(set(rows) <= set(before[table]) for table, rows in after.items())
        or is_used_as_text
        or part == "error"
    )


def test_init_leaves_templates_that_are_not_loaded_until_they_are_moved(tmp_path):
    home = new_home(tmp_path, settings="")
    assert "an example of each file" in credit(home, "init", "ACME", "--offline")
    run_stages(home, "staging.issuers")
    assert query(home, "FROM raw.files")["path"].tolist() == ["issuers.csv"]
    (home.root / "templates").rename(home.inbox / "mine")
    run_stages(home, "staging.issuers")
    assert query(home, "FROM raw.files WHERE in_use AND warning_count = 0").shape[0] == 14

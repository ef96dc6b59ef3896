"""The published copy, beside readers, notebooks and backups."""

import os
import shutil
from datetime import date, timedelta

import duckdb
import pandas as pd
import pytest

from credit_dagster import system
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.warehouse.database import open_working
from credit_dagster.warehouse.published import open_published
from credit_dagster.warehouse.publishing import is_published, publish

TABLE, FIRST = "marts.credit_scores", date(2020, 1, 1)


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path / "it's")


def store(home, day, score):
    day = FIRST + timedelta(day)
    with open_working(home.working) as warehouse:
        warehouse.replace(
            TABLE,
            pd.DataFrame({"date": [day], "ticker": "A", "credit_score": score, "score_change": 0.0}),
            (day, day),
        )
        assert not is_published(warehouse, home)
        publish(warehouse, home)
        assert is_published(warehouse, home)


def scores(path):
    with open_published(path) as warehouse:
        return warehouse.frame(f"FROM {TABLE} ORDER BY date")["credit_score"].tolist()


def test_each_publication_is_the_working_database_and_no_third_copy_is_kept(home):
    home.state.mkdir(parents=True)
    (home.state / "spare.duckdb").touch()
    for day, score in ((0, 10), (1, 11), (2, 12), (0, 20), (3, 13)):
        store(home, day, score)
        assert scores(home.published) == scores(home.working)
    assert scores(home.published) == [20, 11, 12, 13]
    assert set(home.root.rglob("*.duckdb")) == {home.published, home.working}
    with open_published(home.published) as warehouse:
        journal = warehouse.frame("FROM meta.changes WHERE name = $table ORDER BY serial", table=TABLE)
    assert journal["since"].dt.day.tolist() == [1, 4]  # Writing the first day again outdated the others.


@pytest.mark.parametrize("hold", ["reader", "copy in progress", "hard link"])
def test_a_copy_that_someone_holds_is_never_written_to(home, hold, tmp_path):
    store(home, 0, 10)
    before = home.published.read_bytes()
    if hold == "hard link":
        os.link(home.published, tmp_path / "backup")
    with (
        open_published(home.published)
        if hold == "reader"
        else (tmp_path / "backup" if hold == "hard link" else home.published).open("rb") as held
    ):
        for day in (1, 2, 3):
            store(home, day, 10 + day)
        if hold == "reader":
            assert held.frame(f"FROM {TABLE}")["credit_score"].tolist() == [10]
        else:
            assert held.read() == before
    assert scores(home.published) == [10, 11, 12, 13]


def test_what_a_notebook_writes_never_comes_back(home):
    store(home, 0, 10)
    with duckdb.connect(home.published) as notebook:
        notebook.execute(f"UPDATE {TABLE} SET credit_score = 99")
    for day in (1, 2, 3):
        store(home, day, 10 + day)
        assert scores(home.published)[0] == 10


def test_a_working_database_restored_from_a_backup_is_published_as_it_is(home, tmp_path):
    store(home, 0, 10)
    shutil.copy(home.published, tmp_path / "backup")
    for day in (1, 2):
        store(home, day, 99)
    shutil.copy(tmp_path / "backup", home.working)
    for day in (3, 4):
        store(home, day, 13)
        assert 99 not in scores(home.published)


def test_a_published_copy_that_cannot_be_replaced_stays_whole(home, monkeypatch):
    store(home, 0, 10)
    replace = os.replace

    def refuse(source, target):
        if target == home.published:
            raise PermissionError
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refuse)
        patch.setattr(system, "REPLACE_SECONDS", 0)
        with pytest.raises(CreditError, match="a program has it open"):
            store(home, 1, 11)
    assert scores(home.published) == [10]
    store(home, 2, 12)
    assert scores(home.published) == [10, 11, 12]

from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pytest
from dagster._utils.schedules import schedule_execution_time_iterator

from credit_dagster.orchestration import automation
from credit_dagster.orchestration.defs import build_defs
from tests.support import new_home

NEW_YORK = ZoneInfo("America/New_York")


@pytest.mark.parametrize(
    ("published", "now", "outcome"),
    [
        pytest.param(
            "2024-07-01", "2024-07-02 18:30", ("2024-07-02", "2024-07-02"), id="an ordinary evening"
        ),
        pytest.param("2024-07-03", "2024-07-04 18:30", "Nothing is due", id="a holiday"),
        pytest.param("2024-07-03", "2024-07-05 18:30", ("2024-07-05", "2024-07-05"), id="the day after"),
        pytest.param(
            "2024-11-27", "2024-11-29 13:30", ("2024-11-29", "2024-11-29"), id="a half day, after its close"
        ),
        pytest.param("2024-11-26", "2024-11-27 13:30", "has not ended", id="an unfinished day"),
        pytest.param(
            "2024-03-08", "2024-03-11 16:05", ("2024-03-11", "2024-03-11"), id="clocks went forward"
        ),
        pytest.param("2024-11-01", "2024-11-04 15:55", "has not ended", id="clocks went back"),
        pytest.param("2024-06-13", "2024-06-20 18:30", ("2024-06-14", "2024-06-20"), id="three missed days"),
    ],
)
def test_what_the_schedule_asks_for(tmp_path, monkeypatch, published, now, outcome):
    monkeypatch.setattr(
        automation, "published_through", lambda path: datetime.fromisoformat(published).date()
    )
    request = automation.evening_request(
        new_home(tmp_path), datetime.fromisoformat(now).replace(tzinfo=NEW_YORK)
    )
    assert (
        outcome in request.skip_message
        if isinstance(outcome, str)
        else tuple(request.tags.values()) == outcome
    )


def test_the_real_schedule_resumes_after_the_published_day_and_keeps_new_york_time(finished):
    defs = build_defs(finished)
    schedule, evening = (
        defs.resolve_schedule_def("every_evening"),
        datetime(2020, 10, 20, 18, 30, tzinfo=NEW_YORK),
    )
    context = dg.build_schedule_context(
        scheduled_execution_time=evening, repository_def=defs.get_repository_def()
    )
    (request,) = schedule.evaluate_tick(context).run_requests
    assert [request.tags[f"dagster/asset_partition_range_{end}"] for end in ("start", "end")] == [
        "2020-10-16",
        "2020-10-20",
    ]
    for friday, utc_hours in (((2024, 3, 8), [23, 22]), ((2024, 11, 1), [22, 23])):
        start = datetime(*friday, tzinfo=NEW_YORK).timestamp()
        ticks = schedule_execution_time_iterator(start, schedule.cron_schedule, schedule.execution_timezone)
        assert [next(ticks).astimezone(ZoneInfo("UTC")).hour for _ in range(2)] == utc_hours

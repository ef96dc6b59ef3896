"""Small books, with each amount set out by hand. Capital is 100 million."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.models.cds import risky_annuity, upfront
from credit_dagster.settings import Settings, Strategy
from credit_dagster.trading import ledger
from credit_dagster.trading.books import Books
from credit_dagster.trading.engine import Ranking
from credit_dagster.trading.ledger import CDS, EQUITY, Ledger
from credit_dagster.trading.marks import daily_marks
from credit_dagster.trading.record import run_books
from tests.oracles import isda_curve, isda_upfront
from tests.trading.markets import typed

CAPITAL, RATE, NAN = 1e8, 0.036, np.nan
OLD, NEW = date(2028, 12, 20), date(2029, 6, 20)
FLAT = {"cds": {"marks": "flat"}, "costs": {"cds_model": "flat"}}


class Desk:
    """One book, traded by hand through a typed market."""

    def __init__(self, market, **settings):
        settings = Settings(**settings)
        self.ledger = Ledger(
            Books.empty(1, market.listed.shape[1]), settings, np.array([settings.cds.marks == "flat"])
        )
        self.marks, self.days, self.row, self.total = daily_marks(market, 0.4), market.days, -1, 0.0

    def next_day(self):
        self.row += 1
        self.opening = self.ledger.books.notional.copy()
        self.ledger.open_day(self.marks[self.row], int((self.days[self.row] - self.days[self.row - 1]).astype(int)) if self.row else 1)  # fmt: skip
        return self

    def trade(self, instrument, *weights):
        self.ledger.trade(instrument, np.array([weights], dtype=float), ledger.SIGNAL)
        return self

    def roll(self):
        self.ledger.roll(np.full(self.ledger.books.equity.shape, np.inf))
        return self

    def dollars(self):
        """The day's amounts, which must account for the change in the book's value."""
        gains = dict(zip(ledger.GAINS, CAPITAL * self.ledger.gains.sum(axis=(1, 2)), strict=True))
        costs = {name: CAPITAL * amounts[0] for name, amounts in self.ledger.costs.items()}
        self.total += sum(gains.values()) - sum(costs.values())
        assert CAPITAL * self.ledger.books.value[0] == pytest.approx(self.total, abs=0.005)
        assert CAPITAL * self.ledger.name_costs.sum() == pytest.approx(sum(costs.values()), abs=0.005)
        recorded, charged = self.opening.ravel().copy(), 0.0
        for (instrument, _), trades in self.ledger.trades.items():
            for cells, change, cost in trades:
                recorded[cells] += change * (instrument == CDS)
                charged += CAPITAL * cost.sum()
        books = self.ledger.books
        assert recorded == pytest.approx(books.notional.ravel())
        assert recorded == pytest.approx(books.by_cell(books.contracts, books.contracts.notional).ravel())
        assert charged == pytest.approx(
            sum(costs.values()) - costs["short_cost"] - costs["margin_cost"], abs=0.005
        )
        return {name: amount for name, amount in (gains | costs).items() if abs(amount) > 1e-6}

    def reasons(self):
        return {
            (ledger.INSTRUMENTS[instrument], ledger.REASONS[reason])
            for instrument, reason in self.ledger.trades
        }


def mark(spread, coupon, day, maturity):
    return float(upfront(spread, coupon, (maturity - date.fromisoformat(day)).days, RATE))


def cents(amounts):
    return pytest.approx(amounts, abs=0.005)


def test_a_roll_a_default_and_a_takeover_to_the_cent():
    days = friday, wednesday, thursday = "2024-03-15", "2024-03-20", "2024-03-21"
    last_day = np.array([[0], [0], [1]], dtype=bool)
    market = typed(
        days,
        [[80, 900, NAN, NAN], [NAN] * 4, [120, NAN, NAN, NAN]],
        log_return=np.log1p([[0, 0, 0, 0], [0, 0, -0.1, 0], [0, 0, NAN, 0]]),
        defaulted=last_day & [False, True, False, False],
        listed=~(last_day & [False, False, True, False]),
        ended=last_day & [False, False, True, False],
        market_cap_mm=[50_000, 50_000, 500, NAN],
    )
    # Friday: sell 4 million of protection on A and 2 million on B, and short 1 million of C.
    desk = Desk(market, **FLAT).next_day().trade(CDS, 0.04, 0.02, 0, 0).trade(EQUITY, 0, 0, -0.01, 0)
    assert desk.dollars() == cents({"cds_cost": 7500, "equity_cost": 650, "impact_cost": 500})

    # Wednesday the 20th is roll day, but A has no quote. C has fallen 10%.
    a0, a1 = (mark(80, 100, day, OLD) for day in (friday, wednesday))
    b0, b1 = (mark(900, 500, day, OLD) for day in (friday, wednesday))
    coupons, interest = (4e6 * 0.01 + 2e6 * 0.05) * 5 / 360, (4e6 * a0 + 2e6 * b0 + 1e6) * RATE * 5 / 360
    assert desk.next_day().roll().dollars() == cents(
        {
            "equity_mark": 100_000,
            "cds_mark": 4e6 * (a0 - a1) + 2e6 * (b0 - b1),
            "carry": coupons + interest,
            "short_cost": 1e6 * (0.0645 + 0.0075) * 5 / 360,
            "margin_cost": (4e6 * 0.04 + 2e6 * 0.25) * 0.0075 * 5 / 360,
        }
    )
    assert not desk.reasons()

    # Thursday: A is quoted at 120 and is switched for 12.5 bp, B defaults and pays 60%, and C is taken over.
    assert desk.next_day().roll().dollars() == cents(
        {
            "cds_mark": 4e6 * (a1 - mark(120, 100, thursday, OLD)) + 2e6 * (b1 - 0.6),
            "carry": (4e6 * 0.01 + 2e6 * 0.05) / 360 + (4e6 * a1 + 2e6 * b1) * RATE / 360,
            "roll_cost": 5000,
            "equity_cost": 585,
            "impact_cost": 450,
            "margin_cost": (4e6 * 0.07 + 2e6 * 0.25) * 0.0075 / 360,
        }
    )
    assert desk.reasons() == {("cds", "roll"), ("cds", "default"), ("equity", "exit")}
    assert desk.ledger.books.positions[:, 0].tolist() == [[0.04, 0, 0, 0], [0, 0, 0, 0]]
    assert desk.ledger.books.contracts.upfront.tolist() == [pytest.approx(mark(120, 100, thursday, NEW))]


def test_a_hedged_strategy_from_its_signal_to_its_returns_to_the_cent():
    """A's signal comes on Tuesday. The book trades on Wednesday, sized on Tuesday's figures."""
    days = ("2024-04-08", "2024-04-09", "2024-04-10", "2024-04-11")
    market = typed(
        days,
        [[90, 50], [80, 60], [85, 62], [100, 70]],
        log_return=np.log1p([[0, 0], [0, 0], [0.05, 0.03], [-0.02, -0.01]]),
        beta=[[1, NAN], [1.5, NAN], [1.4, NAN], [3, NAN]],
    )
    ranking = Ranking(np.array([[0.5, NAN], [1, NAN], [1, NAN], [0, NAN]]))
    strategy = Strategy(portfolio="fixed", fixed_weight=0.04, between="flat")
    tables, _ = run_books(market, 1, Settings(**FLAT), {"s": strategy}, {"s": ranking}, None)
    wednesday, thursday = (CAPITAL * pd.DataFrame(tables["returns"]).set_index("date")).to_dict("records")

    index = 4e6 * 80 * risky_annuity(80, 1826, RATE) / (60 * risky_annuity(60, 1826, RATE))
    fund = 4e6 * 1.5
    positions = (
        pd.DataFrame(tables["positions"]).query("date < '2024-04-11'").sort_values(["instrument", "name"])
    )
    assert (CAPITAL * positions["weight"]).tolist() == cents([4e6, -index, 4e6, -fund])
    costs = {"cds_cost": 5000, "equity_cost": 2600, "hedge_cost": (index + fund) * 2e-4}
    expected = costs | {"gross_return": 0, "net_return": -sum(costs.values()), "turnover": 8e6 + index + fund}
    assert {name: wednesday[name] for name in expected} == cents(expected)

    a0, a1, i0, i1 = (mark(s, 100, days[row], NEW) for s, row in ((85, 2), (100, 3), (62, 2), (70, 3)))
    gains = {
        "equity_mark": -80_000,
        "cds_mark": 4e6 * (a0 - a1),
        "carry": (4e6 * 0.01 + (4e6 * a0 - 4e6) * RATE) / 360,
        "hedge_gain": 60_000 - index * (i0 - i1) + (-index * 0.01 + (-index * i0 + fund) * RATE) / 360,
    }
    costs = {"short_cost": fund * 0.003 / 360, "margin_cost": 4e6 * 0.07 * 0.0075 / 360}
    net = sum(gains.values()) - sum(costs.values())
    expected = (
        gains | costs | {"gross_return": sum(gains.values()), "net_return": net, "flat_net_return": net}
    )
    expected |= {
        "book_value": wednesday["net_return"] + net,
        "gross_cds": 4e6,
        "gross_equity": 3.92e6,
        "turnover": 0,
    }
    assert {name: thursday[name] for name in expected} == cents(expected)
    # Thursday's signal turns the book round, and its hedges with it, but only as orders.
    targets = pd.DataFrame(tables["targets"]).sort_values(["instrument", "name"])["target_weight"]
    assert np.sign(targets).tolist() == [-1, 1, -1, 1]


def test_a_trade_costs_half_the_bid_ask_in_upfront_and_never_less_than_the_flat_rate():
    market = typed(["2024-03-15"], [[40, 800, 800, NAN]], bid_ask_bp=[NAN, NAN, 20, NAN])
    book = Desk(market, cds={"marks": "flat"}).next_day().trade(CDS, 1, 1, -1, 0).ledger
    ((_, _, paid),) = book.trades[CDS, ledger.SIGNAL]
    # At a coupon equal to the spread, each basis point of it is worth the risky annuity.
    annuity = isda_upfront(800, 799, date(2024, 3, 15), OLD, RATE)
    np.testing.assert_allclose(paid, [12.5e-4, 0.03 * 800 * annuity, 10 * annuity], rtol=0.005)
    assert book.above_flat[0] == pytest.approx(paid.sum() - 3 * 12.5e-4)


@pytest.mark.parametrize(
    ("costs", "prime", "fees"),
    [
        ({}, 0.0645, [0.072, 0.072, 0.072, 0.003]),
        ({}, NAN, [0.0735, 0.0735, 0.0735, 0.003]),
        ({"short_model": "institution"}, 0.0645, [0.004, 0.05, 0.05, 0.003]),
    ],
)
def test_a_short_pays_its_fee_and_earns_the_cash_rate_once(costs, prime, fees):
    market = typed(["2024-03-15", "2024-03-18"], [[NAN, NAN, 1500, NAN]] * 2, market_cap_mm=[600, 400, 600, NAN], prime_rate=prime)  # fmt: skip
    book = Desk(market, costs=costs).next_day().trade(EQUITY, -1, -1, -1, -1).next_day().ledger
    assert (book.gains.sum(axis=0) - book.name_costs)[0] == pytest.approx((RATE - np.array(fees)) * 3 / 360)


def test_an_aged_contract_is_marked_and_sold_on_its_curve_and_an_addition_is_new():
    tenors = {6: 20, 12: 30, 24: 55, 36: 90, 48: 120, 60: 150}
    market = typed(["2022-04-11", "2024-04-10", "2024-04-10"], [[150, NAN]] * 3, tenor_ratios=np.array(list(tenors.values())) / 150)  # fmt: skip
    desk = Desk(market).next_day().trade(CDS, 0.04, 0).next_day().trade(CDS, 0.05, 0)
    held, price = desk.ledger.books.contracts, isda_curve(tenors, date(2024, 4, 10), RATE)[0]
    assert held.notional == pytest.approx([0.04, 0.01])
    assert held.upfront == pytest.approx([price(100, date(2027, 6, 20)), price(100, NEW)], abs=1e-4)
    assert desk.ledger.aged_risk()[0, 0] == pytest.approx(0.2 + 0.8 * held.protection[0] / held.protection[1])
    desk.next_day().trade(CDS, 0.025, 0)
    assert desk.ledger.books.contracts.notional == pytest.approx([0.02, 0.005])


def test_a_quote_from_before_a_roll_is_for_the_old_contract():
    desk = (
        Desk(typed(["2024-03-15", "2024-03-21"], [[200, NAN], [NAN, NAN]]))
        .next_day()
        .trade(CDS, 1, 0)
        .next_day()
    )
    held = desk.ledger.books.contracts
    assert 1e4 * held.protection / held.annuity == pytest.approx([200])


def test_a_doubted_quote_is_not_rolled_at():
    market = typed(
        ["2024-03-15", "2024-03-21", "2024-03-22"], [[80, NAN]] * 3, doubted=[[False], [True], [False]]
    )
    desk = Desk(market).next_day().trade(CDS, 0.04, 0)
    assert [desk.next_day().roll().reasons() for _ in range(2)] == [set(), {("cds", "roll")}]


def test_a_contract_expires_at_nothing_and_its_coupon_stops():
    desk = Desk(typed(["2024-03-15", "2028-12-18", "2028-12-27"], [[80, NAN]] * 3), **FLAT).next_day().trade(CDS, -0.04, 0)  # fmt: skip
    desk.dollars(), desk.next_day().dollars()
    last = mark(80, 100, "2028-12-18", OLD)
    assert desk.next_day().dollars() == cents(
        {"cds_mark": -4e6 * last, "carry": -4e6 * (0.01 + last * RATE) * 2 / 360}
    )
    assert (desk.reasons(), desk.ledger.books.notional.any()) == ({("cds", "expiry")}, False)


@pytest.mark.parametrize(
    ("last_day", "event", "reason", "cds_loss", "share_loss"),
    [("2024-11-01", "defaulted", "default", None, 1e6), ("2025-03-17", None, "exit", 5000, 650), ("2024-11-01", "ended", "exit", 5000, 650)],
)  # fmt: skip
def test_positions_with_no_price_keep_their_value_and_wait_for_an_event(
    last_day, event, reason, cds_loss, share_loss
):
    market = typed(
        ["2024-03-15", "2024-07-01", last_day],
        [[900, NAN], [NAN, NAN], [NAN, NAN]],
        spread_bp=[[900, NAN], [NAN, NAN], [NAN, NAN]],
        log_return=[[0, 0], [NAN, 0], [NAN, 0]],
        listed=[[True, True], [False, True], [False, True]],
        **({event: [[False, False], [False, False], [True, False]]} if event else {}),
    )
    desk = Desk(market, **FLAT).next_day().trade(CDS, 0.04, 0).trade(EQUITY, 0.01, 0)
    desk.dollars()
    opened = desk.total
    desk.next_day().dollars()
    assert (desk.total, desk.reasons()) == (cents(opened), set())
    desk.next_day().dollars()
    assert desk.reasons() == {("cds", reason), ("equity", reason)}
    # In a default the seller pays 60%, less the upfront that it had, and keeps the coupons up to then.
    expected = cds_loss or 4e6 * (0.6 - mark(900, 500, "2024-03-15", OLD) - 0.05 * 231 / 360)
    assert opened - desk.total == pytest.approx(expected + share_loss, rel=0.01)


def test_a_suspended_share_takes_its_loss_when_it_trades_again():
    market = typed(["2024-03-15", "2024-04-15", "2024-05-15"], [[NAN, NAN]] * 3, log_return=[[0], [NAN], [np.log(0.2)]], listed=[[True], [False], [True]])  # fmt: skip
    desk = Desk(market).next_day().trade(EQUITY, 0.01, 0).next_day().next_day()
    assert CAPITAL * desk.ledger.gains[0].sum() == cents(-800_000)


def test_a_wide_name_is_limited_by_duration_times_spread_and_a_neutral_book_balances_it():
    market = typed(["2024-04-08", "2024-04-09", "2024-04-10"], [[50, 400, 40, NAN]] * 3)
    ranking, spreads = Ranking(np.array([[1, 1, 0, NAN]] * 3)), np.array([50, 400, 40, 100])
    risks = spreads * risky_annuity(spreads, 1826, RATE)
    specs = {
        "plain": Strategy(legs="cds"),
        "neutral": Strategy(legs="cds", neutral=True, neutral_in="spread_risk"),
    }
    _, states = run_books(market, 1, Settings(), specs, dict.fromkeys(specs, ranking), None)
    plain, neutral = next(iter(states.values()))["notional"]
    assert plain == pytest.approx([0.05, 0.05 * risks[3] / risks[1], -0.05, 0])
    assert (neutral @ risks, neutral[2]) == pytest.approx((0, -0.05))


def test_a_flip_pays_for_both_trades_and_a_close_for_one():
    market = typed(["2024-04-01", "2024-04-02", "2024-04-03"], [[1000, 60]] * 3)
    desk = Desk(market).next_day().trade(CDS, 0.1, 0.1)
    desk.dollars()
    for weights, traded in (((-0.05, -0.05), 0.15), ((0, 0), 0.05)):
        amounts = desk.next_day().trade(CDS, *weights).dollars()
        assert amounts["hedge_cost"] == pytest.approx(CAPITAL * traded * Settings().costs.index_bp / 1e4)
        at_the_flat_rate = amounts["cds_cost"] - CAPITAL * desk.ledger.above_flat[0]
        assert at_the_flat_rate == pytest.approx(CAPITAL * traded * 12.5 / 1e4)


def test_before_2016_a_name_rolls_in_june_and_the_index_does_not():
    desk = Desk(typed(["2013-06-19", "2013-06-21"], [[100, 60], [101, 61]]), **FLAT)
    desk.next_day().trade(CDS, 0.1, 0.1).dollars()
    amounts = desk.next_day().roll().dollars()
    assert amounts["roll_cost"] == pytest.approx(CAPITAL * 0.1 * 12.5 / 1e4)
    assert "hedge_cost" not in amounts


def test_a_contract_ends_on_its_maturity_day_and_is_held_until_it_is_short():
    desk = Desk(typed(["2024-03-15", "2024-03-21", str(OLD)], [[100, 60], [101, 61], [102, 62]]), **FLAT)
    desk.next_day().trade(CDS, 0.1, 0).next_day()
    desk.ledger.roll(np.full((1, 2), 3 * 365))
    assert not desk.reasons()
    assert desk.next_day().reasons() == {("cds", "expiry")}

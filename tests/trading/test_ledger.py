"""A worked example, with each amount set out by hand. Capital is 100 million."""

from datetime import date

import numpy as np
import pytest

from credit_dagster.models.cds import upfront
from credit_dagster.settings import Cds, Costs
from credit_dagster.trading import ledger
from credit_dagster.trading.ledger import CDS, EQUITY, Books, Ledger
from credit_dagster.trading.market import Market
from tests.oracles import isda_upfront

CAPITAL, RATE, NAN = 1e8, 0.036, np.nan
MARGIN_A_DAY = (4e6 * 0.04 + 2e6 * 0.25) * 0.0075 / 360
OLD, NEW = date(2028, 12, 20), date(2029, 6, 20)


def day(
    number, spreads, quoted, moves=(0, 0, 0), listed=(1, 1, 1), defaulted=(0, 0, 0), bid_asks=(NAN, NAN, NAN)
):
    """A rolls, B defaults and C is delisted. The fourth name is the unused hedge."""
    return Market(
        days=np.datetime64(date(2024, 3, number)),
        log_return=np.log1p([*moves, 0]),
        listed=np.array([*listed, 1], bool),
        spread_bp=np.array([*spreads, NAN]),
        quoted=np.array([*quoted, 0], bool),
        defaulted=np.array([*defaulted, 0], bool),
        market_cap_mm=np.array([50_000, 50_000, 500, NAN]),
        dollar_volume_mm=np.full(4, NAN),
        beta=np.ones(4),
        cash_rate=RATE,
        discount_rate=RATE,
        prime_rate=0.0645,
        vix=15.0,
        bid_ask_bp=np.array([*bid_asks, NAN]),
        doubted=np.zeros(4, bool),
    )


def mark(spread, coupon, number, maturity):
    return float(upfront(spread, coupon, (maturity - date(2024, 3, number)).days, RATE))


def test_a_roll_a_default_and_a_delisting_to_the_cent():
    book, net = Ledger(Books.empty(1, 4), Costs(cds_model="flat"), Cds()), []

    def dollars():
        amounts = dict(zip(ledger.GAINS + ledger.COSTS, CAPITAL * book.amounts.sum(axis=(1, 2)), strict=True))
        net.append(sum(amounts[name] for name in ledger.GAINS) - sum(amounts[name] for name in ledger.COSTS))
        assert CAPITAL * book.books.value[0] == pytest.approx(sum(net), abs=0.005)
        return {name: amount for name, amount in amounts.items() if amount}

    # Friday: sell 4 million of protection on A and 2 million on B, and short 1 million of C.
    book.open_day(day(15, (80, 900, NAN), (1, 1, 0)), 1)
    book.trade(CDS, np.array([[0.04, 0.02, 0, 0]]), ledger.SIGNAL)
    book.trade(EQUITY, np.array([[0, 0, -0.01, 0]]), ledger.SIGNAL)
    assert dollars() == pytest.approx({"cds_cost": 7500, "equity_cost": 650, "impact_cost": 500}, abs=0.005)

    # Wednesday the 20th is roll day, but A has no quote. C has fallen 10%.
    a0, b0, a1, b1 = (
        mark(80, 100, 15, OLD),
        mark(900, 500, 15, OLD),
        mark(80, 100, 20, OLD),
        mark(900, 500, 20, OLD),
    )
    book.open_day(day(20, (80, 900, NAN), (0, 0, 0), moves=(0, 0, -0.1)), 5)
    book.roll()
    coupons, interest = (4e6 * 0.01 + 2e6 * 0.05) * 5 / 360, (4e6 * a0 + 2e6 * b0 + 1e6) * RATE * 5 / 360
    expected = {
        "equity_mark": 100_000,
        "cds_mark": 4e6 * (a0 - a1) + 2e6 * (b0 - b1),
        "carry": coupons + interest,
        "short_cost": 1e6 * (0.0645 + 0.0075) * 5 / 360,
        "margin_cost": MARGIN_A_DAY * 5,
    }
    assert dollars() == pytest.approx(expected, abs=0.005)
    assert not book.trades

    # Thursday: A is quoted at 120 and rolls, B defaults and pays 60%, and C leaves at its last price.
    book.open_day(
        day(21, (120, 900, NAN), (1, 0, 0), moves=(0, 0, NAN), listed=(1, 1, 0), defaulted=(0, 1, 0)), 1
    )
    book.roll()
    coupons, interest = (4e6 * 0.01 + 2e6 * 0.05) / 360, (4e6 * a1 + 2e6 * b1 + 9e5) * RATE / 360
    marks = 4e6 * (a1 - mark(120, 100, 21, OLD)) + 2e6 * (b1 - 0.6)
    costs = {"roll_cost": 10_000, "equity_cost": 585, "impact_cost": 450, "short_cost": 180}
    costs["margin_cost"] = (4e6 * 0.07 + 2e6 * 0.25) * 0.0075 / 360
    assert dollars() == pytest.approx({"cds_mark": marks, "carry": coupons + interest} | costs, abs=0.005)
    assert set(book.trades) == {(CDS, ledger.ROLL), (CDS, ledger.DEFAULT), (EQUITY, ledger.EXIT)}
    assert book.books.positions[:, 0].tolist() == [[0.04, 0, 0, 0], [0, 0, 0, 0]]
    assert book.books.upfront[0, 0] == mark(120, 100, 21, NEW)


def test_a_trade_costs_half_the_bid_ask_in_upfront_and_never_less_than_the_flat_rate():
    book = Ledger(Books.empty(1, 4), Costs(), Cds())
    book.open_day(day(15, (40, 800, 800), (1, 1, 1), bid_asks=(NAN, NAN, 20)), 1)
    book.trade(CDS, np.array([[1.0, 1.0, -1.0, 0]]), ledger.SIGNAL)
    ((_, _, paid),) = book.trades[CDS, ledger.SIGNAL]
    # At a coupon equal to the spread, each basis point of it is worth the risky annuity.
    annuity = isda_upfront(800, 799, date(2024, 3, 15), OLD, RATE)
    np.testing.assert_allclose(paid, [12.5e-4, 0.03 * 800 * annuity, 10 * annuity], rtol=0.005)
    assert book.above_flat[0] == pytest.approx(paid.sum() - 3 * 12.5e-4)


def test_a_short_pays_prime_and_the_spread_and_earns_the_cash_rate_once():
    book = Ledger(Books.empty(1, 4), Costs(), Cds())
    book.open_day(day(15, (NAN,) * 3, (0, 0, 0)), 1)
    book.trade(EQUITY, np.array([[-1.0, 0, 0, 0]]), ledger.SIGNAL)
    before = book.books.value[0]
    book.open_day(day(18, (NAN,) * 3, (0, 0, 0)), 3)
    assert book.books.value[0] - before == pytest.approx((RATE - 0.0645 - 0.0075) * 3 / 360)

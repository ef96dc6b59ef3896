import numpy as np
import pytest

from credit_dagster.models.fair_spread import Quotes, fair_spreads, folds_of

PRIOR = {"level": 0.0, "rating": 0.4}


def market(issuers, slope=0.7, level=2.0):
    """Three bonds each on one day, at spreads that follow the rating exactly."""
    issuer = np.repeat(np.arange(issuers), 3)
    rating = np.random.default_rng(0).normal(size=issuers)[issuer]
    quotes = Quotes(0 * issuer, issuer, 100 * level * np.exp(slope * rating))
    return quotes, {"rating": rating}, folds_of(map(str, range(issuers))), np.array([100.0]), PRIOR


def test_a_large_market_gives_its_own_prices_and_a_small_one_the_shipped_curve():
    quotes, *rest = market(2000)
    assert fair_spreads(quotes, *rest).spread_bp == pytest.approx(quotes.spread_bp, rel=0.002)
    quotes, inputs, *rest = market(10)
    fair = fair_spreads(quotes, inputs, *rest)
    assert fair.is_shipped.all()
    assert fair.spread_bp == pytest.approx(100 * np.exp(0.4 * inputs["rating"]))


def test_no_fair_spread_reads_its_own_issuer_and_one_bad_quote_moves_the_others_little():
    quotes, *rest = market(60)
    before, is_own = fair_spreads(quotes, *rest).spread_bp, quotes.issuer == 7
    for factor in (1e4, np.nan):
        after = fair_spreads(
            quotes._replace(spread_bp=quotes.spread_bp * np.where(is_own, factor, 1)), *rest
        ).spread_bp
        assert after[is_own] == pytest.approx(before[is_own], rel=1e-12)
        assert 1e-6 < np.abs(np.log(after / before)).max() < 0.2

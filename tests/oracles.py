"""Independent answers from peer libraries, shared by tests and benchmarks."""

import QuantLib as ql


def isda_upfront(spread_bp, coupon_bp, trade_date, maturity, rate, recovery=0.4):
    """The clean upfront per unit of notional, from QuantLib's ISDA engine."""
    today, end = (ql.Date(day.day, day.month, day.year) for day in (trade_date, maturity))
    ql.Settings.instance().evaluationDate = today
    calendar = ql.WeekendsOnly()
    schedule = ql.Schedule(
        today,
        end,
        ql.Period(ql.Quarterly),
        calendar,
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS,
        False,
    )
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))

    def contract(running_bp):
        settles = calendar.advance(today, 3, ql.Days)
        return ql.CreditDefaultSwap(
            ql.Protection.Buyer, 1.0, 0.0, running_bp / 1e4, schedule, ql.Following, ql.Actual360(), True, True,
            today, settles, ql.FaceValueClaim(), ql.Actual360(True), True, today,
        )  # fmt: skip

    hazard = contract(spread_bp).impliedHazardRate(
        0.0, discount, ql.Actual365Fixed(), recovery, 1e-10, ql.CreditDefaultSwap.ISDA
    )
    curve = ql.FlatHazardRate(0, calendar, ql.QuoteHandle(ql.SimpleQuote(hazard)), ql.Actual365Fixed())
    swap = contract(coupon_bp)
    swap.setPricingEngine(
        ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, discount)
    )
    return swap.fairUpfront()

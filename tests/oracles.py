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


def isda_curve(spreads_bp, trade_date, rate, recovery=0.4):
    """QuantLib's bootstrap of par spreads by tenor in months: functions for an upfront, and for survival to a day."""
    today = ql.Date(trade_date.day, trade_date.month, trade_date.year)
    ql.Settings.instance().evaluationDate = today
    calendar, rule = ql.WeekendsOnly(), ql.DateGeneration.CDS2015
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
    helpers = [
        ql.SpreadCdsHelper(
            spread / 1e4, ql.Period(months, ql.Months), 1, calendar, ql.Quarterly, ql.Following, rule, ql.Actual360(),
            recovery, discount, True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA,
        )
        for months, spread in spreads_bp.items()
    ]  # fmt: skip
    curve = ql.PiecewiseFlatHazardRate(today, helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()

    def price(coupon_bp, maturity):
        end = ql.Date(maturity.day, maturity.month, maturity.year)
        schedule = ql.Schedule(
            today, end, ql.Period(ql.Quarterly), calendar, ql.Following, ql.Unadjusted, rule, False
        )
        swap = ql.CreditDefaultSwap(
            ql.Protection.Buyer, 1.0, 0.0, coupon_bp / 1e4, schedule, ql.Following, ql.Actual360(), True, True,
            today, calendar.advance(today, 3, ql.Days), ql.FaceValueClaim(), ql.Actual360(True), True, today,
        )  # fmt: skip
        swap.setPricingEngine(
            ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, discount)
        )
        return swap.fairUpfront()

    return price, lambda day: curve.survivalProbability(ql.Date(day.day, day.month, day.year))


def bond_figures(coupon, maturity, issued, settles_on, price, frequency=2, day_count="30/360", call=None):
    """Accrued interest, yield and modified duration, to maturity or to a call's day and price."""
    start, end, settles = (ql.Date(day.day, day.month, day.year) for day in (issued, maturity, settles_on))
    schedule = ql.Schedule(
        start, end, ql.Period(12 // frequency, ql.Months), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted,
        ql.DateGeneration.Backward, False,
    )  # fmt: skip
    counter = (
        ql.Thirty360(ql.Thirty360.USA)
        if day_count == "30/360"
        else ql.ActualActual(ql.ActualActual.Bond, schedule)
    )
    if call:
        schedule = schedule.until(ql.Date(call[0].day, call[0].month, call[0].year))
    bond = ql.FixedRateBond(0, 100, schedule, [coupon], counter, ql.Unadjusted, call[1] if call else 100)
    convention = counter, ql.Compounded, frequency
    found = bond.bondYield(ql.BondPrice(price, ql.BondPrice.Clean), *convention, settles, 1e-12)
    duration = ql.BondFunctions.duration(
        bond, ql.InterestRate(found, *convention), ql.Duration.Modified, settles
    )
    return bond.accruedAmount(settles), found, duration

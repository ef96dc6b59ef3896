"""Figures that jump as only a wrong unit does. Each is judged on its own day, against what was in use before it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from math import log

STATEMENT_JUMP, MARKET_CAP_RISE, MARKET_CAP_FALL, DEBT_JUMP = 100, 30, 50, 200
"""Factors. A market cap that is wrongly withheld does little harm, since the last one follows the price."""
_MATERIAL_DEBT = 0.05
"""As a share of assets."""
_LEAST_MM = 2.0
"""Assets or a market cap below this are a shell's, or are wrong themselves, so a rise from them proves nothing."""


@dataclass(frozen=True)
class Report:
    """One source's figures for one period, or one market cap. What it does not give is None."""

    market_cap: float | None = None
    assets: float | None = None
    liabilities: float | None = None
    short_debt: float | None = None
    long_debt: float | None = None
    accepted: tuple[str, ...] = ()
    """The names of the figures that the analyst has confirmed or replaced."""


@dataclass
class _Series:
    """The figure in use, and how many figures before it, and against it, agree with each other."""

    most_rise: float
    most_fall: float
    riskier_if_higher: bool
    in_use: float | None = None
    agreeing: int = 0
    disputed: list[float] = field(default_factory=list)

    def is_near(self, value: float, earlier: float) -> bool:
        return 1 / self.most_fall < value / earlier < self.most_rise

    def admits(self, value: float, other_series: float | None, is_accepted: bool) -> bool:
        """A jump is taken for a repair only if it brings assets and market cap closer together.

        Even then, one that makes the firm look safer waits until more figures agree with it than with the old one.
        """
        if self.in_use is None or self.is_near(value, self.in_use):
            self.in_use, self.agreeing, self.disputed = value, self.agreeing + 1, []
            return True
        self.disputed = [earlier for earlier in self.disputed if self.is_near(value, earlier)] + [value]
        is_majority = len(self.disputed) > self.agreeing
        is_riskier = (value > self.in_use) == self.riskier_if_higher
        is_due = is_majority or self.in_use < min(value, _LEAST_MM)
        if other_series is None:
            is_repair = is_due
        else:
            is_closer = abs(log(value / other_series)) < abs(log(self.in_use / other_series))
            is_repair = is_closer and (is_riskier or is_due)
        if is_repair or is_accepted:
            self.in_use, self.agreeing, self.disputed = value, len(self.disputed), []
        return is_repair or is_accepted


def _debt_has_jumped(name: str, report: Report, debts: dict[str, float], liabilities: float | None) -> bool:
    """Debt that is really repaid lowers the liabilities, and debt that falls due only changes lines."""
    value, earlier = getattr(report, name), debts.get(name)
    if not (value and earlier and report.assets) or name in report.accepted:
        return False
    if value > DEBT_JUMP * earlier:
        return value > 10 * max(report.assets, report.liabilities or 0)
    fall = earlier - value
    total_fall = sum(old - new for line, old in debts.items() if (new := getattr(report, line)) is not None)
    repaid = liabilities - report.liabilities if liabilities and report.liabilities else 0.0
    is_material = earlier > _MATERIAL_DEBT * report.assets
    return earlier > DEBT_JUMP * value and is_material and total_fall > fall / 2 > repaid


def jumps(reports: Iterable[Report]) -> Iterator[tuple[int, str, float]]:
    """For one firm's reports in order: the position and name of each figure to withhold, and the one that stands."""
    caps = _Series(MARKET_CAP_RISE, MARKET_CAP_FALL, riskier_if_higher=False)
    assets = _Series(STATEMENT_JUMP, STATEMENT_JUMP, riskier_if_higher=True)
    debts: dict[str, float] = {}
    liabilities = None
    for position, report in enumerate(reports):
        cap_before, assets_before = caps.in_use, assets.in_use
        if report.market_cap and not caps.admits(
            report.market_cap, assets_before, "market_cap" in report.accepted
        ):
            yield position, "market_cap", cap_before or 0.0
        if report.assets and not assets.admits(report.assets, cap_before, "assets" in report.accepted):
            yield position, "assets", assets_before or 0.0
            continue
        if (
            report.assets and assets_before and not assets.is_near(report.assets, assets_before)
        ):  # A new unit.
            debts = {}
        given = [name for name in ("short_debt", "long_debt") if getattr(report, name) is not None]
        jumped = [name for name in given if _debt_has_jumped(name, report, debts, liabilities)]
        yield from ((position, name, debts[name]) for name in jumped)
        debts |= {name: getattr(report, name) for name in given if name not in jumped}
        if not jumped:
            liabilities = report.liabilities or liabilities

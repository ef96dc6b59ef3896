"""Issuers beside their sectors: percentiles, nearest peers, and each sector's median over time."""

from bisect import bisect_left
from collections import defaultdict
from statistics import median
from typing import Any

import numpy as np

from credit_dagster.warehouse.database import Warehouse

Row = dict[str, Any]
LEAST_IN_A_SECTOR, PEERS, MONTHS_SHOWN = 3, 5, 36


def _groups_of(issuer: Row) -> list[str]:
    """Narrowest first, in the words that the page uses."""
    code = f"{issuer['sic']:04}" if issuer["sic"] else ""
    groups = [
        issuer["peer_group"] and f"in the group {issuer['peer_group']}",
        issuer["industry"] and f"in {issuer['industry']}",
        *(code and f"with the SEC's industry code {code[:digits]:x<4}" for digits in (4, 3, 2)),
        f"in the sector {issuer['sector']}",
    ]
    return list(filter(None, groups))


class Sectors:
    """A sector's members are its current issuers that have a default probability and are not in default."""

    def __init__(self, warehouse: Warehouse) -> None:
        self.warehouse = warehouse
        self.members: dict[str, list[Row]] = defaultdict(list)
        """Safest first."""
        self._rows: dict[str, Row] = {}
        self._groups: dict[str, list[Row]] = defaultdict(list)
        for row in warehouse.records(
            """
            SELECT ticker, name, sector, l.default_probability, earlier_default_probability, cautions,
                peer_group, industry, sic, coalesce(asset_value_mm, equity_value_mm, book_assets_mm) AS size
            FROM marts.latest l JOIN (SELECT ticker, name, sector, peer_group, industry, sic FROM staging.issuers)
                USING (ticker)
            LEFT JOIN (FROM marts.kmv WHERE date = $last) USING (ticker)
            LEFT JOIN (
                SELECT ticker, assets_mm AS book_assets_mm
                FROM intermediate.issuer_days WHERE date = $last AND is_unlisted
            ) USING (ticker)
            WHERE is_current AND market_state < 21 ORDER BY l.default_probability, ticker
            """,
            last=warehouse.scalar("SELECT max(as_of) FROM marts.latest"),
        ):
            self.members[row["sector"]].append(row)
            self._rows[row["ticker"]] = row
            for group in _groups_of(row):
                self._groups[group].append(row)
        self._chances = {
            name: [row["default_probability"] for row in rows] for name, rows in self.members.items()
        }
        self._medians = {name: median(chances) for name, chances in self._chances.items()}
        self._log_sizes = {
            name: np.log([row["size"] or np.nan for row in rows]) for name, rows in self._groups.items()
        }

    def peers_of(self, ticker: str) -> Row | None:
        """The nearest in size, from the narrowest of its groups that has any other. Riskiest first, with itself."""
        if not ((own := self._rows.get(ticker)) and own["size"]):
            return None
        for group in _groups_of(own):
            members, gaps = self._groups[group], np.abs(self._log_sizes[group] - np.log(own["size"]))
            nearest = [at for at in np.argsort(gaps, kind="stable")[: PEERS + 1] if np.isfinite(gaps[at])]
            if len(nearest) > 1:
                return {"chosen_by": group, "rows": [members[at] for at in sorted(nearest, reverse=True)]}
        return None

    def place_of(self, issuer: Row) -> Row | None:
        """The sector's median, and the share of its other members that are safer."""
        members = self.members.get(issuer["sector"], [])
        if (
            len(members) < LEAST_IN_A_SECTOR
            or not issuer["is_current"]
            or (issuer["market_state"] or 21) == 21
        ):
            return None
        chances = self._chances[issuer["sector"]]
        safer = bisect_left(chances, issuer["default_probability"])
        own = next(at for at in range(safer, len(members)) if members[at]["ticker"] == issuer["ticker"])
        return {
            "count": len(members),
            "rank": len(members) - own,
            "median": self._medians[issuer["sector"]],
            "percentile": safer / (len(members) - 1),
        }

    def table(self) -> list[Row]:
        """A row for each sector, riskiest first. Its history holds the medians of month ends, and today's."""
        histories = dict(
            self.warehouse.execute(
                """
                WITH medians AS (
                    SELECT sector, date, median(default_probability_1y) AS chance
                    FROM marts.default_risk JOIN staging.issuers USING (ticker)
                    WHERE market_state < 21 AND date IN (
                        SELECT date FROM staging.calendar
                        WHERE is_month_end AND date < (SELECT max(as_of) FROM marts.latest)
                        ORDER BY date DESC LIMIT $months
                    )
                    GROUP BY ALL
                )
                SELECT sector, list(chance ORDER BY date) FROM medians GROUP BY 1
                """,
                months=MONTHS_SHOWN,
            ).fetchall()
        )
        rows = []
        for sector, members in self.members.items():
            chances = self._chances[sector]
            earlier = [
                row["earlier_default_probability"] for row in members if row["earlier_default_probability"]
            ]
            rows.append(
                {
                    "sector": sector,
                    "count": len(members),
                    "median": self._medians[sector],
                    "earlier_median": median(earlier) if earlier else None,
                    "upper_decile": float(np.quantile(chances, 0.9)),
                    "riskiest": members[-1],
                    "history": [*histories.get(sector, []), self._medians[sector]],
                }
            )
        return sorted(rows, key=lambda row: -row["median"])

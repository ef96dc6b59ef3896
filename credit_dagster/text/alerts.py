"""The order in which alerts are shown and sent."""

GRAVEST_FIRST = [
    *("credit_event", "agency_default", "bankruptcy_filing", "debt_accelerated", "halted", "prices_stopped"),
    *(
        "bond_price_fell",
        "default_risk",
        "default_risk_rose",
        "restatement",
        "late_filing",
        "listing_notice",
        "report_overdue",
    ),
]
"""Other kinds follow these."""

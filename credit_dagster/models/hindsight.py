"""How far the default model's shipped coefficients have seen. It loads no model, so that an export starts quickly."""

import json
from datetime import date
from functools import cache
from pathlib import Path


@cache
def fitted_through() -> date:
    """The last day whose bankruptcies they were fitted on."""
    stored = json.loads(Path(__file__).with_name("default_risk_share_price.json").read_text(encoding="utf-8"))
    return date.fromisoformat(stored["fitted_through"])

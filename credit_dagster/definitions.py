"""What Dagster loads. The home is $CREDIT_HOME, or ./credit-home."""

from credit_dagster.home import Home
from credit_dagster.orchestration.defs import build_defs

defs = build_defs(Home.at())

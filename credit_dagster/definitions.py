"""What Dagster loads. The home is $CREDIT_HOME, or ./credit-home."""

from credit_dagster.orchestration.defs import build_definitions, with_one_process

defs = with_one_process(build_definitions())

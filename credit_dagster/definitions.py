"""What Dagster loads. The home is $CREDIT_HOME, or ./credit-home."""

import dagster as dg

from credit_dagster.orchestration.defs import build_definitions

# Steps take turns at the warehouse anyway, and a process for each would only add its start-up.
defs = dg.Definitions.merge(build_definitions(), dg.Definitions(executor=dg.in_process_executor))

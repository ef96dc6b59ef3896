# For `dagster dev -w workspace.yaml` in a checkout with no DAGSTER_HOME: the state of ./credit-home.
telemetry:
  enabled: false
nux:
  enabled: false
event_log_storage:
  module: credit_dagster.orchestration.event_storage
  class: BatchedEventLogStorage
  config:
    base_dir: credit-home/dagster/history/runs
run_storage:
  module: dagster._core.storage.runs
  class: SqliteRunStorage
  config:
    base_dir: credit-home/dagster/history
schedule_storage:
  module: dagster._core.storage.schedules
  class: SqliteScheduleStorage
  config:
    base_dir: credit-home/dagster/schedules

# Copied to .otolith/dagster/ in each project. docs/operations.md says what may be added there.
telemetry:
  enabled: false

# Runs start at once. The warehouse's own lock makes them take turns.
run_coordinator:
  module: dagster.core.run_coordinator
  class: DefaultRunCoordinator

# Progress goes to the event log, so there is no need to capture the terminal.
compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager

# No invitation to join the Dagster community over the first page.
nux:
  enabled: false

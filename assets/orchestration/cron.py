"""Asks Dagster whether it can read a schedule."""


def is_readable(cron: str) -> bool:
    """Returns whether Dagster accepts this cron expression."""
    import dagster as dg  # Only a project with a `cron` key pays for the import.

    try:
        dg.ScheduleDefinition(name="trial", cron_schedule=cron, job_name="trial")
    except dg.DagsterInvalidDefinitionError:
        return False
    return True

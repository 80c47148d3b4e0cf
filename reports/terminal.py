"""Plain text for the command line."""

from duckdb import DuckDBPyConnection

from reports.headlines import cautions, headlines


def summary(connection: DuckDBPyConnection) -> str:
    """Returns each stock's status, catch limits and doubts, and then all warnings."""
    lines = [""]
    for headline in headlines(connection):
        lines.append(
            f"Stock status of {headline.stock}, from {headline.assessment} "
            f"({headline.estimates} and "
            f"{headline.level} intervals)"
        )
        lines += [
            f"  {figure.label}: {figure.value} ({figure.interval})" for figure in headline.status
        ]
        lines.append(f"  {headline.verdict}")
        for limit in headline.limits:
            notes = f". {' '.join(limit.notes)}" if limit.notes else ""
            lines.append(f"  {limit.label}: {limit.value}{notes}")
            if limit.shares:
                lines.append(f"    {limit.shares}")
        if headline.doubts:
            lines.append(f"  In doubt: {'; '.join(headline.doubts)}. See the warnings below.")
        lines.append("")
    lines += [f"Warning: {caution}" for caution in cautions(connection)]
    return "\n".join(lines).rstrip("\n") + "\n"

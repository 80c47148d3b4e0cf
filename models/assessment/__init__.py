"""Stock assessment models and the summaries and diagnostics they share."""

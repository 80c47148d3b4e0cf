"""Figures, the HTML report and the terminal summary, drawn from warehouse tables alone."""

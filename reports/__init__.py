"""Advice sheets, working papers, the site and the terminal's summary, from the warehouse alone."""

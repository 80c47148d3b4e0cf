"""The report of a standardised index, in the order of the NPFC's protocol."""

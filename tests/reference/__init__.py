"""Real data against the peers' answers. These skip where the reference data are absent."""

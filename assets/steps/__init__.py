"""One class for each kind of block. None imports Dagster, or JAX before it computes."""

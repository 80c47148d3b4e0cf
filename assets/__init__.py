"""What each kind of block computes, and the machinery that runs the blocks.

A step imports neither Dagster nor, until it computes, JAX.
"""

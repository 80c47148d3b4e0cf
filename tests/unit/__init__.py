"""Functions and models on small inputs, against independent truth."""

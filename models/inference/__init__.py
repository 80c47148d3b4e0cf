"""Priors, the optimiser, the sampler and convergence checks, shared by every model."""

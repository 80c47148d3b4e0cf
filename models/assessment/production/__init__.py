"""The Bayesian state-space Pella-Tomlinson production model."""

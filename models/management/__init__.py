"""Control rules, catch advice and projections."""

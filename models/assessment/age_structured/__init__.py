"""The seasonal age-structured model. Numbers are in thousands, weights in kg and biomass in t."""

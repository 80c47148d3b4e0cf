"""How often a 95% interval holds a simulated truth. The fishery is that of tests/fishery.py."""

from tests.support.fishery import coverage

FAMILIES = ("lognormal", "gamma", "delta_lognormal", "delta_gamma", "tweedie", "negative_binomial")
FISHERIES = 100

if __name__ == "__main__":
    print(f"{FISHERIES} fisheries of five years: GLM, its bootstrap, GLMM by ML and by REML")
    for family in FAMILIES:
        shares = [
            *coverage(family, False, FISHERIES),
            *(coverage(family, True, FISHERIES, reml=reml)[0] for reml in (False, True)),
        ]
        print(family, *(f"{share:.1%}" for share in shares), flush=True)

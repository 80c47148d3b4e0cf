"""How often the production model's intervals hold the simulated effect of a series."""

import argparse

import numpy as np

from models.assessment.production.fit import fit
from tests.support.production import EFFECTS, effects_problem

SAMPLER = {"warmup": 400, "draws": 600, "min_ess": 300, "max_rhat": 1.02}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=40)
    count = parser.parse_args().fits
    sampler = SAMPLER | {"max_divergent_share": 0.005}
    fits = [fit(effects_problem(seed, sampler=sampler)) for seed in range(100, 100 + count)]
    print(f"{sum(not one.convergence.problems for one in fits)} of {count} converged; all count")
    for name, (truth, on) in EFFECTS.items():
        draws = [one.draws.parameters[f"effect_{name}"].ravel() for one in fits]
        medians = np.array([np.median(values) for values in draws])
        ranks = np.array([(values < truth).mean() for values in draws])
        below_zero = np.array([(values < 0).mean() for values in draws])
        print(
            f"{truth:g} on {on}: mean estimate {medians.mean():.3f}, SD of estimates "
            f"{medians.std(ddof=1):.3f}, mean posterior SD {np.mean([d.std() for d in draws]):.3f}"
        )
        for level in (0.8, 0.95):
            held = (np.abs(ranks - 0.5) < level / 2).sum()
            error = np.sqrt(count * level * (1 - level))
            print(f"  {level:.0%} holds it in {held} (expected {count * level:g} +- {error:.1f})")
        print(f"  95% excludes zero in {(np.abs(below_zero - 0.5) > 0.475).sum()}")


if __name__ == "__main__":
    main()

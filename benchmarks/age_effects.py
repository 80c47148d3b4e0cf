"""How often the age-structured model's 95% interval holds a simulated effect on recruitment.

Each stock has 25 years, an index with a CV of 0.2, and samples of 100 fish.
"""

import numpy as np

from tests.support.age_problem import estimate_and_se, recruitment_effect_fit

STOCKS = 200
# The true coefficient, and what else differs. The series leaves an SD of 0.3, which sigma states.
CASES = {
    "an effect": (0.3, {}),
    "no effect": (0.0, {}),
    "sigma stated as the whole SD, 0.42": (0.3, {"recruitment__sigma": 0.42}),
    "sigma stated as 0.2": (0.3, {"recruitment__sigma": 0.2}),
    "series and deviations autocorrelated at 0.6": (0.3, {"autocorrelation": 0.6}),
}

if __name__ == "__main__":
    print(f"{STOCKS} stocks: mean estimate, its SD, the mean SE, and the coverage")
    for name, (beta, changes) in CASES.items():
        fits = (recruitment_effect_fit(seed, beta, **changes) for seed in range(STOCKS))
        found = [estimate_and_se(fit) for fit in fits if fit.converged]
        estimates, errors = np.transpose(found)
        covered = np.mean(np.abs(estimates - beta) < 1.96 * errors)
        figures = (f"{value:.3f}" for value in (estimates.mean(), estimates.std(), errors.mean()))
        print(name, *figures, f"{covered:.1%}", f"({len(found)} converged)", flush=True)

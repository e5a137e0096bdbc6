"""How often 90% prediction limits hold the number of running units that go on to fail, given ten failures.

The fleets are simulated in NumPy and watched until their tenth failure, or until ten are due.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import jaxcr as cr

LEVEL, FAILURES = 0.9, 10


class Case(NamedTuple):
    family: str
    lives: dict  # SciPy's distributions, by cause
    units: int
    horizon: float  # as a multiple of the age at which ten failures are due
    staggered: bool = False  # whether the units went into service evenly over time
    at_set_time: bool = False  # whether the data end when ten failures are due, not at the tenth
    new_units: int = 0  # forecast for these in place of the survivors


CASES = {
    "small fleet": Case("weibull", {"a": stats.weibull_min(2)}, 30, 0.5),
    "large fleet": Case("weibull", {"a": stats.weibull_min(2)}, 10_000, 1.0),
    "far ahead": Case("weibull", {"a": stats.weibull_min(3)}, 10_000, 3.0),
    "early failures": Case("weibull", {"a": stats.weibull_min(0.7)}, 1000, 4.0, at_set_time=True),
    "staggered ages": Case(
        "weibull", {"a": stats.weibull_min(2)}, 300, 0.5, staggered=True, at_set_time=True
    ),
    "lognormal": Case("lognormal", {"a": stats.lognorm(1)}, 500, 1.0),
    "new fleet": Case("weibull", {"a": stats.weibull_min(2)}, 12, 0.5, new_units=5000),
    "two causes": Case("weibull", {"a": stats.weibull_min(3), "b": stats.weibull_min(1, scale=7)}, 100, 1.0),
    "two causes, large fleet": Case(
        "weibull", {"a": stats.weibull_min(2), "b": stats.weibull_min(1, scale=20)}, 2000, 2.0
    ),
}


def one_fleet(case, rng):
    """The data, the units to forecast for, the horizon, and the failures within it by cause."""
    causes = np.array(list(case.lives))

    def draw(count):
        lives = np.array([life.rvs(count, random_state=rng) for life in case.lives.values()])
        return lives.min(axis=0), causes[lives.argmin(axis=0)]

    pace = np.linspace(0, 1, case.units + 1)[1:] if case.staggered else np.ones(1)

    def excess(age):
        return 1 - np.prod([life.sf(age * pace) for life in case.lives.values()], axis=0).mean() - share

    share = FAILURES / case.units
    due = optimize.brentq(excess, 1e-9, 100)
    life, cause = draw(case.units)
    age = np.broadcast_to(pace * (due if case.at_set_time else np.sort(life)[FAILURES - 1]), life.shape)
    failed, horizon = life <= age, case.horizon * due
    ages, counts = np.unique(age[~failed], return_counts=True)
    data = cr.Data(
        np.append(life[failed], ages),
        [*cause[failed], *["censored"] * len(ages)],
        count=np.append(np.ones(failed.sum()), counts),
        causes=list(causes),
    )
    running, coming = None, cause[~failed & (life <= age + horizon)]
    if case.new_units:
        life, cause = draw(case.new_units)
        running, coming = cr.Data([0], ["censored"], count=[case.new_units]), cause[life <= horizon]
    return data, running, horizon, [len(coming), *((coming == own).sum() for own in causes)]


def coverage(case, replicates, seed=0):
    """For any cause and then for each, the shares of fleets below, within and above the limits; and those left out."""
    rng, places = np.random.default_rng(seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.FitWarning)
        for _ in range(replicates):
            data, running, horizon, actual = one_fleet(case, rng)
            if (data.cause != "censored").any():
                table = cr.fit(data, case.family).forecast(horizon, level=LEVEL, running=running)
                lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
                if not np.isnan(upper).any():
                    places.append(1 + (actual > upper) - (actual < lower))
    return np.array([(np.array(places) == place).mean(axis=0) for place in range(3)]).T, replicates - len(
        places
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    options = parser.parse_args()
    print("| Case | Cause | Below | Within | Above | No limits |\n|---|---|--:|--:|--:|--:|")
    for name in options.cases:
        shares, left_out = coverage(CASES[name], options.replicates)
        causes = ["any", *CASES[name].lives]
        for cause, row in zip(causes if len(causes) > 2 else causes[:1], shares, strict=False):
            cells = " | ".join(f"{100 * share:.1f}" for share in row)
            print(f"| {name} | {cause} | {cells} | {left_out} |", flush=True)

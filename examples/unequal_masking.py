"""What is lost by assuming that masking ignores the cause, when it does not?

Half of the failures of a board are masked, and a tenth of those of a housing. The board then looks too reliable,
and the intervals miss. Knowing the chances mends that, and so does examining a third of the masked failures.
"""

import jaxcr as cr

TRUTH = {"board": {"shape": 1.2, "scale": 1500}, "housing": {"shape": 2.0, "scale": 1100}}
CHANCES = {"board": 0.5, "housing": 0.1}
ANALYSES = {
    "equal chances assumed": (cr.Masking(CHANCES), cr.Model("weibull")),
    "true chances known": (cr.Masking(CHANCES), cr.Model("weibull", masking=cr.Masking(CHANCES))),
    "a second stage": (cr.Masking(CHANCES, resolved=1 / 3), cr.Model("weibull", masking="estimated")),
}
TARGET = cr.quantile(0.1, cause="board")

true_life = cr.value_at(TARGET, "weibull", TRUTH)
print(f"The board's B10 life is {true_life:.0f} hours. In 1,000 tests of 300 units:")
for name, (masking, model) in ANALYSES.items():
    tests = cr.simulate("weibull", TRUTH, n=300, replicates=1000, censoring=cr.TypeI(1200), masking=masking)
    found = cr.fit_many(tests, model).interval(TARGET)
    bias, covered = (
        found.estimate.mean() / true_life - 1,
        (found.lower < true_life) & (true_life < found.upper),
    )
    print(f"  {name:<22} bias {bias:+.0%}, 95% intervals cover {covered.mean():.0%}")

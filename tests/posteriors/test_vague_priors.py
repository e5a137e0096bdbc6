"""Under gamma(0.001, 0.001), an expectation that is finite is found, and one that is not has a note."""

import numpy as np
import pytest
from scipy import special

import jaxcr as cr

TINY = 0.001
VAGUE, RATE = cr.prior.gamma(TINY, TINY), cr.parameter("b", "rate")
TIMES = np.array([0.3, 0.4, 0.8, 1.1, 1.2, 1.9, 2.4, 2.4])
TOTAL = TINY + TIMES.sum()


def copies(letters):
    data = cr.Data(TIMES, [letter.replace("-", "censored") for letter in letters], causes=["a", "b"])
    return cr.posterior_many([data] * 6, "exponential", {"rate": VAGUE})


@pytest.mark.parametrize("letters", ["aaa-aa--", "a?a-a?--", "aab-aa--"])
def test_finite_expectations_of_a_rare_cause_are_found(letters):
    posts, own = copies(letters), np.arange(letters.count("?") + 1)
    a, b = TINY + letters.count("a") + own[::-1], TINY + letters.count("b") + own
    weights = special.softmax(np.log(special.comb(own[-1], own)) + special.gammaln(a) + special.gammaln(b))
    mean = weights @ b / TOTAL
    expected = [
        (RATE, "squared", mean),
        (RATE, cr.Entropy(-0.5), (weights @ special.poch(b, 0.5)) ** 2 / TOTAL),
        *((RATE, cr.Linex(c), -np.log(weights @ (1 + c / TOTAL) ** -b) / c) for c in (2, -0.9 * TOTAL)),
        (cr.relative_risk("b"), "squared", weights @ (b / (a + b))),
        (lambda p: -p["b"]["rate"] / p["a"]["rate"], "squared", -weights @ (b / (a - 1))),
    ]
    for target, loss, value in expected:
        assert posts.estimate(target, loss=loss) == pytest.approx(value, rel=0.08), (target, loss)
    sd = np.sqrt(weights @ special.poch(b, 2) / TOTAL**2 - mean**2)
    assert posts.summary().query("cause == 'b'")["sd"].to_numpy() == pytest.approx(sd, rel=0.08)
    assert posts.notes == ()


def test_an_expectation_is_found_up_to_where_it_ceases_to_exist():
    posts = copies("aab-aa--")
    for q in (0.5, 0.9, 1.0):
        expected = special.poch(1 + TINY, -q) ** (-1 / q) / TOTAL
        assert posts.estimate(RATE, loss=cr.Entropy(q)) == pytest.approx(expected, rel=0.03)
    for target, loss in ((RATE, cr.Entropy(1.01)), (lambda p: 1 / (p["a"]["rate"] - 0.4), "squared")):
        with pytest.warns(cr.FitWarning, match="in 6 of 6 cases"):
            posts.estimate(target, loss=loss)


@pytest.mark.slow
def test_a_study_keeps_the_replicates_in_which_a_cause_is_absent():
    truth, design = {"a": {"rate": 1.0}, "b": {"rate": 0.1}}, {"n": 8, "replicates": 30, "seed": 2}
    batch = cr.simulate("exponential", truth, **design)
    failures = (batch.cause == "b").sum(axis=1)
    study = cr.study("exponential", truth, targets={}, estimators={"x": cr.Bayes({"rate": VAGUE})}, **design)
    expected = (failures + TINY) / (batch.time.sum(axis=1) + TINY)
    assert (failures == 0).sum() > 5
    assert study.estimates()["b.rate"].to_numpy() == pytest.approx(expected, rel=0.08)


@pytest.mark.slow
def test_a_missing_standard_deviation_or_evidence_has_a_note():
    data = cr.Data(TIMES, ["a", "a", *["censored"] * 6])
    model, prior = cr.Model("weibull", fixed={"shape": 1}), {"scale": cr.prior.log_flat()}
    # The scale's posterior is inverse gamma(2), which has a mean and no variance.
    for post in (cr.posterior(data, model, prior), cr.posterior_many([data] * 2, model, prior)):
        scale = post.summary().query("parameter == 'scale'").iloc[0]
        assert scale["mean"] == pytest.approx(TIMES.sum(), rel=0.03) and np.isnan(scale["sd"])
        assert "standard deviation of 'a.scale'" in post.notes[0] and "log evidence is NaN" in post.notes[1]


@pytest.mark.slow
def test_an_absent_weibull_cause_has_its_moments_and_leaves_the_other_its_own():
    times, u = 500 * TIMES, np.arange(-40, 12, 0.005)
    data, shape = cr.Data(times, [*"aaaaaa", "censored", "censored"], causes=["a", "b"]), np.exp(u)
    log_exposure = np.logaddexp(np.log(TINY), special.logsumexp(shape[:, None] * np.log(times), axis=1))
    log_absent = TINY * (u - shape - log_exposure)
    present = special.softmax(log_absent + 6 * (u - log_exposure) + shape * np.log(times[:6]).sum())
    # Below the grid, the absent cause's density is the prior's exponential tail.
    absent = np.exp(log_absent)
    absent /= absent.sum() + absent[0] / TINY / 0.005
    for seed in range(3):
        params = cr.posterior(data, "weibull_rate", {"shape": VAGUE, "rate": VAGUE}, seed=seed).params
        assert params["a"]["shape"] == pytest.approx(present @ shape, rel=0.005)
        assert params["b"]["shape"] == pytest.approx(absent @ shape, rel=0.03)


@pytest.mark.slow
def test_a_plateau_far_below_the_mode_is_weighed():
    times, u = 5 * np.random.default_rng(4).weibull(2.2, 22), np.arange(-40, 2, 0.005)
    growth = np.exp(u)
    exposure = TINY + np.expm1(growth[:, None] * times).sum(axis=1) / growth
    logs = TINY * (u - growth) + growth * times.sum() - (len(times) + TINY) * np.log(exposure)
    density = np.exp(logs - logs.max())
    plateau = density[0] / TINY / 0.005
    assert density[0] < 0.002 and plateau > 0.1 * density.sum()
    post = cr.posterior(cr.Data(times, ["a"] * 22), "gompertz", {"growth": VAGUE, "rate": VAGUE})
    assert post.params["a"]["growth"] == pytest.approx(density @ growth / (density.sum() + plateau), rel=0.02)

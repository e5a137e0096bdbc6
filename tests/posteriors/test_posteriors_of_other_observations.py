"""Posteriors under right truncation, with masking chances and of a limited life, against grids and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxcr as cr

pytestmark = pytest.mark.slow

TIMES = np.array([0.1, 0.25, 0.3, 0.5, 0.55, 0.8, 1.1, 1.2, 1.6, 1.9])
PRIOR, LAW = {"rate": cr.prior.gamma(2, 2)}, stats.gamma(2, scale=0.5)
RATES, CHANCES = np.arange(0.025, 6, 0.05), np.arange(0.02, 1, 0.04)
LABELS = list("aab?a??b?a")


def assert_matches_grid(post, log_density, *axes):
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    logs = log_density(*points)
    weights = special.softmax(logs)
    mean = points @ weights
    sd, table = np.sqrt(points**2 @ weights - mean**2), post.summary().head(len(axes))
    assert table["mean"].to_numpy() / sd == pytest.approx(mean / sd, abs=0.02)
    assert table["sd"].to_numpy() == pytest.approx(sd, rel=0.02)
    cell = np.prod([axis[1] - axis[0] for axis in axes])
    assert post.log_evidence == pytest.approx(special.logsumexp(logs) + np.log(cell), abs=0.02)


def exponential_part(a, b):
    return LAW.logpdf(a) + LAW.logpdf(b) - (a + b) * TIMES.sum()


def test_right_truncation_ties_causes_that_are_all_known():
    def log_density(a, b):
        return exponential_part(a, b) + 7 * np.log(a) + 3 * np.log(b) - 10 * np.log(-np.expm1(-2 * (a + b)))

    data = cr.Data(TIMES, list("aabaababaa"), until=2.0)
    assert_matches_grid(cr.posterior(data, "exponential", PRIOR), log_density, RATES, RATES)


@pytest.mark.parametrize("labels", ["aaaaaaaaaa", "aabaababaa"])
def test_right_truncation_gives_no_numbers_under_a_prior_that_lets_the_hazards_vanish(labels):
    """These times give a clear mode, beside which the likelihood levels off."""
    data = cr.Data(TIMES, list(labels), until=4.0)
    with pytest.warns(cr.FitWarning, match="improper"):
        cr.posterior(data, "exponential", {"rate": cr.prior.log_flat()})
    with pytest.warns(cr.FitWarning, match="No sampler passed.*right truncation"):
        cr.posterior(data, "exponential", {"rate": cr.prior.gamma(0.001, 0.001)})


def masked_part(a, b, hides_a, hides_b):
    known = 4 * np.log(a * (1 - hides_a)) + 2 * np.log(b * (1 - hides_b))
    return exponential_part(a, b) + known + 4 * np.log(a * hides_a + b * hides_b)


def test_known_masking_chances():
    model = cr.Model("exponential", masking=cr.Masking({"a": 0.1, "b": 0.6}))
    post = cr.posterior(cr.Data(TIMES, LABELS), model, PRIOR)
    assert_matches_grid(post, lambda a, b: masked_part(a, b, 0.1, 0.6), RATES, RATES)
    assert post.notes == ()


def test_estimated_masking_chances_with_and_without_a_second_stage():
    model, rates = cr.Model("exponential", masking="estimated"), np.arange(0.03, 2.7, 0.06)
    prior = PRIOR | {"masking": {"?": {"a": cr.prior.beta(3, 2)}}, "b": {"masking": cr.prior.beta(2, 3)}}

    def log_density(a, b, hides_a, hides_b):
        priors = stats.beta.logpdf(hides_a, 3, 2) + stats.beta.logpdf(hides_b, 2, 3)
        return masked_part(a, b, hides_a, hides_b) + priors

    def with_one_found(a, b, hides_a, hides_b):
        return log_density(a, b, hides_a, hides_b) + np.log(b * hides_b / (a * hides_a + b * hides_b))

    post = cr.posterior(cr.Data(TIMES, LABELS), model, prior)
    assert_matches_grid(post, log_density, rates, rates, CHANCES, CHANCES)
    assert "No second stage" in post.notes[0]
    post = cr.posterior(cr.Data(TIMES, list("aabba??b?a"), reported=LABELS), model, prior)
    assert_matches_grid(post, with_one_found, rates, rates, CHANCES, CHANCES)
    assert post.notes == ()
    assert post.estimate(cr.masking_chance("b")) == post.params["masking"]["?"]["b"]
    with pytest.raises(cr.InputError, match=r'"masking": cr.prior.uniform\(0, 1\)'):
        cr.posterior(post.data, model, PRIOR)
    with pytest.raises(cr.InputError, match="Unknown masking chance in the prior: 'c'"):
        cr.posterior(post.data, model, PRIOR | {"masking": {"c": cr.prior.flat()}})


def test_a_joint_prior_is_a_density_of_the_chances_of_several_sets():
    """With every cause found in the end and a flat prior, a cause's chances have a Dirichlet posterior."""
    data = cr.Data(
        TIMES, list("aaaaaabbcc"), reported=["?", "a|b", "a|b", "a|b", "a", "a", "b", "?", "c", "c"]
    )

    def prior(p):
        return sum(jnp.log(p[cause]["rate"]) - 2 * p[cause]["rate"] for cause in "abc")

    found = cr.posterior(data, cr.Model("exponential", masking="estimated"), prior).draws(20000)["masking"]
    assert [found["?"]["a"].mean(), found["a|b"]["a"].mean()] == pytest.approx([2 / 9, 4 / 9], abs=0.006)


def test_a_limited_weibull():
    data = cr.Data([*TIMES, 4.0], ["a"] * 10 + ["censored"], count=[1] * 10 + [15])
    prior = {"shape": cr.prior.gamma(4, 2), "scale": cr.prior.gamma(4, 4), "share": cr.prior.beta(2, 2)}

    def log_density(shape, scale, share):
        law = stats.weibull_min(shape, scale=scale)
        priors = stats.gamma.logpdf(shape, 4, scale=0.5) + stats.gamma.logpdf(scale, 4, scale=0.25)
        failed = sum(np.log(share) + law.logpdf(time) for time in TIMES)
        return priors + stats.beta.logpdf(share, 2, 2) + failed + 15 * np.log1p(-share * law.cdf(4.0))

    post = cr.posterior(data, "limited_weibull", prior)
    assert_matches_grid(post, log_density, RATES[:80], RATES, CHANCES)
    with pytest.warns(cr.FitWarning, match="does not exist"):
        assert np.isnan(post.estimate(cr.mean_life()))

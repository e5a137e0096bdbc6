"""Heavily masked causes: every labelling is weighed, or the posterior has not converged."""

import itertools

import numpy as np
import pytest
from scipy import special

import jaxcr as cr
from jaxcr._posteriors import chains, label_switching
from jaxcr._posteriors.importance import SamplerChecks

TIMES, MASKED = np.linspace(0.2, 2.0, 12), 10
CAUSES = ["a", "b", "c"]


def masked_rates(shapes):
    """Data and priors under which one exponential cause takes nearly all the failures, and the exact posterior."""
    data = cr.Data(TIMES, ["?"] * MASKED + ["censored"] * 2, causes=CAUSES)
    prior = {cause: {"rate": cr.prior.gamma(shape, 1)} for cause, shape in zip(CAUSES, shapes, strict=True)}
    counts = np.array([own for own in itertools.product(range(MASKED + 1), repeat=3) if sum(own) == MASKED])
    total, after = 1 + TIMES.sum(), counts + shapes
    terms = (
        special.gammaln(after) - special.gammaln(shapes) - special.gammaln(counts + 1) - after * np.log(total)
    )
    logs = terms.sum(axis=1) + special.gammaln(MASKED + 1)
    return data, prior, special.softmax(logs) @ after / total, special.logsumexp(logs)


@pytest.mark.slow
@pytest.mark.parametrize("shapes", [(0.02, 0.02, 0.02), (0.01, 0.02, 0.05)], ids=["alike", "unlike"])
def test_each_cause_takes_the_masked_failures_with_its_own_chance(shapes):
    data, prior, means, evidence = masked_rates(np.array(shapes))
    post = cr.posterior(data, "exponential", prior)
    assert post.log_evidence == pytest.approx(evidence, abs=0.03)
    for cause, mean in zip(CAUSES, means, strict=True):
        error = post.mcse(cr.parameter(cause, "rate"))
        assert error < 0.03 * mean and post.params[cause]["rate"] == pytest.approx(mean, abs=5 * error)


@pytest.mark.slow
def test_three_weibulls_that_nothing_tells_apart_are_each_the_steepest_as_often():
    generator = np.random.default_rng(21)
    times = np.minimum(10 * generator.weibull(7, 120), 25 * generator.weibull(0.6, 120))
    prior = {"shape": cr.prior.lognormal(2, 0.8), "scale": cr.prior.lognormal(15, 1)}
    post = cr.posterior(cr.Data(times, ["?"] * 120, causes=CAUSES), "weibull", prior, points=8192)
    steepest = np.argmax([post.draws()[cause]["shape"] for cause in CAUSES], axis=0)
    assert post.converged and np.bincount(steepest) / 4000 == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.slow
def test_a_sample_that_lacks_a_labelling_is_refused(monkeypatch):
    """Each run is made to weigh the first labelling alone. They agree, but are not balanced."""
    weigh, verdicts = label_switching.SymmetricWeigher._by_relabelling, []

    def in_order_only(self, proposal, z):
        log_weights, shares = weigh(self, proposal, z)
        ordered = [
            np.diff(self.chart.to_model(z)[0][:, order], axis=1).min(axis=1) > 0 for order in self.orders
        ]
        return np.where(ordered, log_weights, -np.inf), shares

    agree = label_switching.agree
    monkeypatch.setattr(label_switching.SymmetricWeigher, "_by_relabelling", in_order_only)
    monkeypatch.setattr(label_switching, "agree", lambda *runs: verdicts.append(agree(*runs)) or verdicts[-1])
    monkeypatch.setattr(chains, "_LEAST_ESS", np.inf)
    data, prior, *_ = masked_rates(np.full(3, 0.02))
    with pytest.warns(cr.FitWarning, match="No sampler passed"):
        assert not cr.posterior(data, "exponential", prior, points=8192).converged
    assert any(verdicts)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_r_hat_sees_chains_that_differ_only_in_spread():
    arviz = pytest.importorskip("arviz")
    draws = np.random.default_rng(0).normal(size=(8, 1024)) * np.array([1, 1, 1, 1, 1, 1, 3, 3])[:, None]
    rhat = chains.mixing(draws[None])[0]
    assert rhat > 1.05 and rhat == pytest.approx(float(arviz.rhat(draws)), rel=1e-6)


def test_independent_runs_must_give_the_modes_the_same_weights_and_the_same_evidence():
    generator = np.random.default_rng(1)

    def run(share, log_evidence):
        x = generator.normal(size=(1, 1, 8192)) + 10 * (generator.random(8192) < share)
        return chains.Draws(np.zeros(1), x), SamplerChecks(True, 8192, 0.0, np.array([log_evidence]))

    def agree(*runs):
        return label_switching.agree(*map(list, zip(*runs, strict=True)))

    assert agree(run(0.3, 0.0), run(0.3, 0.0))
    assert not agree(run(0.3, 0.0), run(0.4, 0.0))
    assert not agree(run(0.3, 0.0), run(0.3, 0.1))

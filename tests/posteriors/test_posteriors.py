"""Posteriors against quadrature, the conjugate forms and their own prior's truths."""

import jax.numpy as jnp
import numpy as np
import pytest
from benchmark_modules import calibration
from command_line import jaxcr, written
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import jaxcr as cr
from jaxcr._data.preparation import prepare
from jaxcr._engine.tracing import run_once
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._likelihood.objective import Sample
from jaxcr._posteriors import sampler
from jaxcr._posteriors.density import every_cause
from jaxcr._posteriors.priors_and_losses.model_prior import model_prior
from jaxcr._posteriors.weights import pareto_k

A, B = 1.0, 0.5
PRIOR, RATE = {"rate": cr.prior.gamma(A, B)}, cr.parameter("a", "rate")
TIMES = np.array([0.2, 0.5, 0.6, 0.9, 1.3, 1.4, 2.2, 3.0])


def sample_of(letters, unit=1.0):
    """A cause for each of the times, or - for a censored unit."""
    return cr.Data(unit * TIMES, [letter.replace("-", "censored") for letter in letters], causes=["a", "b"])


def exact_rate(letters, a=A, b=B):
    """The posterior of a's rate, as gammas and their weights, by how many masked failures are a's; and the evidence."""
    masked, total = letters.count("?"), b + TIMES.sum()
    own = np.arange(masked + 1)
    shapes = a + np.array([letters.count("a") + own, letters.count("b") + masked - own])
    terms = special.comb(masked, own) * (
        special.gamma(shapes) / total**shapes * b**a / special.gamma(a)
    ).prod(0)
    return stats.gamma(shapes[0], scale=1 / total), terms / terms.sum(), np.log(terms.sum())


@pytest.fixture(scope="module")
def post():
    return cr.posterior(sample_of("abaab-a-"), "exponential", PRIOR)


def test_two_weibulls_match_quadrature():
    data = cr.datasets.appliances()
    prior = {"shape": cr.prior.gamma(2, 1), "rate": cr.prior.gamma(1, 0.5)}
    post = cr.posterior(cr.Data(data.time / 1000, data.cause), "weibull_rate", prior)
    table = post.summary()
    sd = np.array([0.238381, 0.037453, 0.134233, 0.079515])
    assert table["mean"].to_numpy() / sd == pytest.approx(
        [1.638051, 0.081783, 0.637260, 0.281158] / sd, abs=0.005
    )
    assert table["sd"].to_numpy() == pytest.approx(sd, rel=0.005)
    assert post.log_evidence == pytest.approx(-98.160893, abs=0.002)
    for loss, expected in ((cr.Linex(5), (0.078499, 0.266524)), (cr.Entropy(0.5), (0.069867, 0.264538))):
        found = [post.estimate(cr.parameter(cause, "rate"), loss=loss) for cause in data.causes]
        assert found == pytest.approx(expected, abs=2e-4)


def on_grid(log_density, *axes):
    """The means, the standard deviations and the log of the total, by the midpoint rule."""
    points = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
    heights = log_density(*points)
    weights = special.softmax(heights)
    mean, cell = points @ weights, np.prod([axis[1] - axis[0] for axis in axes])
    return mean, np.sqrt(points**2 @ weights - mean**2), special.logsumexp(heights) + np.log(cell)


def assert_matches(post, mean, sd, evidence):
    assert post.summary()["mean"].to_numpy() / sd == pytest.approx(mean / sd, abs=0.01)
    assert post.log_evidence == pytest.approx(evidence, abs=0.005)


def test_vague_priors_on_a_weibull_match_a_grid():
    vague, law = cr.prior.gamma(0.001, 0.001), stats.gamma(0.001, scale=1000)

    def log_density(shape, rate):
        failures = 8 * np.log(shape * rate) + (shape - 1) * np.log(TIMES).sum()
        return failures - rate * (TIMES[:, None] ** shape).sum(axis=0) + law.logpdf(shape) + law.logpdf(rate)

    post = cr.posterior(cr.Data(TIMES, ["a"] * 8), "weibull_rate", {"shape": vague, "rate": vague})
    assert_matches(post, *on_grid(log_density, np.arange(0.01, 5, 0.02), np.arange(0.005, 4, 0.01)))


def test_a_coefficient_and_inspections_match_a_grid():
    x, after = np.array([2, 1, 2, 0, 1, 0, 1, 0.0]), np.array([0, 0.2, 0, 0.5, 1, 1, 1, 2])
    data, model = (
        cr.Data(TIMES, ["a"] * 8, after=after, covariates={"x": x}),
        cr.Model("exponential", life="x"),
    )

    def log_density(rate, slope):
        own = rate[:, None] * np.exp(-slope[:, None] * x)
        terms = np.log(-np.expm1(-own * (TIMES - after))) - own * after
        return terms.sum(axis=1) + np.log(B) - B * rate + stats.norm.logpdf(slope)

    post = cr.posterior(data, model, PRIOR | {"life:x": cr.prior.normal(0, 1)})
    axes = np.arange(0.005, 4, 0.01), np.arange(-4, 3, 0.05)
    assert_matches(post, *on_grid(log_density, *axes))
    total = on_grid(lambda rate, slope: log_density(rate, slope) - rate * np.exp(-slope) / 2, *axes)[2]
    found = post.estimate(cr.survival(0.5, given={"x": 1}))
    assert found == pytest.approx(np.exp(total - on_grid(log_density, *axes)[2]), abs=1e-3)
    with pytest.raises(cr.InputError, match=r'"life:x": cr.prior.normal\(0, 1\)'):
        cr.posterior(data, model, PRIOR)


def test_a_copulas_tau_matches_a_grid():
    data, model = sample_of("abaab-a-"), cr.Model("exponential", dependence=cr.Copula("clayton"))

    def log_density(a, b, tau):
        theta, total = 2 * tau / (1 - tau), 2 * np.log(B) - B * (a + b) + stats.beta.logpdf(tau, 2, 3)
        for time, cause in zip(TIMES, data.cause, strict=True):
            log_sum = np.logaddexp(theta * a * time, theta * b * time)
            log_sum += np.log1p(-np.exp(-log_sum))
            total -= log_sum / theta
            if (rate := {"a": a, "b": b}.get(cause)) is not None:
                total += np.log(rate) + theta * rate * time - log_sum
        return total

    post, rates = cr.posterior(data, model, PRIOR | {"tau": cr.prior.beta(2, 3)}), np.arange(0.015, 2.2, 0.03)
    assert_matches(post, *on_grid(log_density, rates, rates, np.arange(0.01, 1, 0.02)))
    assert post.estimate(cr.kendall_tau()) == post.params["tau"]
    with pytest.raises(cr.InputError, match=r'"tau": cr.prior.uniform\(0, 1\)'):
        cr.posterior(data, model, PRIOR)


@pytest.mark.parametrize("letters", ["abaab-a-", "a?b??-a?", "bbb-b-bb", "--------", "????????"])
def test_exponential_causes_have_the_conjugate_posterior(letters):
    post, (parts, weights, evidence) = (
        cr.posterior(sample_of(letters), "exponential", PRIOR),
        exact_rate(letters),
    )
    mean, shapes, total = weights @ parts.mean(), parts.args[0], B + TIMES.sum()
    close = {"abs": 0.02 * np.sqrt(weights @ (parts.var() + (parts.mean() - mean) ** 2))}

    def quantile(share):
        return optimize.brentq(lambda rate: weights @ parts.cdf(rate) - share, 0, 50)

    expected = {
        "squared": mean,
        "median": quantile(0.5),
        cr.Linex(3): -np.log(weights @ (total / (total + 3)) ** shapes) / 3,
        cr.Entropy(0.3): (weights @ special.poch(shapes, -0.3)) ** (-1 / 0.3) / total,
    }
    for loss, value in expected.items():
        assert post.estimate(RATE, loss=loss) == pytest.approx(value, **close), loss
    tail = min(np.linspace(0, 0.0999, 200), key=lambda tail: quantile(tail + 0.9) - quantile(tail))
    for method, lower in (("equal-tailed", 0.05), ("hpd", tail)):
        found = post.interval(RATE, method=method, level=0.9)
        assert (found.lower, found.upper) == pytest.approx((quantile(lower), quantile(lower + 0.9)), **close)
    bound = post.interval(RATE, level=0.9, side="upper")
    assert (bound.lower, bound.upper) == pytest.approx((0, quantile(0.9)), **close)
    assert post.log_evidence == pytest.approx(evidence, abs=0.003)


def test_a_target_has_its_own_posterior_summary(post):
    times, total = np.array([0.5, 2.0]), B + TIMES.sum()
    assert post.estimate(cr.survival(times)) == pytest.approx((total / (total + times)) ** 8, rel=2e-3)
    assert post.estimate(lambda p: 1 / p["a"]["rate"]) == pytest.approx(total / 4, rel=2e-3)
    assert stats.kstest(post.draws(2000)["a"]["rate"], stats.gamma(5, scale=1 / total).cdf).pvalue > 0.01


def test_monte_carlo_errors_are_the_scatter_over_seeds():
    data = sample_of("a?b??-a?")
    posts = [cr.posterior(data, "exponential", PRIOR, seed=seed, points=2048) for seed in range(40)]
    for loss in ("squared", "median", cr.Linex(3), cr.Entropy(0.3)):
        scatter = np.std([one.estimate(RATE, loss=loss) for one in posts], ddof=1)
        reported = np.sqrt(np.mean([one.mcse(RATE, loss=loss) ** 2 for one in posts]))
        assert 0.65 < reported / scatter < 1.5, loss


def test_a_mean_that_does_not_exist_is_nan_in_every_set_of_a_batch():
    posts = cr.posterior_many([sample_of("bbb-b-bb")] * 60 + [sample_of("abaab-a-")], "exponential", PRIOR)
    total, life = B + TIMES.sum(), cr.mean_life(cause="a")
    for target, loss, last in (
        (life, "squared", total / 4),
        (RATE, cr.Entropy(1), 4 / total),
    ):
        with pytest.warns(cr.FitWarning, match="in 60 of 61 cases.*does not exist"):
            found = posts.estimate(target, loss=loss)
        assert np.isnan(found[:-1]).all() and found[-1] == pytest.approx(last, rel=0.01)
    with pytest.warns(cr.FitWarning, match="in 61 of 61 cases"):
        posts.estimate(RATE, loss=cr.Linex(-1.05 * total))
    assert posts.estimate(life, loss="median")[:-1] == pytest.approx(total / np.log(2), rel=0.03)


def test_a_vague_prior_leaves_an_absent_cause_its_skewed_posterior():
    post = cr.posterior(sample_of("bbb-b-bb"), "exponential", {"rate": cr.prior.gamma(0.001, 0.001)})
    parts, _, evidence = exact_rate("bbb-b-bb", 0.001, 0.001)
    assert post.params["a"]["rate"] == pytest.approx(parts.mean()[0], abs=0.02 * parts.std()[0])
    assert post.log_evidence == pytest.approx(evidence, abs=0.01)


@pytest.mark.parametrize(
    "prior", [{"rate": cr.prior.log_flat()}, lambda p: -jnp.log(p["a"]["rate"]) - jnp.log(p["b"]["rate"])]
)
def test_an_improper_prior_has_no_evidence_and_may_have_no_posterior(prior):
    post = cr.posterior(sample_of("abaab-a-", unit=1e4), "exponential", prior)
    assert post.params["a"]["rate"] == pytest.approx(4e-4 / TIMES.sum(), rel=2e-3)
    assert np.isnan(post.log_evidence)
    for letters in ("bbb-b-bb", "b??-b-bb"):
        with pytest.warns(cr.FitWarning, match="improper"):
            post = cr.posterior(sample_of(letters), "exponential", prior)
        assert not post.converged and np.isnan([post.estimate(RATE), post.interval(RATE).upper]).all()
        assert "improper" in repr(post)


@pytest.mark.core
def test_markov_chains_take_over_where_no_proposal_serves(monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_FOR_ONE_T", 0)
    monkeypatch.setattr(sampler, "_MOST_FOR_MIXTURE", 0)
    post = cr.posterior(sample_of("a?b??-a?"), "exponential", PRIOR)
    parts, weights, evidence = exact_rate("a?b??-a?")
    assert post.method == "nuts" and post.mcse(RATE) < 0.01
    assert post.estimate(RATE) == pytest.approx(weights @ parts.mean(), abs=4 * post.mcse(RATE))
    assert post.log_evidence == pytest.approx(evidence, abs=0.03)
    monkeypatch.setattr("jaxcr._posteriors.chains._LEAST_ESS", 1e6)
    with pytest.warns(cr.FitWarning, match="No sampler passed"):
        assert np.isnan(cr.posterior(post.data, "exponential", PRIOR).estimate(RATE))


def test_intervals_cover_truths_that_are_drawn_from_the_prior():
    posts, shares = calibration.coverage("small", 500)
    assert posts.converged.all()
    assert np.abs(np.array(list(shares.values())) - 0.9).max() < 3.5 * np.sqrt(0.09 / 500)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (cr.prior.gamma(2.5, 3), stats.gamma(2.5, scale=1 / 3)),
        (cr.prior.inverse_gamma(2.5, 3), stats.invgamma(2.5, scale=3)),
        (cr.prior.lognormal(2, 0.7), stats.lognorm(0.7, scale=2)),
        (cr.prior.normal(0.2, 0.5), stats.truncnorm(-0.4, np.inf, 0.2, 0.5)),
        (cr.prior.beta(2, 3.5), stats.beta(2, 3.5)),
        (cr.prior.uniform(-1, 4), stats.uniform(0, 4)),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_prior_is_scipys_density_within_the_parameters_range(prior, law):
    layout, values = prepare(cr.Data([1.0], ["a"]), cr.Model("exponential"))[0], np.array([0.1, 0.4, 0.9])
    found = run_once(model_prior({"rate": prior}, layout).log_density, np.log(values)[None])
    assert found == pytest.approx(law.logpdf(values) + np.log(values))


@given(st.floats(0.1, 1.2), st.integers(0, 1000))
def test_pareto_k_finds_the_shape_of_a_tail(shape, seed):
    terms = stats.genpareto(shape).rvs(2**15, random_state=seed)
    assert pareto_k(terms[None])[0] == pytest.approx(shape, abs=0.15 * (1 + shape))


@pytest.mark.parametrize(
    "families", [("weibull", "exponential", "weibull"), ("lognormal", "weibull", "gompertz")]
)
def test_the_likelihood_at_many_points_is_its_value_at_each(families):
    rng = np.random.default_rng(0)
    time, cause = rng.uniform(0.5, 2, 44), rng.choice(["a", "b", "c", "?", "a|c", "censored"], 44)
    entry = time * rng.integers(0, 2, 44) / 3
    data = cr.Data(time, cause, count=rng.integers(1, 4, 44), group=["x"] * 32 + ["y"] * 12, entry=entry)
    layout, rows = prepare(data, cr.Model(dict(zip("abc", families, strict=True))))

    def both(theta):
        sample = Sample.of(layout.structure, rows, jnp.asarray(every_cause(layout.structure, 1)))
        return LogLikelihood().at_points(sample, theta)[-1], LogLikelihood().value(sample, theta[:, -1])

    found, expected = run_once(both, rng.normal(0, 0.4, (layout.structure.n_free, 3, 1)))
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"a": PRIOR}, "no prior for 'b.rate'"),
        ({"rat": PRIOR["rate"]}, "Did you mean 'rate'"),
        ({"rate": (2, 1)}, "such as cr.prior.gamma"),
        ({"rate": cr.prior.uniform(-2, -1)}, "no mass"),
        (lambda p: p["c"]["rate"], "asks for 'c'"),
    ],
)
def test_a_faulty_prior_is_named(prior, message):
    with pytest.raises(cr.InputError, match=message):
        cr.posterior(sample_of("abaab-a-"), "exponential", prior)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_the_draws(post):
    pytest.importorskip("arviz")
    draws = post.to_arviz(500).posterior["a.rate"]
    assert draws.shape == (1, 500) and (draws.to_numpy()[0] == post.draws(500)["a"]["rate"]).all()


def test_the_plot_has_the_densities_of_the_prior_and_the_posterior(post):
    ax = cr.plot.posterior(post, RATE, ax=Figure().add_subplot())
    (prior,), (heights, edges, _) = (
        (line for line in ax.lines if line.get_gid() == "prior"),
        ax.patches[0].get_data(),
    )
    assert prior.get_ydata() == pytest.approx(stats.gamma(A, scale=1 / B).pdf(prior.get_xdata()))
    assert heights == pytest.approx(np.diff(exact_rate("abaab-a-")[0].cdf(edges)) / np.diff(edges), abs=0.03)
    ax = cr.plot.posterior(post, cr.mean_life(cause="b"), ax=Figure().add_subplot())
    heights, edges, _ = ax.patches[0].get_data()
    assert ax.get_xscale() == "log" and heights @ np.diff(np.log10(edges)) == pytest.approx(0.998, abs=1e-3)


def test_the_command_gives_the_conjugate_posterior(tmp_path):
    lines = (f"{time},{cause}" for time, cause in zip(TIMES, sample_of("abaab-a-").cause, strict=True))
    command = ["fit", written(tmp_path, " / ".join(["time,cause", *lines])), "-m exponential"]
    options = "--prior a.rate=gamma:1,0.5 --prior rate=gamma:1,.5 --interval equal-tailed"
    found, (law, _, evidence) = jaxcr(*command, options, "--json").json, exact_rate("abaab-a-")
    first = found["estimates"][0]
    assert found["converged"] and found["log_evidence"] == pytest.approx(evidence, abs=1e-3)
    assert [first["mean"], first["upper"]] == pytest.approx([*law.mean(), *law.ppf(0.975)], rel=3e-3)
    assert "95% equal-tailed" in jaxcr(*command, options).out
    for options, message in (
        ("--prior a.rate=gamma:1,1", "--prior rate=gamma:1,1"),
        ("--prior rate=gamma:1", "gamma:SHAPE,RATE"),
        ("--prior gamma:1,1", "a parameter and its prior"),
        ("--prior rate=flat --prior rate=flat", "clashes"),
        ("--prior rate=flat --interval wald", "hpd"),
    ):
        outcome = jaxcr(*command, options)
        assert outcome.code == 2 and message in outcome.err
    assert jaxcr(*command, "--causes a,b,c --prior rate=log_flat").code == 3

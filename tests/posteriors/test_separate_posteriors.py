"""Causes and groups that nothing links are sampled apart. Exponential causes give the exact answers."""

import jax.numpy as jnp
import numpy as np
import pytest
from command_line import jaxcr, written
from matplotlib.figure import Figure
from scipy import special, stats

import jaxcr as cr

SHAPE, RATE = 2.0, 3.0
PRIOR = {"rate": cr.prior.gamma(SHAPE, RATE)}
TEN = list("abcdefghij")


def data_of(labels, causes=TEN, **options):
    return cr.Data(np.linspace(0.1, 1.5, len(labels)), labels, causes=causes, **options)


def exact(data, shape=SHAPE):
    """With none masked: each rate's gamma shape, their common rate, and the log evidence."""
    shapes, total = shape + np.array([(data.cause == c).sum() for c in data.causes]), RATE + data.time.sum()
    terms = special.gammaln(shapes) - shapes * np.log(total) + shape * np.log(RATE) - special.gammaln(shape)
    return shapes, total, terms.sum()


def rates(post):
    return np.array([post.params[cause]["rate"] for cause in post.causes])


def test_fifty_causes_have_their_own_posteriors_and_a_joint_one():
    causes = [f"m{index}" for index in range(50)]
    data = data_of([*causes[:20], *causes[:8], "censored"], causes)
    post, (shapes, total, evidence) = cr.posterior(data, "exponential", PRIOR, points=8192), exact(data)
    assert post.converged and post.log_evidence == pytest.approx(evidence, abs=0.02)
    assert rates(post) == pytest.approx(shapes / total, rel=0.01)
    survival = cr.survival(0.2)
    assert post.mcse(survival) < 0.001
    expected = (total / (total + 0.2)) ** shapes.sum()
    assert post.estimate(survival) == pytest.approx(expected, abs=4 * post.mcse(survival))
    limits = post.interval(cr.hazard(1.0), method="equal-tailed")
    expected = stats.gamma(shapes.sum(), scale=1 / total).interval(0.95)
    assert (limits.lower, limits.upper) == pytest.approx(expected, rel=0.01)
    draws = post.draws()
    assert abs(np.corrcoef(draws["m30"]["rate"], draws["m31"]["rate"])[0, 1]) < 0.06


@pytest.mark.slow
def test_errors_of_a_target_of_many_causes_are_its_scatter_over_sets():
    data = data_of([*TEN, *"aabc"])
    posts, (shapes, total, _) = cr.posterior_many([data] * 60, "exponential", PRIOR), exact(data)

    def every_rate(p):
        return sum(p[cause]["rate"] for cause in TEN)

    expected = {
        "squared": shapes.sum() / total,
        "median": stats.gamma(shapes.sum(), scale=1 / total).median(),
        cr.Linex(1): shapes.sum() * np.log1p(1 / total),
        cr.Entropy(1): (shapes.sum() - 1) / total,
    }
    for loss, value in expected.items():
        errors, reported = posts.estimate(every_rate, loss=loss) - value, posts.mcse(every_rate, loss=loss)
        assert 0.7 < np.sqrt(np.mean(errors**2) / np.mean(reported**2)) < 1.4, loss
    assert posts[7].estimate(every_rate) == posts.estimate(every_rate)[7]


@pytest.mark.slow
def test_candidate_sets_link_their_own_causes_in_each_set():
    known = [*TEN, "a", "a", "c"]
    sets = [data_of([*known, last]) for last in ("a|b", "c|j", "censored")]
    posts = cr.posterior_many(sets, "exponential", PRIOR, points=8192)
    for post, suspects in zip(posts, (["a", "b"], ["c", "j"], ["censored"]), strict=True):
        shapes, totals, evidences = zip(*(exact(data_of([*known, c])) for c in suspects), strict=True)
        assert rates(post) == pytest.approx(special.softmax(evidences) @ shapes / totals[0], rel=0.01)
        assert post.log_evidence == pytest.approx(special.logsumexp(evidences), abs=0.02)
    alone = cr.posterior_many(sets[:1], "exponential", PRIOR, points=8192)
    assert rates(alone[0]) == pytest.approx(rates(posts[0]), rel=1e-6)


@pytest.mark.slow
def test_groups_are_apart_except_where_a_parameter_is_pooled_or_fixed():
    labels, group = np.array([*"aabcd", *"abbcc", *"ddcba"]), np.repeat(["x", "y", "z"], 5)
    data = data_of(labels, list("abcde"), group=group)
    model = cr.Model("exponential", pooled={"rate": ["a"]}, fixed={"e": {"rate": 0.25}})
    post, evidence = cr.posterior(data, model, PRIOR, points=8192), -0.25 * data.time.sum()
    cells = [("x", "a", group != ""), *((g, cause, group == g) for g in "xyz" for cause in "bcd")]
    for name, cause, units in cells:
        shape, total = SHAPE + (labels[units] == cause).sum(), RATE + data.time[units].sum()
        evidence += special.gammaln(shape) - shape * np.log(total) + SHAPE * np.log(RATE)
        assert post.params[name][cause]["rate"] == pytest.approx(shape / total, rel=0.01)
    assert post.log_evidence == pytest.approx(evidence, abs=0.02)
    total = sum(post.params["y"][cause]["rate"] for cause in "abcde")
    assert post.group("y").estimate(cr.hazard(1.0)) == pytest.approx(total, rel=0.01)


@pytest.mark.slow
def test_a_joint_prior_links_only_the_causes_that_share_a_term():
    def prior(p):
        terms = [jnp.log(p[cause]["rate"]) - RATE * p[cause]["rate"] for cause in TEN]
        ordered = jnp.where(p["a"]["rate"] < p["b"]["rate"], np.log(2), -jnp.inf)
        return sum(terms) + 2 * len(TEN) * np.log(RATE) + ordered

    data = data_of([*TEN, *"bc"])
    post, (shapes, total, evidence) = cr.posterior(data, "exponential", prior, points=8192), exact(data)
    # a's share of the two rates is a beta, which the order cuts at a half.
    share = stats.beta(*shapes[:2])
    first = share.expect(lambda value: value, ub=0.5, conditional=True)
    expected = np.r_[shapes[:2].sum() * np.array([first, 1 - first]), shapes[2:]] / total
    assert rates(post) == pytest.approx(expected, rel=0.02)
    assert post.log_evidence == pytest.approx(evidence + np.log(2 * share.cdf(0.5)), abs=0.03)
    assert post.estimate(lambda p: 1.0 * (p["a"]["rate"] < p["b"]["rate"])) == pytest.approx(1)
    # Sampled whole, ten rates would have fewer effective points than this.
    assert post.ess > 0.5 * 8192


@pytest.mark.slow
def test_inspected_causes_stay_together():
    data = cr.Data(
        [1.0, 1.0, 2.0, 2.0], ["a", "a", "a", "censored"], after=[0, 0, 1, np.nan], causes=["a", "b"]
    )
    post = cr.posterior(data, "exponential", {"rate": cr.prior.gamma(0.1, 0.1)})
    u = np.arange(-150, 5, 0.1)
    a, b = np.exp(u)[:, None], np.exp(u)
    logs = 3 * np.log(a / (a + b) * -np.expm1(-a - b)) - 3.1 * (a + b) + 0.1 * np.log(a * b)
    weights = special.softmax(logs)
    assert rates(post) == pytest.approx([(weights * a).sum(), (weights * b).sum()], rel=0.03)


def test_a_cause_with_no_posterior_spoils_no_other(tmp_path):
    data = data_of([*"aaaa", "censored"], ["a", "b"])
    with pytest.warns(cr.FitWarning, match="improper.*That concerns 'b.rate'"):
        post = cr.posterior(data, "exponential", {"rate": cr.prior.log_flat()})
    assert not post.converged and post.method == "improper"
    assert post.params["a"]["rate"] == pytest.approx(4 / data.time.sum(), rel=0.005)
    life = data.time.sum() / 3
    assert post.estimate(cr.mean_life(cause="a")) == pytest.approx(life, rel=0.005)
    assert post.estimate(lambda p: 1 / p["a"]["rate"]) == pytest.approx(life, rel=0.005)
    assert np.isnan(
        [post.params["b"]["rate"], post.estimate(cr.survival(1.0)), post.draws()["b"]["rate"][0]]
    ).all()
    assert cr.plot.posterior(post, cr.parameter("a", "rate"), ax=Figure().add_subplot()).patches
    path = written(tmp_path, "time,cause / 1,a / 2,a / 2,a")
    outcome = jaxcr("fit", path, "-m exponential --causes a,b --prior rate=log_flat")
    assert outcome.code == 3 and "A row of dashes" in outcome.out


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_takes_labels_with_slashes():
    pytest.importorskip("arviz")
    post = cr.posterior(data_of(["I/O", "I/O", "I_O"], ["I/O", "I_O"]), "exponential", PRIOR)
    found, draws = post.to_arviz(50).posterior, post.draws(50)
    assert list(found.data_vars) == ["I_O.rate_", "I_O.rate"]
    assert (found["I_O.rate_"].to_numpy()[0] == draws["I/O"]["rate"]).all()

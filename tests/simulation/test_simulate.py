"""Simulated tests against literal ones, in which each unit draws its latent lives and is watched in turn."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxcr as cr
from jaxcr._numerics.randomness import threefry

MODEL = cr.Model({"wear": "weibull_rate", "shock": "rayleigh"})
TRUTH = {"wear": {"shape": 0.8, "rate": 0.9}, "shock": {"sigma": 0.65}}
N, TESTS, PLAN = 20, 2000, [3, 0, 0, 4, 0, 1, 0, 4]


def literal_test(rng, *, plan=(), ends=lambda times: np.inf, removing_until=np.inf, own_limits=None):
    """`ends(times)` says when the test will end, given its failures so far."""
    plan = plan(rng) if callable(plan) else plan
    lives = np.stack([(rng.exponential(size=N) / 0.9) ** (1 / 0.8), rng.rayleigh(0.65, N)], axis=1)
    time, cause = lives.min(axis=1), np.array(["wear", "shock"], object)[lives.argmin(axis=1)]
    running, failures = list(np.argsort(time)), []
    while running and time[running[0]] <= ends(failures):
        failures.append(now := time[running.pop(0)])
        for _ in range(
            plan[len(failures) - 1] if len(failures) <= len(plan) and now <= removing_until else 0
        ):
            unit = running.pop(rng.integers(len(running)))
            time[unit], cause[unit] = now, "censored"
    time[running], cause[running] = ends(failures), "censored"
    if own_limits:
        limits = own_limits(rng)
        return np.minimum(time, limits), np.where(time > limits, "censored", cause)
    return time, cause


def at_failure(number, earliest=0.0, latest=np.inf):
    return lambda times: min(latest, max(earliest, times[number - 1]) if len(times) >= number else np.inf)


def not_before_failure(number, ends):
    return lambda times: max(ends(times), times[number - 1]) if len(times) >= number else np.inf


def binomial_plan(rng, failures=8, chance=0.3):
    plan = []
    for _ in range(failures - 1):
        plan.append(rng.binomial(N - failures - sum(plan), chance))
    return plan


class DropAndWait(cr.Censoring):
    def withdraw(self, key, n):
        return jax.random.randint(key, (3,), 0, 4)

    def censor(self, key, times):
        return 2 * times[4]


SCHEMES = [
    (None, {}),
    (cr.TypeI(0.5), {"ends": lambda _: 0.5}),
    (cr.TypeII(censored=0.29), {"ends": at_failure(15)}),
    (cr.Hybrid(time=0.45, failures=10), {"ends": at_failure(10, latest=0.45)}),
    (cr.Hybrid(time=0.45, failures=10, type=2), {"ends": at_failure(10, earliest=0.45)}),
    (cr.Progressive(PLAN), {"plan": PLAN}),
    (cr.Progressive("first", failures=8), {"plan": [12]}),
    (cr.Progressive("even", failures=8), {"plan": [1, 1, 1, 1, 2, 2, 2, 2]}),
    (cr.ProgressiveHybrid(PLAN, time=0.45), {"plan": PLAN, "ends": lambda _: 0.45}),
    (
        cr.ProgressiveHybrid(PLAN, time=0.45, type=2),
        {"plan": PLAN[:-1], "ends": at_failure(8, earliest=0.45)},
    ),
    (
        cr.AdaptiveProgressive(PLAN, time=0.15),
        {"plan": PLAN[:-1], "ends": at_failure(8), "removing_until": 0.15},
    ),
    (
        cr.RandomCensoring("weibull", {"shape": 2, "scale": 0.7}),
        {"own_limits": lambda r: 0.7 * r.weibull(2, N)},
    ),
    (
        DropAndWait(),
        {
            "plan": lambda rng: rng.integers(0, 4, 3),
            "ends": lambda times: 2 * times[4] if len(times) > 4 else np.inf,
        },
    ),
]
GENERALISED = [
    (
        cr.Hybrid(time=0.35, failures=10, at_least=8),
        {"ends": not_before_failure(8, at_failure(10, latest=0.35))},
    ),
    (cr.Hybrid(time=0.35, failures=10, type=2, limit=0.45), {"ends": at_failure(10, 0.35, 0.45)}),
    (
        cr.ProgressiveHybrid(PLAN, time=0.35, at_least=6),
        {"plan": PLAN[:-1], "ends": not_before_failure(6, at_failure(8, latest=0.35))},
    ),
    (
        cr.ProgressiveHybrid(PLAN, time=0.35, type=2, limit=0.5),
        {"plan": PLAN[:-1], "ends": at_failure(8, 0.35, 0.5)},
    ),
    (
        cr.AdaptiveProgressive(PLAN, time=0.15, limit=0.4),
        {"plan": PLAN[:-1], "ends": at_failure(8, latest=0.4), "removing_until": 0.15},
    ),
    (cr.Progressive("binomial", failures=8, chance=0.3), {"plan": binomial_plan, "ends": at_failure(8)}),
    (
        cr.ProgressiveHybrid("binomial", failures=8, chance=0.3, time=0.5, at_least=6),
        {"plan": binomial_plan, "ends": not_before_failure(6, at_failure(8, latest=0.5))},
    ),
]
SCHEMES += GENERALISED


def summaries(time, cause):
    failed = cause != "censored"
    return {
        "failures": failed.sum(axis=1),
        "wear": (cause == "wear").sum(axis=1),
        "time on test": time.sum(axis=1),
        "time to wear": (time * (cause == "wear")).sum(axis=1),
        "time to censoring": (time * ~failed).sum(axis=1),
        "end": time.max(axis=1),
    }


@pytest.mark.parametrize(("scheme", "rules"), SCHEMES, ids=[type(scheme).__name__ for scheme, _ in SCHEMES])
def test_a_scheme_against_literal_tests(scheme, rules):
    rng = np.random.default_rng(0)
    literal = [literal_test(rng, **rules) for _ in range(TESTS)]
    batch = cr.simulate(MODEL, TRUTH, n=N, replicates=10 * TESTS, censoring=scheme)
    found, expected = (
        summaries(batch.time, batch.cause),
        summaries(*map(np.array, zip(*literal, strict=True))),
    )
    for name, own in found.items():
        assert stats.ks_2samp(own.round(9), expected[name].round(9), method="asymp").pvalue > 1e-3, name
    assert batch[0].design.censoring == scheme


@pytest.mark.parametrize(("scheme", "rules"), GENERALISED[2:], ids=lambda value: type(value).__name__)
def test_a_progressive_record_gives_back_the_units_of_a_literal_test(scheme, rules):
    rng, names = np.random.default_rng(1), ("type", "at_least", "limit", "chance")
    options = {name: getattr(scheme, name) for name in names if hasattr(scheme, name)}
    options |= {"stop": getattr(scheme, "time", None), "adaptive": isinstance(scheme, cr.AdaptiveProgressive)}
    for _ in range(100):
        time, cause = literal_test(rng, **rules)
        failures = np.argsort(np.where(cause == "censored", np.inf, time))[: (cause != "censored").sum()]
        # A binomial test has no plan, and its record lists the removals that were made.
        made = [(time[cause == "censored"] == now).sum() for now in time[failures]]
        made[-1] *= len(made) == 8 or time[failures[-1]] < time.max()  # an early end removes none
        removed = made + [0] * (8 - len(made)) if scheme.chance else PLAN
        data = cr.Data.progressive(
            time[failures], cause[failures], removed, n=N, causes=list(TRUTH), **options
        )
        units = np.repeat(np.arange(len(data)), data.count.astype(int))
        assert sorted(zip(data.time[units], data.cause[units], strict=True)) == sorted(
            zip(time, cause, strict=True)
        )
        assert data.design.censoring == scheme


@pytest.mark.parametrize(
    "scheme", [GENERALISED[index][0] for index in (2, 4, 5)], ids=lambda one: type(one).__name__
)
def test_a_study_and_a_parametric_bootstrap_run_a_generalised_scheme(scheme):
    truth, design = {"a": {"rate": 1.0}, "b": {"rate": 1.0}}, {"n": N, "replicates": 500, "censoring": scheme}
    batch, rate = cr.simulate("exponential", truth, **design), cr.parameter("a", "rate")
    estimates = cr.study("exponential", truth, targets={}, **design).estimates()["a.rate"]
    np.testing.assert_allclose(
        estimates, (batch.cause == "a").sum(axis=1) / batch.time.sum(axis=1), rtol=1e-7
    )

    fit = cr.fit(batch[0], "exponential")
    resamples = fit.interval(rate, method="boot-p", resamples=500).bootstrap.fits.batch
    direct = cr.simulate("exponential", fit.params, **design)
    found, expected = (summaries(one.time, one.cause) for one in (resamples, direct))
    for name in ("failures", "time to censoring", "end"):
        assert stats.ks_2samp(found[name], expected[name], method="asymp").pvalue > 1e-3, name


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cr.Hybrid(time=1, failures=5, limit=2), "give type=2"),
        (lambda: cr.Hybrid(time=1, failures=5, type=2, at_least=2), "give type=1"),
        (lambda: cr.AdaptiveProgressive(PLAN, time=1, limit=0.5), "Swap"),
        (lambda: cr.Progressive("binomial", failures=5), "go together"),
        (lambda: simulate(censoring=cr.Hybrid(time=1, failures=5, at_least=6)), "more than the 5"),
        (lambda: cr.Data.progressive([1, 2], ["a", "a"], [1, 0], n=9, stop=3, chance=0.2), "a 0 for each"),
    ],
)
def test_rules_that_contradict_each_other_are_refused(make, message):
    with pytest.raises(cr.InputError, match=message):
        make()


def simulate(**options):
    return cr.simulate(MODEL, TRUTH, **({"n": N, "replicates": TESTS, "censoring": cr.TypeI(0.8)} | options))


@pytest.mark.parametrize("exact", [False, True])
def test_masking_is_blind_to_time_and_cause(exact):
    plain, batch = simulate(), simulate(masking=cr.Masking(0.3, exact=exact))
    masked, failed = batch.cause == "?", plain.cause != "censored"
    np.testing.assert_allclose(batch.time, plain.time, rtol=1e-12)
    assert (batch.cause == plain.cause)[~masked].all() and failed[masked].all()
    if exact:
        assert (masked.sum(axis=1) == failed.sum(axis=1) * 3 // 10).all()
    else:
        assert stats.binomtest(masked.sum(), failed.sum(), 0.3).pvalue > 1e-3
    assert stats.ks_2samp(plain.time[masked], plain.time[failed & ~masked]).pvalue > 1e-3
    table = stats.contingency.crosstab(masked[failed], plain.cause[failed].astype(str)).count
    assert stats.chi2_contingency(table).pvalue > 1e-3


@pytest.mark.parametrize(
    ("family", "params", "life"),
    [
        ("exponential", {"rate": 3}, stats.expon(scale=1 / 3)),
        ("rayleigh", {"sigma": 3}, stats.rayleigh(scale=3)),
        ("weibull_rate", {"shape": 2, "rate": 4}, stats.weibull_min(2, scale=0.5)),
        ("lognormal", {"median": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=2)),
    ],
)
def test_random_censoring_times_have_their_distribution(family, params, life):
    times = cr.RandomCensoring(family, params).censor(jax.random.key(0), jnp.zeros(5000))
    assert stats.kstest(np.asarray(times), life.cdf).pvalue > 1e-3


def test_candidate_sets_and_groups():
    rates = {"a": {"rate": 1.0}, "b": {"rate": 2.0}, "c": {"rate": 5.0}}
    truth = {"I": rates, "II": rates | {"c": {"rate": 1.0}}}
    masking = cr.Masking(0.1, sets={"a|b": 0.3})
    batch = cr.simulate("exponential", truth, n={"I": 30, "II": 20}, replicates=5000, masking=masking)
    assert batch[0].group.tolist() == ["I"] * 30 + ["II"] * 20
    for columns, c in ((slice(30), 5), (slice(30, 50), 1)):
        counts = np.array([(batch.cause[:, columns] == own).sum() for own in ("a", "b", "c", "a|b", "?")])
        chances = np.array([0.6, 1.2, 0.9 * c, 0.9, 0.1 * (3 + c)]) / (3 + c)
        assert stats.chisquare(counts, chances * counts.sum()).pvalue > 1e-3
        assert stats.kstest(batch.time[:, columns].ravel(), stats.expon(scale=1 / (3 + c)).cdf).pvalue > 1e-3
    assert stats.pearsonr(batch.time[:, 0], batch.time[:, 30]).pvalue > 1e-3


def test_every_family_is_sampled_from_its_own_distribution():
    lives = {
        "gen_exponential": ({"rate": 0.5, "power": 2}, stats.exponweib(2, 1, scale=2)),
        "exp_weibull": ({"shape": 3, "scale": 3, "power": 0.4}, stats.exponweib(0.4, 3, scale=3)),
        "lognormal": ({"median": 2, "sigma": 0.5}, stats.lognorm(0.5, scale=2)),
        "loglogistic": ({"shape": 0.7, "scale": 9}, stats.fisk(0.7, scale=9)),
        "gamma": ({"shape": 4, "rate": 2}, stats.gamma(4, scale=0.5)),
        "gompertz": ({"growth": 1.5, "rate": 0.1}, stats.gompertz(0.1 / 1.5, scale=1 / 1.5)),
    }
    model, truth = cr.Model({name: name for name in lives}), {name: own[0] for name, own in lives.items()}
    batch = cr.simulate(model, truth, n=N, replicates=1000)
    rng = np.random.default_rng(0)
    latent = np.array([own[1].rvs(N * 1000, random_state=rng) for own in lives.values()])
    for index, name in enumerate(lives):
        own, literal = batch.time[batch.cause == name], latent[index, latent.argmin(axis=0) == index]
        assert stats.ks_2samp(own, literal).pvalue > 1e-3
        assert abs(len(own) - len(literal)) < 4 * np.sqrt(len(own) + len(literal))


def test_a_replicate_does_not_depend_on_how_many_there_are():
    many, few = simulate(replicates=20_000, masking=0.2), simulate(replicates=301, masking=0.2)
    np.testing.assert_allclose(many.time[:301], few.time, rtol=1e-13)
    assert (many[:301].cause == few.cause).all()
    assert len(np.unique(many.time[:, 0])) == 20_000
    assert not np.isin(simulate(seed=1).time[:, 0], many.time[:, 0]).any()


@given(st.lists(st.integers(0, 2**32 - 1), min_size=4, max_size=4))
def test_the_random_words_are_those_of_jax(words):
    key, (index, place) = jnp.array(words, jnp.uint32).reshape(2, 2)
    found = threefry(key, index, place)
    np.testing.assert_array_equal(found, threefry_2x32(key, jnp.stack([index, place])))


class Scheme(cr.Censoring):
    def __init__(self, limits):
        self.limits = limits

    def censor(self, key, times):
        return self.limits(key, len(times))


@pytest.mark.parametrize(
    "limits",
    [
        lambda key, n: jnp.linspace(2, 0.1, n),
        lambda key, n: np.linspace(0.1, 2, n),
        lambda key, n: jax.random.uniform(key, (n,)) * jnp.arange(n) / n * 4,
        lambda key, n: jnp.repeat(jax.random.uniform(key, (2,), maxval=2), n // 2),
        lambda key, n: jax.random.uniform(key, (n,), maxval=2),
    ],
    ids=["falling", "rising, from NumPy", "random by place", "in two lots", "alike"],
)
def test_units_own_limits_know_nothing_of_their_lives(limits):
    """Where they do not, the failures less the cumulative hazards have mean 0 and the failures' variance."""
    batch = simulate(censoring=Scheme(limits), replicates=20_000)
    failures = (batch.cause != "censored").sum()
    assert abs(failures - (0.9 * batch.time**0.8 + batch.time**2 / (2 * 0.65**2)).sum()) < 4 * np.sqrt(
        failures
    )


def test_a_test_that_would_never_end_is_refused():
    family = cr.Family(
        "fading", params=["growth", "rate"], bounds={"growth": (None, None)},
        cumulative_hazard=lambda t, growth, rate: rate * jnp.expm1(growth * t) / growth,
    )  # fmt: skip
    truth = {"a": {"growth": -1, "rate": 0.5}}
    with pytest.raises(cr.InputError, match="never fail"):
        cr.simulate(family, truth, n=N)
    stopped = cr.simulate(family, truth, n=N, replicates=TESTS, censoring=cr.TypeI(50))
    assert stats.binomtest((stopped.cause == "censored").sum(), N * TESTS, np.exp(-0.5)).pvalue > 1e-3


class Fractions(cr.Censoring):
    def withdraw(self, key, n):
        return jnp.array([1, 0.9])


class Backwards(cr.Censoring):
    def censor(self, key, times):
        return -jnp.ones(())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring": cr.TypeII(failures=21)}, "21 failures among 20"),
        ({"censoring": cr.Progressive([1, 1])}, "make 4 units"),
        ({"censoring": 0.2}, "must be a scheme"),
        ({"censoring": Backwards()}, "negative"),
        ({"censoring": cr.Censoring()}, "neither"),
        ({"censoring": Fractions()}, "gave 0.9"),
        ({"censoring": Scheme(lambda key, n: np.random.default_rng().uniform())}, "not with NumPy"),
        ({"masking": 10}, "share from 0 to 1"),
        ({"n": 10**6, "replicates": 10**6}, "past the limit"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(cr.InputError, match=message):
        simulate(**options)

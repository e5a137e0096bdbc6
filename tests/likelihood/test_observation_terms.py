"""The contract of an observation term: its plain value is the textbook's, and the chain rule gives its derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxcr as cr
from jaxcr._data.preparation import prepare
from jaxcr._engine.tracing import run_once
from jaxcr._likelihood.frames import Frame
from jaxcr._likelihood.likelihood import LogLikelihood
from jaxcr._likelihood.objective import Arithmetic, Sample
from jaxcr._likelihood.observations.catalogue import OBSERVATION_TERMS
from jaxcr._likelihood.observations.term import Contribution, ObservationTerm
from jaxcr._likelihood.readings import Density, Survival
from jaxcr._likelihood.row_likelihood import RowLikelihood

pytestmark = pytest.mark.filterwarnings("ignore::jaxcr.FitWarning")

TIME = np.linspace(0.3, 2.0, 8)
CAUSE = np.array(["a", "b", "?", "a", "censored", "b", "?", "censored"])
COUNT = np.array([1, 2, 1, 3, 1, 1, 2, 4])
FAMILIES = {"a": "weibull", "b": "loglogistic"}
PARAMS = {"a": {"shape": 0.7, "scale": 1.9}, "b": {"shape": 2.2, "scale": 1.3}}
LIVES = {"a": stats.weibull_min(0.7, scale=1.9), "b": stats.fisk(2.2, scale=1.3)}
CHANCES = {"a": 0.4, "b": 0.1}
# What brings each term in: columns of the data, and options of the model.
USES = {
    "exact times": ({}, {}),
    "late entry": ({"entry": TIME * [0, 0, 0.2, 0, 0.5, 0.1, 0, 0]}, {}),
    "inspections": ({"after": TIME * [0, 0.5, 0.6, np.nan, np.nan, 0, 1 - 1e-7, np.nan]}, {}),
    "right truncation": ({"until": [3, np.nan, 0.8, 1e200, np.nan, 2, 2, np.inf]}, {}),
    "masking by cause": ({"reported": ["?", *CAUSE[1:]]}, {"masking": "estimated"}),
}
USES["all"] = tuple({k: v for use in USES.values() for k, v in use[part].items()} for part in (0, 1))
EACH_USE = [pytest.param(name, marks=[pytest.mark.slow] * (name in ("all", "inspections"))) for name in USES]


def textbook_loglik(data, masks):
    def survival(t):
        return LIVES["a"].sf(t) * LIVES["b"].sf(t)

    total = 0.0
    for row in data.to_frame().to_dict("records"):
        entry, after, time = row.get("entry", 0.0), row.get("after", np.nan), row["time"]
        hidden = row.get("reported", row["cause"]) == "?"
        weights = {
            cause: (CHANCES[cause] if hidden else 1 - CHANCES[cause]) if masks else 1.0
            for cause in LIVES
            if row["cause"] in (cause, "?")
        }

        def density(t, weights=weights):
            return sum(
                w * LIVES[c].pdf(t) * LIVES["b" if c == "a" else "a"].sf(t) for c, w in weights.items()
            )

        if not weights:
            chance = survival(time)
        else:
            chance = density(time) if np.isnan(after) else integrate.quad(density, after, time, epsabs=0)[0]
        with np.errstate(all="ignore"):
            beyond = np.nan_to_num(survival(row.get("until", np.inf)))
        total += row["count"] * np.log(chance / (survival(entry) - beyond))
    return total


def test_every_term_is_tried_here():
    assert {term.feature for term in OBSERVATION_TERMS} == set(USES) - {"all"}


@pytest.mark.parametrize("name", EACH_USE)
def test_a_terms_value_is_the_textbooks(name):
    columns, options = USES[name]
    data = cr.Data(TIME, CAUSE, count=COUNT, **columns)
    functions = cr.likelihood(data, cr.Model(FAMILIES, **options))
    x = functions.pack(PARAMS | ({"masking": {"?": CHANCES}} if options else {}))
    assert functions.loglik(x) == pytest.approx(textbook_loglik(data, bool(options)), rel=1e-8)


def assert_chain_rule_matches_differences(data, model, nodes=0, x=None):
    layout, rows = prepare(data, model)
    structure, step = layout.structure, 1e-3
    directions = np.random.default_rng(1).normal(size=(3, structure.n_free))

    def both(x):
        sample = Sample.of(structure, rows, jnp.full((1, 1), 2 ** len(layout.causes) - 1, "int8"))
        frame = Frame.of(structure, jnp.full(1, 0.4), sample.logs.weight, sample.logs.conditions)
        derivatives, offset = LogLikelihood().for_solver(sample, frame, Arithmetic(nodes=nodes))

        def whole(x):
            return jnp.concatenate([x, layout.fixed])[:, None]

        def plain(x):
            return LogLikelihood().value(sample, frame.to_user(structure, whole(x)))[0]

        by_row = RowLikelihood(
            sample._replace(logs=frame.rows(sample.logs)), whole(x), Arithmetic(nodes=nodes)
        )
        points = x[None] + (step * np.arange(-2, 3)[None, :, None] * directions[:, None]).reshape(-1, len(x))
        return derivatives(whole(x)), offset, by_row.scores(), jax.vmap(plain)(points).reshape(-1, 5)

    x = np.sin(np.arange(1.0, structure.n_free + 1)) / 3 if x is None else x
    (value, score, information), offset, row_scores, values = run_once(both, x)
    assert value + offset == pytest.approx(values[0, 2], rel=1e-9)
    np.testing.assert_allclose(directions @ score[:, 0], values @ [1, -8, 0, 8, -1] / (12 * step), rtol=1e-7)
    curvatures = values @ [1, -16, 30, -16, 1] / (12 * step**2)
    np.testing.assert_allclose(
        ((directions @ information[..., 0]) * directions).sum(axis=1), curvatures, rtol=1e-6
    )
    np.testing.assert_allclose(row_scores.sum(axis=(2, 3)), score, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("name", EACH_USE)
def test_the_chain_rule_gives_a_terms_derivatives(name):
    columns, options = USES[name]
    assert_chain_rule_matches_differences(
        cr.Data(TIME, CAUSE, count=COUNT, **columns), cr.Model(FAMILIES, **options)
    )


FOUR = dict.fromkeys("abcd", "weibull")
INSPECTED = USES["inspections"][0]


@pytest.mark.parametrize(
    ("options", "columns", "nodes"),
    [
        pytest.param({"life": "x"}, {}, 0, id="the moments of Weibulls"),
        pytest.param({"family": FOUR | FAMILIES, "life": {"a": "x"}}, {}, 0, id="matrix products"),
        pytest.param({"dependence": cr.Copula("frank", tau=-0.5)}, {}, 0, id="a copula's short form"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ({"life": {"a": "x"}, "effects": {"shape": "x"}}, {}, 0),
                ({"life": {"a": "x"}, "hazard": {"b": "x + z"}, "effects": {"scale": "z"}}, {}, 0),
                (
                    {"family": {"a": "weibull_rate", "b": "rayleigh"}, "life": "x + z", "hazard": {"a": "z"}},
                    {},
                    0,
                ),
                ({"hazard": {"b": "x + z + x:z + log(x) + sqrt(z)"}}, {}, 0),
                ({"life": "s + x", "hazard": {"b": "s"}}, {}, 0),
                ({}, INSPECTED, 12),
                ({"shared": ["shape"]}, INSPECTED, 0),
                ({"life": {"a": "x"}, "shared": ["shape"]}, INSPECTED, 40),
                ({"dependence": cr.Copula("clayton", tau=0.6), "hazard": {"b": "x"}}, {}, 0),
                ({"dependence": cr.Copula("clayton")}, {}, 0),
                ({"dependence": cr.Copula("frank", tau=0.9)}, {}, 0),
                ({"family": FOUR, "dependence": cr.Copula("gumbel", tau=0.4)}, INSPECTED, 40),
                ({"family": FOUR, "masking": "equal"}, USES["right truncation"][0], 0),
            ]
        ),
    ],
)
def test_each_fast_path_gives_the_plain_derivatives(options, columns, nodes):
    x, z = np.random.default_rng(0).uniform(0.5, 1.5, (2, 8))
    steps = [cr.Steps(at=[0.5 + 0.1 * row], values=[0, 1]) for row in range(8)]
    data = cr.Data(
        TIME, CAUSE, count=COUNT, covariates={"x": x, "z": z, "s": steps}, **USES["late entry"][0], **columns
    )
    assert_chain_rule_matches_differences(data, cr.Model(**{"family": "weibull"} | options), nodes)


@pytest.mark.slow
def test_a_threshold_inside_an_interval_has_its_true_score_and_information():
    data = cr.Data([0.3, 1.5, 0.6, 2], ["a", "b", "a", "censored"], after=[0, 0, 0.1, np.nan])
    functions = cr.likelihood(data, cr.Model({"a": "weibull3", "b": "weibull"}))

    def by_quadpack(x):
        shape, scale, threshold, other_shape, other_scale = np.exp(x)

        def survival(t):
            return np.exp(-((max(t - threshold, 0) / scale) ** shape) - (t / other_scale) ** other_shape)

        def quad(function, low, high):
            return integrate.quad(function, low, high, epsabs=0, epsrel=1e-12)[0]

        def of_a(end):  # over a's own H, in which its density is finite
            return quad(
                lambda h: survival(threshold + scale * h ** (1 / shape)),
                0,
                ((end - threshold) / scale) ** shape,
            )

        def density_of_b(t):
            return other_shape / other_scale * (t / other_scale) ** (other_shape - 1) * survival(t)

        of_b = quad(density_of_b, 0, threshold) + quad(density_of_b, threshold, 1.5)
        return np.log(of_a(0.3) * of_a(0.6) * of_b * survival(2))

    for shape in (0.7, 1.0, 1.3, 3.0):
        x, step = np.log([shape, 1.3, 0.17, 1.2, 1.4]), 1e-3
        below, here, above = (by_quadpack(x + way * step * np.eye(5)[2]) for way in (-1, 0, 1))
        assert functions.score(x)[2] == pytest.approx((above - below) / (2 * step), rel=1e-5)
        assert functions.information(x)[2, 2] == pytest.approx((2 * here - above - below) / step**2, rel=1e-4)


class BurnIn(ObservationTerm):
    """A term that no shortcut has heard of: each unit is in the data only because it lived to half of its time."""

    feature = "a burn-in"

    def is_in(self, structure, rows):
        return structure is not None and len(structure.families) == 3 and structure.n_free == 2

    def contribution(self, rows, system, nodes):
        return Contribution(-rows.weight, (Survival(rows.log_time - np.log(2)),))


class HalfDensity(ObservationTerm):
    feature = "half of the density"

    def is_in(self, structure, rows):
        return True

    def contribution(self, rows, system, nodes):
        return Contribution(-rows.weight / 2, (Density(rows.log_time, rows.candidates),))


def test_a_terms_place_in_the_list_does_not_matter(monkeypatch):
    monkeypatch.setattr(
        "jaxcr._likelihood.observations.catalogue.OBSERVATION_TERMS", [HalfDensity(), *OBSERVATION_TERMS]
    )
    data = cr.Data(TIME, CAUSE)
    layout, rows = prepare(data, cr.Model(FAMILIES))

    def both(theta):
        sample = Sample.of(layout.structure, rows._replace(count=None), jnp.full((1, 1), 3, "int8"))
        by_row = RowLikelihood(sample, theta)
        return by_row.values().sum(), by_row.derivatives()[0][0]

    of_log_times = textbook_loglik(data, masks=False) + np.log(TIME[CAUSE != "censored"]).sum()
    assert run_once(both, np.log([[0.7], [1.9], [2.2], [1.3]])) == pytest.approx([of_log_times / 2] * 2)


def test_an_unknown_term_is_honoured_in_a_fit_a_batch_a_posterior_and_the_pure_functions(monkeypatch):
    """Exponential causes with no masking are just where every shortcut would otherwise run."""
    monkeypatch.setattr(
        "jaxcr._likelihood.observations.catalogue.OBSERVATION_TERMS", [*OBSERVATION_TERMS, BurnIn()]
    )
    # No other test compiles this model, so none meets these programs.
    model = cr.Model({"a": "exponential", "b": "exponential", "c": "rayleigh"}, fixed={"c": {"sigma": 50.0}})
    data = cr.Data([1.0, 2, 3, 4, 6, 8], ["a", "a", "b", "a", "c", "censored"])
    rate, exposure = cr.parameter("a", "rate"), data.time.sum() / 2
    assert cr.fit(data, model).estimate(rate) == pytest.approx(3 / exposure)
    assert cr.fit_many([data, data], model).estimate(rate) == pytest.approx([3 / exposure] * 2)
    posterior = cr.posterior(data, model, {"rate": cr.prior.gamma(2, 1)})
    assert posterior.estimate(rate) == pytest.approx(5 / (1 + exposure), rel=0.01)
    functions = cr.pure(model)
    assert np.exp(functions.fit(functions.rows(data)).x) == pytest.approx([3 / exposure, 1 / exposure])
    assert functions.score(np.zeros(2), functions.rows(data)) == pytest.approx([3 - exposure, 1 - exposure])
    for refused in ({"estimator": cr.MPS()}, {"method": "em"}):
        with pytest.raises(cr.InputError, match="cannot take a burn-in"):
            cr.fit(data, model, **refused)

"""A study's description, from a TOML file to the arguments of `study`."""

import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._censoring import schemes
from .._censoring.inspection import Inspection
from .._data.design import Masking
from .._errors import InputError
from .._estimators.points import groups_of, true_point
from .._model.model import Model, with_masking
from .._posteriors.priors_and_losses.losses import loss_from_text
from .._posteriors.priors_and_losses.priors import prior_from_text
from .._results.estimators import MLE, MPS, Bayes
from .._simulation.allocation import Allocation, allocation_of
from .._simulation.samplers import group_sizes
from .._targets import constructors
from .read import file_content
from .study_covariates import columns_in, condition_in
from .study_models import masking_in, model_in
from .toml_section import FLAG, LABEL, NUMBER, TABLE, TEXT, WHOLE, Section, list_of, made, one_or_more

VERSION = 1
_MOST_BYTES = 10_000_000

_TOP = {
    "version": WHOLE,
    "model": TEXT | TABLE,
    "settings": TABLE,
    "n": one_or_more(WHOLE | TABLE),
    "replicates": WHOLE,
    "seed": WHOLE,
    "schemes": TABLE,
    "masking": one_or_more(NUMBER | TABLE),
    "until": NUMBER,
    "levels": TABLE,
    "covariates": TABLE,
    "fitted": TEXT | TABLE,
    "prior": TABLE,
    "estimators": TABLE,
    "start": TABLE,
    "targets": TABLE,
    "intervals": one_or_more(TEXT) | TABLE,
    "level": NUMBER,
    "resamples": WHOLE,
    "tests": TABLE,
    "precision": TEXT,
    "checkpoint": TEXT,
}
_INTERVAL = {
    **dict.fromkeys(("method", "side", "scale", "information", "resampling"), TEXT),
    "level": NUMBER,
    "resamples": WHOLE,
    "targets": one_or_more(TEXT),
}

_SCHEMES: dict[str, Callable[..., Any]] = {
    "none": schemes.Complete,
    "type_i": schemes.TypeI,
    "type_ii": schemes.TypeII,
    "hybrid": schemes.Hybrid,
    "progressive": schemes.Progressive,
    "progressive_hybrid": schemes.ProgressiveHybrid,
    "adaptive_progressive": schemes.AdaptiveProgressive,
    "random": schemes.RandomCensoring,
    "inspection": Inspection,
}
_SCHEME_KEYS = {
    "time": NUMBER,
    "failures": WHOLE,
    "censored": NUMBER,
    "type": WHOLE,
    "at_least": WHOLE,
    "limit": NUMBER,
    "chance": NUMBER,
    "removals": TEXT | list_of(WHOLE)._replace(description="a list of whole numbers"),
    "times": one_or_more(NUMBER),
    "withdraw": list_of(NUMBER)._replace(description="a list of shares"),
    "once": FLAG,
    "family": TEXT,
    "params": TABLE,
}

_ESTIMATOR_KEYS = {"prior": TABLE, "loss": TEXT, "points": WHOLE}
_PRIOR = TEXT._replace(description='a prior such as "gamma:2,1"')

_TARGETS: dict[str, Callable[..., Any]] = {
    name: getattr(constructors, name)
    for name in (
        "parameter",
        "relative_risk",
        "incidence",
        "survival",
        "hazard",
        "density",
        "quantile",
        "mean_life",
        "acceleration_factor",
        "kendall_tau",
        "masking_chance",
    )
}
_CONDITIONS = ("given", "use", "test")
_TARGET_KEYS = {
    "cause": LABEL,
    "name": TEXT,
    "reported": TEXT,
    "time": NUMBER,
    "probability": NUMBER,
    "age": NUMBER,
    "without": one_or_more(LABEL),
    "group": LABEL,
    **dict.fromkeys(_CONDITIONS, TABLE),
}


def load(name: str) -> dict[str, Any]:
    """The arguments of `study`. A checkpoint folder is taken from where the file is."""
    top = Section(_parsed(name))
    if top.content.get("version", VERSION) != VERSION:
        raise InputError(
            f"The file has version = {top.content['version']!r}, and this jaxcr reads version = {VERSION}. "
            "Correct it, or upgrade jaxcr."
        )
    given = top.checked(_TOP, required=("version", "model", "settings", "n", "replicates"))
    del given["version"], given["settings"]
    given["model"] = model_in(top, "model")
    for sizes in _each(given["n"]):
        if isinstance(sizes, dict):
            Section(sizes, "n").all_of(WHOLE)
    if not _each(given["n"]):
        raise InputError("n is an empty list. Give one or more values.")
    allocation = allocation_of(None, None)
    for key in ("levels", "covariates"):
        if key in given:
            given[key] = columns_in(top[key], drawn=key == "covariates")
            with top[key].naming_faults():
                allocation = allocation_of(*(given.get(name) for name in ("levels", "covariates")))
    given["truth"] = _settings(top["settings"], given["model"], allocation, _each(given["n"])[0])
    if "fitted" in given:
        given["fitted"] = model_in(top, "fitted")
    if given.pop("schemes", None):
        given["censoring"] = {label: _scheme(section) for label, section in top["schemes"].children()}
    if "masking" in given:
        given["masking"] = [_masking(entry) for entry in _each(given["masking"])]
    if "estimators" in given or "prior" in given:
        given["estimators"] = _estimators(top)
        given.pop("prior", None)
    if "targets" in given:
        given["targets"] = {label: _target(section) for label, section in top["targets"].children()}
    if isinstance(given.get("intervals"), dict):
        given["intervals"] = {
            label: section.checked(_INTERVAL, ["method"]) for label, section in top["intervals"].children()
        }
    if isinstance(given.get("intervals"), str):
        given["intervals"] = [given["intervals"]]
    if "tests" in given:
        given["tests"] = {label: model_in(top["tests"], label) for label in given["tests"]}
    if "checkpoint" in given:
        given["checkpoint"] = Path(os.path.expanduser(name)).parent / os.path.expanduser(given["checkpoint"])
    return given


def _each(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _parsed(name: str) -> dict[str, Any]:
    content = file_content(name)
    if len(content) > _MOST_BYTES:
        raise InputError(f"{name!r} is past the limit of {_MOST_BYTES:,} bytes for a study. Check the path.")
    try:
        return tomllib.loads(
            content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except UnicodeDecodeError:
        raise InputError(f"{name!r} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name!r} is not valid TOML: {error}.") from None


def _settings(section: Section, model: Model, allocation: Allocation, n: Any) -> list[tuple[str, Any]]:
    if not section.content:
        raise InputError(
            "settings is empty. Add one, as in [settings.a] and then wear = {shape = 2, scale = 9}."
        )
    for _, setting in section.children():
        for _, by_name in setting.children():
            by_name.all_of(NUMBER | TABLE)
        with setting.naming_faults():
            sizes = group_sizes(n, groups_of(setting.content))
        with Section({}, "covariates").naming_faults():
            levels = allocation.levels(sizes)
        with setting.naming_faults():
            true_point(with_masking(model, None), setting.content, levels)
    return list(section.content.items())


def _scheme(section: Section) -> schemes.Censoring | None:
    if isinstance(section.content.get("params"), dict):
        section["params"].all_of(NUMBER)
    scheme = made(section, _SCHEMES, _SCHEME_KEYS)
    return None if isinstance(scheme, schemes.Complete) else scheme


def _target(section: Section) -> Any:
    tables = [key for key in _CONDITIONS if isinstance(section.content.get(key), dict)]
    content = section.content | {key: condition_in(section[key]) for key in tables}
    return made(Section(content, section.path), _TARGETS, _TARGET_KEYS)


def _estimators(top: Section) -> dict[str, Any]:
    """The file's `prior` serves each Bayes estimator that has none of its own."""
    common = _prior(top["prior"]) if "prior" in top.content else None
    makers: dict[str, Callable[..., Any]] = {"mle": MLE, "mps": MPS, "bayes": _bayes}
    estimators = {}
    for label, section in top["estimators"].children() if "estimators" in top.content else ():
        given = dict(section.content)
        if given.get("kind") == "bayes":
            section.checked({"kind": TEXT, **_ESTIMATOR_KEYS}, ["prior"] * (common is None))
            given["prior"] = _prior(section["prior"]) if "prior" in given else common
        estimators[label] = made(Section(given, section.path), makers, _ESTIMATOR_KEYS)
    if common is not None and not any(getattr(one, "prior", None) is common for one in estimators.values()):
        raise InputError(
            'No estimator uses the prior. Add [estimators.bayes] and then kind = "bayes", or drop the prior.'
        )
    return estimators


def _bayes(prior: Any, loss: str = "squared", points: int | None = None) -> Bayes:
    return Bayes(prior, loss=loss_from_text(loss), points=points)


def _prior(section: Section, depth: int = 1) -> dict[str, Any]:
    """By name, or under a cause, or under a group and a cause."""
    prior: dict[str, Any] = {}
    for key, entry in section.all_of(_PRIOR | TABLE if depth < 3 else _PRIOR).items():
        with Section({}, section.place(key)).naming_faults():
            prior[key] = prior_from_text(entry) if isinstance(entry, str) else _prior(section[key], depth + 1)
    return prior


def _masking(content: Any) -> Masking | float:
    return masking_in(Section(content, "masking")) if isinstance(content, dict) else content

"""A study's description, from a TOML file to the arguments of `study`."""

import inspect
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._censoring import schemes
from .._data.design import Masking
from .._errors import InputError, check_choice
from .._estimators.points import true_point
from .._model.model import Model
from .._posteriors.losses import loss_from_text
from .._posteriors.priors import prior_from_text
from .._results.estimators import MLE, MPS, Bayes
from .._targets import targets
from .read import file_content
from .toml_section import FLAG, LABEL, NUMBER, TABLE, TEXT, WHOLE, Kind, Section, list_of, one_or_more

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
_TIES = one_or_more(TEXT) | TABLE
_MODEL = {"family": TEXT | TABLE, "shared": _TIES, "pooled": _TIES, "fixed": TABLE}
_MASKING = {"share": NUMBER, "exact": FLAG, "sets": TABLE}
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
    "family": TEXT,
    "params": TABLE,
}

_ESTIMATOR_KEYS = {"prior": TABLE, "loss": TEXT, "points": WHOLE}
_PRIOR = TEXT._replace(description='a prior such as "gamma:2,1"')

_TARGETS: dict[str, Callable[..., Any]] = {
    name: getattr(targets, name)
    for name in (
        "parameter",
        "relative_risk",
        "incidence",
        "survival",
        "hazard",
        "density",
        "quantile",
        "mean_life",
    )
}
_TARGET_KEYS = {
    "cause": LABEL,
    "name": TEXT,
    "time": NUMBER,
    "probability": NUMBER,
    "age": NUMBER,
    "without": one_or_more(LABEL),
    "group": LABEL,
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
    given["model"] = _model(top, "model")
    given["truth"] = _settings(top["settings"], given["model"])
    for sizes in _each(given["n"]):
        if isinstance(sizes, dict):
            Section(sizes, "n").all_of(WHOLE)
    if "fitted" in given:
        given["fitted"] = _model(top, "fitted")
    if given.pop("schemes", None):
        given["censoring"] = {label: _scheme(section) for label, section in top["schemes"].children()}
    if "masking" in given:
        given["masking"] = [_masking(entry) for entry in _each(given["masking"])]
    if "estimators" in given or "prior" in given:
        given["estimators"] = _estimators(top)
        given.pop("prior", None)
    if "targets" in given:
        given["targets"] = {
            label: _made(section, _TARGETS, _TARGET_KEYS) for label, section in top["targets"].children()
        }
    if isinstance(given.get("intervals"), dict):
        given["intervals"] = {
            label: section.checked(_INTERVAL, ["method"]) for label, section in top["intervals"].children()
        }
    if isinstance(given.get("intervals"), str):
        given["intervals"] = [given["intervals"]]
    if "tests" in given:
        given["tests"] = {label: _model(top["tests"], label) for label in given["tests"]}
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


def _model(parent: Section, key: str) -> Model:
    """A family's name, or a table of `Model`'s arguments."""
    content = parent.content[key]
    section = Section({"family": content} if isinstance(content, str) else content, parent.place(key))
    given = section.checked(_MODEL, ["family"])
    inner = {
        "family": TEXT,
        "shared": one_or_more(LABEL),
        "pooled": one_or_more(LABEL),
        "fixed": NUMBER | TABLE,
    }
    for name, kind in inner.items():
        if isinstance(given.get(name), dict):
            section[name].all_of(kind)
    with section.naming_faults():
        return Model(**given)


def _settings(section: Section, model: Model) -> list[tuple[str, Any]]:
    if not section.content:
        raise InputError(
            "settings is empty. Add one, as in [settings.a] and then wear = {shape = 2, scale = 9}."
        )
    for _, setting in section.children():
        for _, by_name in setting.children():
            by_name.all_of(NUMBER | TABLE)
        with setting.naming_faults():
            true_point(model, setting.content)
    return list(section.content.items())


def _scheme(section: Section) -> schemes.Censoring | None:
    if isinstance(section.content.get("params"), dict):
        section["params"].all_of(NUMBER)
    scheme = _made(section, _SCHEMES, _SCHEME_KEYS)
    return None if isinstance(scheme, schemes.Complete) else scheme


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
        estimators[label] = _made(Section(given, section.path), makers, _ESTIMATOR_KEYS)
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
    if not isinstance(content, dict):
        return content
    section = Section(content, "masking")
    given = section.checked(_MASKING)
    if "sets" in given:
        section["sets"].all_of(NUMBER)
    with section.naming_faults():
        return Masking(**given)


def _made(section: Section, makers: Mapping[str, Callable[..., Any]], kinds: Mapping[str, Kind]) -> Any:
    """What the table's `kind` makes of its other keys, which are that maker's own arguments."""
    if "kind" not in section.content:
        section.checked({"kind": TEXT._replace(description=f"one of {', '.join(makers)}"), **kinds}, ["kind"])
    with section.naming_faults():
        maker = makers[check_choice(section.content["kind"], makers, "kind")]
        parameters = inspect.signature(maker).parameters
        required = [name for name, value in parameters.items() if value.default is value.empty]
        given = section.checked({"kind": TEXT, **{name: kinds[name] for name in parameters}}, required)
        del given["kind"]
        return maker(**given)

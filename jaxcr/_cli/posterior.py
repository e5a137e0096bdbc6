"""`jaxcr fit --prior`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._choices import SIDES
from .._data.data import Data
from .._engine.devices import describe_devices
from .._errors import InputError, check_choice, check_level, warn
from .._model.model import Model, title_of
from .._posteriors.marginals import CREDIBLE_METHODS, Marginal, summarise
from .._posteriors.priors_and_losses.losses import MEAN, MEDIAN
from .._posteriors.priors_and_losses.priors import Prior, prior_from_text
from .._report.conditions import outside_the_data
from .._report.estimates import in_words
from .._report.questions import Questions
from .._report.tables import ReportTable, condition_headline, number
from .._results import summary
from .._results.posteriors import Posterior, posterior, sampled_of, sampler_text
from .._targets import constructors, targets
from . import display
from .session import IMPROPER, Session
from .source import Source

_NUMBERS = ("mean", "sd", "median", "lower", "upper", "mcse")
_NOTES = {
    "Parameters": ["mcse is the Monte Carlo error of the mean."],
    "Relative risks": ["A relative risk is the chance that the cause is the one to end a unit."],
    "Lives": [
        "B10 is the time by which 10% have failed. A life's posterior has a long tail: prefer its median."
    ],
}
_NO_MOMENT = "a mean or standard deviation that does not exist, or that rests on too far a tail."

Entry = dict[str, Any]
NestedPriors = dict[str, "Prior | NestedPriors"]


def credible_options(questions: Questions, report: str | None) -> dict[str, str | float]:
    interval = questions.interval
    if questions.horizons or questions.sensitivity:
        flag = "--forecast" if questions.horizons else "--sensitivity"
        raise InputError(f"{flag} is for a maximum-likelihood fit. Drop it or --prior.")
    if report is not None:
        raise InputError("--report describes a maximum-likelihood fit. Drop it or --prior.")
    if interval["resampling"] is not None:
        raise InputError("A posterior has no resamples. Drop --resampling or --prior.")
    return {
        "method": check_choice(interval["method"] or "hpd", CREDIBLE_METHODS, "interval for a posterior:"),
        "level": check_level(interval["level"]),
        "side": check_choice(interval["side"], SIDES, "side"),
    }


def run_posterior(
    session: Session,
    source: Source,
    model: Model,
    priors: Sequence[str],
    questions: Questions,
    *,
    seed: int,
    as_json: bool,
) -> None:
    prior, interval = _prior(priors, source.data), dict(questions.interval)
    if not as_json:
        session.print(source.as_text())
    session.announce(f"Sampling the posterior of {title_of(model)} on {describe_devices()}")
    post = posterior(source.data, model, prior, seed=seed)
    given = questions.given
    for note in (
        *post.notes,
        *(outside_the_data(source.data, sampled_of(post)[0].layout, given) if given else ()),
    ):
        warn(note)
    session.announce("Parameters, risks and lives")
    tables = _entries(post, questions)
    if as_json:
        if post.converged and any(
            math.isnan(entry["sd"]) for entries in tables.values() for entry in entries
        ):
            warn(f"A null is {_NO_MOMENT}")
        content = {"model": title_of(model), "prior": list(priors), "seed": seed, "interval": interval}
        content |= {name: getattr(post, name) for name in ("method", "converged", "ess", "pareto_k")}
        content |= {"log_evidence": post.log_evidence, "params": post.params, "given": given}
        content["estimates"] = [entry for entries in tables.values() for entry in entries]
        content |= {"data": source.as_json(), "devices": describe_devices(), "warnings": session.warnings}
        session.print(display.as_json(content))
    else:
        sections = [
            _table(title, entries)
            for title, entries in tables.items()
            if any(post.converged or not math.isnan(entry["median"]) for entry in entries)
        ]
        headlines = display.pairs(
            _headlines(post, priors, interval) | condition_headline(questions.given, questions.is_typical)
        )
        session.print("\n\n".join([headlines, *map(display.section, sections)]))
    if not post.converged:
        session.exit_code = IMPROPER


def _prior(texts: Sequence[str], data: Data) -> NestedPriors:
    """Labels and coefficients' names may hold points, so a place is known by the labels that it starts with."""
    paths: list[tuple[str, ...]] = [(group, cause) for group in data.groups for cause in data.causes]
    paths += [(cause,) for cause in sorted(data.causes, key=len, reverse=True)]
    prior: NestedPriors = {}
    for text in texts:
        place, _, given = (part.strip() for part in text.rpartition("="))
        if not place:
            raise InputError(
                f"--prior takes a parameter and its prior, as in shape=gamma:2,1 or wear.shape=gamma:2,1, not {text!r}."
            )
        path = next((path for path in paths if place.startswith(".".join(path) + ".")), ())
        within: Prior | NestedPriors = prior
        name = place[sum(len(part) + 1 for part in path) :]
        for part in path:
            within = within.setdefault(part, {}) if isinstance(within, dict) else within
        if not isinstance(within, dict) or name in within:
            raise InputError(f"--prior {text!r} clashes with an earlier --prior. Keep one.")
        within[name] = prior_from_text(given)
    return prior


def _entries(post: Posterior, questions: Questions) -> dict[str, list[Entry]]:
    sampled = sampled_of(post)[0]
    asked = list(_asked(post, questions))

    def numbers(_: int, marginal: Marginal) -> list[np.ndarray]:
        mean, error = marginal.estimate(MEAN)
        return [
            mean,
            marginal.sd,
            marginal.estimate(MEDIAN)[0],
            *marginal.limits(**questions.interval),
            error,
        ]

    resolved = [targets.resolve(target, sampled.layout) for *_, target in asked]
    tables: dict[str, list[Entry]] = {title: [] for title in _NOTES}
    for (title, labels, _), found in zip(
        asked, summarise(sampled, resolved, numbers, len(_NUMBERS)), strict=True
    ):
        entry = {"quantity": None, "group": None, "cause": None, "time": None} | labels
        tables.setdefault(title, []).append(entry | dict(zip(_NUMBERS, found.ravel().tolist(), strict=True)))
    return tables


def _asked(post: Posterior, questions: Questions) -> Iterator[tuple[str, Entry, targets.Target]]:
    layout = sampled_of(post)[0].layout
    by_slot = targets.slot_targets(layout)
    for place, slot in summary.places(layout, None):
        labels = {"quantity": place["parameter"], "group": place.get("group"), "cause": place["cause"]}
        yield "Parameters", labels, by_slot[slot]
    several = post.causes if len(post.causes) > 1 else ()
    for group in post.groups or [None]:
        for cause in (None, *several):
            whose: Entry = {"group": group, "cause": cause}
            if cause is not None:
                yield (
                    "Relative risks",
                    {"quantity": "relative_risk"} | whose,
                    constructors.relative_risk(**whose, given=questions.given),
                )
            for quantity, time, target in questions.lives(**whose):
                yield "Lives", {"quantity": quantity, "time": time} | whose, target
        for scenario in questions.scenarios(post.causes):
            for quantity, time, target in questions.lives(group=group, **scenario._asdict()):
                asked: Entry = {"quantity": quantity, "time": time, "group": group}
                yield scenario.title, asked | scenario._asdict(), target


def _headlines(post: Posterior, priors: Sequence[str], interval: Mapping[str, Any]) -> dict[str, str]:
    side = "" if interval["side"] == "both" else f"{interval['side']} "
    evidence = "none" if math.isnan(post.log_evidence) else f"{post.log_evidence:.4f}"
    return {
        "Model": title_of(post.model),
        "Prior": "  ".join(priors),
        "Sampler": sampler_text(post),
        "Log evidence": evidence,
        "Intervals": f"{100 * interval['level']:.6g}% {side}{interval['method']}",
    }


def _table(title: str, entries: list[Entry]) -> ReportTable:
    def words(entry: Entry) -> dict[str, str]:
        cause, quantity = entry["cause"], entry["quantity"]
        group = {"group": entry["group"] or ""} if entries[0]["group"] else {}
        if title not in ("Parameters", "Relative risks"):
            life = "system" if cause is None else f"{cause} alone"
            at = "" if entry["time"] is None else f" at {entry['time']:.10g}"
            return group | {"life": life, "quantity": in_words(quantity) + at}
        return group | {"cause": cause} | ({"parameter": quantity} if title == "Parameters" else {})

    rows = [
        [*words(entry).values(), *(number(entry[name]) for name in _NUMBERS[:-1]), _error(entry["mcse"])]
        for entry in entries
    ]
    header = [*words(entries[0]), *_NUMBERS]
    notes = list(_NOTES.get(title, []))
    if any(math.isnan(entry["sd"]) and not math.isnan(entry["median"]) for entry in entries):
        notes.append(f"A dash is {_NO_MOMENT}")
    if any(math.isnan(entry["median"]) for entry in entries):
        notes.append(
            "A row of dashes has no posterior, or is undefined at parameters that the posterior allows."
        )
    return ReportTable(title, header, rows, range(len(header) - len(_NUMBERS), len(header)), notes)


def _error(value: float) -> str:
    return number(value) if math.isnan(value) else f"{value:.2g}"

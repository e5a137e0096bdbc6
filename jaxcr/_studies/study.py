"""Simulation studies: simulate, fit, summarise."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np

from .._choices import PRECISIONS
from .._data.covariate_columns import CovariateTable
from .._data.preparation import check_regression, check_unit_dependence
from .._errors import InputError, check_choice, check_level, check_whole, warn
from .._limits import KEPT_ESTIMATES, MAX_KEPT_ESTIMATES
from .._model.model import ModelLike, as_model, layout_of, title_of
from .._results.estimators import Bayes, EstimatorLike
from .._simulation.allocation import UnitCovariates, allocation_of
from .._simulation.samplers import MAX_REPLICATES
from .._targets.targets import TargetLike
from . import schedule
from .arms import arms_of
from .blocks import Block, split_arms
from .grid import (
    Cell,
    MaskingLike,
    Parameters,
    Scheme,
    Setting,
    Size,
    cells_of,
    reported_labels,
    temperature_doubts,
)
from .hosts import Hosts
from .identity import identity_of
from .measures.accumulator import Accumulator
from .progress import progress_bar
from .requests import Intervals, estimands_of, methods_of, nulls_of
from .result import Study, warn_of_cautions
from .specification import Replay, Specification, common_width
from .storage.archive import WITH_ESTIMATORS, Contents
from .storage.checkpoint import Checkpoint, Job


def study(
    model: ModelLike,
    truth: Setting | Iterable[Setting],
    *,
    n: Size | Iterable[Size],
    replicates: int = 1000,
    censoring: Scheme | Iterable[Scheme] | Mapping[str, Scheme] = None,
    masking: MaskingLike | Iterable[MaskingLike] = None,
    levels: CovariateTable | None = None,
    covariates: UnitCovariates | None = None,
    until: float | None = None,
    fitted: ModelLike | None = None,
    estimators: Mapping[str, EstimatorLike | Bayes] | None = None,
    start: Parameters | None = None,
    targets: TargetLike | Sequence[TargetLike] | Mapping[str, TargetLike] | None = None,
    intervals: Intervals = (),
    level: float = 0.95,
    resamples: int = 1000,
    tests: Mapping[str, ModelLike] | None = None,
    seed: int = 0,
    precision: str = "float64",
    checkpoint: str | os.PathLike[str] | None = None,
    keep: bool | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate and fit many life tests in each cell of a grid, and measure how well the methods do.

    Replicate i of a cell is `cr.simulate(..., seed=seed)[i]`, whatever else the study holds and wherever it runs.
    It warns if over 1% of a cell's replicates are left out of a measure, or a handful make most of an MSE.

    Args:
        model: The true model: a `Model`, a family or a family's name.
        truth: Its parameters as for `simulate`, or a list of such settings. An entry may be a (label, setting) pair.
        n: A sample size as for `simulate`, or a list of them.
        replicates: How many tests each cell has.
        censoring: A scheme, a list of schemes, or a dict of them by label.
        masking: A share or a `Masking`, or a list of them. By default, the model's known chances.
        levels: Stress levels as for `simulate`, with n units at each.
        covariates: In place of `levels`, as for `simulate`.
        until: For right truncation: the n units are ones that failed by this time.
        fitted: The model to fit, if it is not the true one.
        estimators: By label, those to compare on the same replicates: `MLE()`, `MPS()`, `Bayes(prior)`, or a JAX
            function from `PureRows` to `params[cause][name]`. The tables then have a column "estimator".
        start: Parameters of the fitted model, from which every fit starts as well as from its own starts.
        targets: Targets by label, besides the parameters. By default, the relative risks.
        intervals: Names of methods, or by label a dict of `Fit.interval`'s options. Its key "targets" lists the
            labels that it is for, if not all. Each applies to the estimators that it suits: "hpd" and "equal-tailed"
            to `Bayes`.
        level: The confidence level of intervals, and 1 less the level of tests.
        resamples: The size of each replicate's bootstrap.
        tests: Null models by label, each tested against the fitted model by its likelihood ratio.
        seed: A whole number.
        precision: As for `fit_many`.
        checkpoint: A folder that keeps finished blocks, so that a rerun resumes or extends the study.
        keep: Whether to keep the raw estimates. By default they are kept if there are at most 100 million.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.

    Returns:
        A `Study`.

    Raises:
        InputError: If a cell is impossible, or the checkpoint folder is in use or holds another study.

    >>> result = study("exponential", {"a": {"rate": 2.0}}, n=[11, 21], replicates=4000)
    >>> result.table["mean"].round(1).tolist()  # n / (n - 1) times the truth
    [2.2, 2.1]
    """
    with Hosts() as hosts:
        cells = cells_of(
            as_model(model), truth, n, censoring, masking, allocation_of(levels, covariates), until
        )
        fitted_model, true = as_model(model if fitted is None else fitted), cells[0].source.layout
        known = cells[0].allocation.levels(cells[0].sizes)
        reported = reported_labels(cells)
        layout = layout_of(fitted_model, true.causes, true.groups, known, reported)
        check_regression(layout)
        for cell in cells:
            cell.sampler.check_terms(layout.structure.terms)
        check_unit_dependence(layout)
        for note in temperature_doubts(cells[0], layout):
            warn(note)
        replicates = check_whole(replicates, "replicates", most=MAX_REPLICATES)
        level, seed = check_level(level), check_whole(seed, "seed", least=0)
        estimands = estimands_of(layout, targets)
        methods = methods_of(intervals, estimands, layout, level=level, resamples=resamples, seed=seed)
        nulls = nulls_of(tests, layout, known, reported)
        specification = Specification(
            layout,
            arms_of(estimators, layout, methods, nulls),
            estimands,
            methods,
            nulls,
            level,
            seed,
            check_choice(precision, PRECISIONS, "precision"),
            common_width(cells, replicates, methods),
            layout.pack_starts(start),
        )
        size = len(cells) * replicates * len(specification.labels) * len(specification.arms)
        if keep and size > MAX_KEPT_ESTIMATES:
            raise InputError(
                f"{size:,} raw estimates are past the limit of {MAX_KEPT_ESTIMATES:,}. Drop keep=True."
            )
        keep = size <= KEPT_ESTIMATES if keep is None else keep
        header, arrays = _run(hosts, specification, cells, replicates, checkpoint, keep, progress)
    header |= {"model": title_of(fitted_model), "replicates": replicates, "seed": seed}
    result = Study(header, arrays, Replay(layout, seed, cells))
    warn_of_cautions(result)
    return result


def _run(
    hosts: Hosts,
    specification: Specification,
    cells: Sequence[Cell],
    replicates: int,
    checkpoint: str | os.PathLike[str] | None,
    keep: bool,
    progress: bool | None,
) -> Contents:
    compute = partial(schedule.computed, specification, cells)
    identity = identity_of(specification, cells) if checkpoint is not None or hosts.count > 1 else {}
    if hosts.index:
        return schedule.follow(hosts, identity, replicates, compute)
    devices = schedule.greet(hosts, identity, replicates)
    costs = [specification.cost(cell) for cell in cells]
    with (
        Checkpoint(checkpoint, identity)
        if checkpoint is not None and hosts.is_first
        else nullcontext() as store,
        progress_bar(replicates * sum(costs), devices, progress) as advance,
    ):

        def blocks() -> Iterator[tuple[Job, Block]]:
            for job, block, loaded in schedule.lead(
                hosts,
                _jobs(specification, cells, replicates),
                compute,
                store,
                [*map(specification.blocks_at_once, cells)],
            ):
                yield job, block
                advance((job.stop - job.first) * costs[job.cell], loaded)

        header, arrays = _summarised(specification, cells, replicates, blocks(), keep)
    header["devices"] = devices
    schedule.tell_others(hosts, "result", header, arrays)
    return header, arrays


def _jobs(specification: Specification, cells: Sequence[Cell], replicates: int) -> list[Job]:
    return [
        Job(index, first, min(replicates, first + size))
        for index, size in enumerate(map(specification.block_size, cells))
        for first in range(0, replicates, size)
    ]


def _summarised(
    specification: Specification,
    cells: Sequence[Cell],
    replicates: int,
    blocks: Iterable[tuple[Job, Block]],
    keep: bool,
) -> Contents:
    """The blocks are added up in order, so the tables do not depend on who computed them or when."""
    header: dict[str, Any] = {"cells": [cell.labels for cell in cells], "targets": specification.labels}
    header |= {"table": [], "coverage": [], "tests": [], "cautions": []}
    arms, n_free = specification.arms, len(specification.layout.names)
    arrays = {"covariance": np.empty((len(cells), len(arms), 2, n_free, n_free))}
    if keep:
        arrays["estimates"] = np.empty((len(cells), len(arms), replicates, len(specification.labels)))
        arrays["status"] = np.empty((len(cells), len(arms), replicates), np.int8)
    n_intervals = [len(list(specification.interval_columns(arm))) for arm in arms]
    for index, of_cell in itertools.groupby(blocks, lambda pair: pair[0].cell):
        accumulators = [Accumulator(specification, cells[index], arm) for arm in arms]
        for (_, first, stop), block in of_cell:
            by_arm = split_arms(block, n_intervals, [len(arm.nulls) for arm in arms])
            for place, (accumulator, own) in enumerate(zip(accumulators, by_arm, strict=True)):
                with np.errstate(all="ignore"):
                    accumulator.add(own, by_arm[0])
                if keep:
                    arrays["estimates"][index, place, first:stop] = own.estimate
                    arrays["status"][index, place, first:stop] = own.status
        for place, accumulator in enumerate(accumulators):
            with np.errstate(all="ignore"):
                header["table"] += accumulator.estimator_rows()
                header["coverage"] += accumulator.interval_rows()
                header["tests"] += accumulator.test_rows()
                header["cautions"] += [caution._asdict() for caution in accumulator.cautions()]
                arrays["covariance"][index, place] = accumulator.covariance.matrix()
    if specification.compares:  # each estimator in each cell is stored as a cell is
        header |= {
            "cells": [cell.labels | arm.labels for cell in cells for arm in arms],
            "version": WITH_ESTIMATORS,
        }
    return header, {
        name: array.reshape(len(cells) * len(arms), *array.shape[2:]) for name, array in arrays.items()
    }

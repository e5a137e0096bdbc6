"""New data sets like the ones that were fitted: their units drawn again, or tests simulated from the fits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._censoring.inspection import Inspection
from .._censoring.schemes import Censoring, Progressive
from .._data.design import Design, observed_masking
from .._data.rows import Rows
from .._errors import InputError, check_whole
from .._estimators.estimator import Solution
from .._likelihood.features import SIMULATION
from .._limits import MAX_ROWS
from .._model.masking import Masking, masking_from
from .._numerics.arrays import joined
from .._numerics.bits import is_masked
from .allocation import Alike, AsObserved, levels_of
from .redrawing import drawn_units, in_strata
from .samplers import RESAMPLES, Sampler, stream_keys
from .unit_sampler import sampler_for

# Bounds the memory that resampled rows take.
ROWS_AT_ONCE = 2**22
# Drawing within a level of m units loses 1 / m of the variance.
_LEAST_AT_A_LEVEL = 5


def default_resampling(design: Design | None) -> str:
    """Units that are withdrawn by a plan are not independent draws, so such a test is simulated."""
    scheme = design.censoring if design else None
    withdraws = scheme is not None and type(scheme).withdraw is not Censoring.withdraw
    return "parametric" if withdraws or isinstance(scheme, Progressive | Inspection) else "units"


def resample_keys(seed: int, numbers: np.ndarray) -> np.ndarray:
    """One stream for each numbered set, whatever other sets it is fitted with."""
    return np.concatenate([stream_keys(seed, RESAMPLES, int(number)) for number in numbers])


def simulated_like(solution: Solution, count: int, seed: int, design: Design | None) -> Iterator[Rows]:
    """Tests simulated from one fit, under `design` or else as its data were censored and masked."""
    if solution.unsolved.any():
        raise InputError(
            "The fit has no proper maximum, so there are no parameters to simulate from. Choose a family with "
            "fewer parameters, or share or fix a shape."
        )
    return resampled_rows(solution, resample_keys(seed, np.zeros(1)), count, "parametric", design)


def resampled_rows(
    solution: Solution, keys: np.ndarray, count: int, resampling: str, design: Design | None
) -> Iterator[Rows]:
    """`count` resamples of the first set, then of the next, in pieces of a bounded size."""
    if resampling == "parametric":
        pieces = _simulated(solution, keys, count, design)
    else:
        pieces = (
            piece
            for index, key in enumerate(keys)
            for piece in _redrawn(solution, index, key, count, stratified=resampling == "stratified")
        )
    waiting: list[Rows] = []
    for piece in pieces:
        full = sum(rows.time.size for rows in waiting) + piece.time.size > ROWS_AT_ONCE
        if waiting and (full or piece.time.shape[1:] != waiting[0].time.shape[1:]):
            yield joined(waiting)
            waiting = []
        waiting.append(piece)
    yield joined(waiting)


def with_counts(one: Rows, counts: np.ndarray) -> Rows:
    """One set's rows (groups, rows), once for each entry of `counts`."""
    return one.map(lambda column: np.broadcast_to(column, counts.shape))._replace(count=counts)


def alike_sets(solution: Solution, design: Design) -> Iterator[tuple[slice, Design, list[int]]]:
    """Runs of sets with one design and one size for each group. Unstated masking is read off each set."""
    rows = solution.rows
    if rows.has_late_entry:
        raise InputError(
            "A design does not say when units enter, so it cannot describe data with late entry. Drop design=, "
            "and use the observed information."
        )
    if rows.until is not None and rows.until.any():
        design = replace(design, until=_common_until(rows))
    elif design.until is not None:
        raise InputError(
            f"The design has right truncation at {design.until:g}, but the data have none. Give the data until= too."
        )
    sizes = rows.unit_counts().sum(axis=-1)
    has_one_masking = solution.layout.structure.masking is None and (
        design.masking or not is_masked(rows.counted_candidates()).any()
    )
    if rows.covariates is None and (sizes == sizes[0]).all() and has_one_masking:
        yield slice(0, len(sizes)), design, sizes[0].tolist()
        return
    for index, by_group in enumerate(sizes):
        masking = masking_like(solution, index, design.masking)
        yield slice(index, index + 1), replace(design, masking=masking), by_group.tolist()


def _common_until(rows: Rows) -> float:
    times = np.unique(rows.until[rows.has_units()])
    if len(times) > 1:
        raise InputError(
            "A design has one until for all of its units, so it cannot describe right truncation at several times. "
            "Drop design=, and use the observed information."
        )
    return float(times[0])


def masking_like(solution: Solution, index: int, stated: Masking | None) -> Masking | None:
    """How one set's failures are masked in its resamples: by the model's chances, as stated, or as its rows suggest."""
    layout, one = solution.layout, solution.rows.take(index)
    block, counts = layout.structure.masking, one.unit_counts()
    if block is None:
        return stated or observed_masking(one.counted_candidates(), counts, layout.causes)
    every_cause = (1 << len(layout.causes)) - 1
    masked = counts * is_masked(one.first_reported & every_cause)
    resolved = masked[~is_masked(one.candidates & every_cause)].sum() / max(masked.sum(), 1)
    values = layout.values(solution.x[index])
    chances = block.table([values[slot] for slot in layout.structure.masking_slots])
    return masking_from(block.sets, chances, layout.causes, stated.resolved if stated else float(resolved))


def _pieces(count: int, entries: int) -> Iterator[np.ndarray]:
    step = max(1, ROWS_AT_ONCE // entries)
    return (np.arange(first, min(count, first + step)) for first in range(0, count, step))


def _redrawn(solution: Solution, index: int, key: np.ndarray, count: int, stratified: bool) -> Iterator[Rows]:
    """Units drawn with replacement within groups. If stratified, masked failures are drawn apart from the rest."""
    one, generator = solution.rows.take(index), np.random.default_rng(key)
    weights, (order, n_first, sizes) = one.unit_counts(), in_strata(one, stratified)
    if one.covariates is not None and (levels := _stress_levels(one)) is not None:
        yield from _within_levels(
            one, 2 * levels + (is_masked(one.candidates) & stratified), generator, count
        )
        return
    # With many units a row, it is faster to draw the rows' counts.
    by_unit = sizes.sum() <= 3 * (weights > 0).sum()
    for piece in _pieces(count, max(weights.size, by_unit * len(sizes) * sizes.max())):
        counts = np.zeros((len(piece), *weights.shape))
        drawn = drawn_units(key[None], piece, n_first[None], sizes[None], sizes.max() * by_unit)
        for group, (rows, units) in enumerate(
            zip(order, np.take_along_axis(weights, order, -1), strict=True)
        ):
            if by_unit:
                chosen = np.repeat(rows, units)[drawn[:, group, : sizes[group]]]
                chosen += np.arange(len(piece))[:, None] * len(rows)
                counts[:, group] = np.bincount(chosen.ravel(), minlength=len(piece) * len(rows)).reshape(
                    -1, len(rows)
                )
                continue
            is_first = np.cumsum(units) <= n_first[group]
            for members in ((units > 0) & is_first, (units > 0) & ~is_first):
                if total := units[members].sum():
                    counts[:, group, rows[members]] = generator.multinomial(
                        total, units[members] / total, len(piece)
                    )
        yield with_counts(one, counts)


def _stress_levels(one: Rows) -> np.ndarray | None:
    """Each row's group and level as one number, if the conditions look designed: every level has several units."""
    weights, covariates = one.unit_counts(), one.map(np.ravel).covariates
    assert covariates
    levels = levels_of(covariates).reshape(weights.shape) * len(weights) + np.indices(weights.shape)[0]
    units = np.bincount(levels.ravel(), weights.ravel())
    return levels if units[units > 0].min() >= _LEAST_AT_A_LEVEL else None


def _within_levels(
    one: Rows, strata: np.ndarray, generator: np.random.Generator, count: int
) -> Iterator[Rows]:
    weights = one.unit_counts()
    for piece in _pieces(count, weights.size):
        counts = np.zeros((len(piece), *weights.shape))
        for stratum in np.unique(strata[weights > 0]):
            units = weights[members := (strata == stratum) & (weights > 0)]
            counts[:, members] = generator.multinomial(units.sum(), units / units.sum(), len(piece))
        yield with_counts(one, counts)


def _simulated(solution: Solution, keys: np.ndarray, count: int, design: Design | None) -> Iterator[Rows]:
    SIMULATION.require(solution.layout.structure, solution.rows)
    if design is None:
        for index, key in enumerate(keys):
            yield from _with_own_censoring(solution.take([index]), key, count)
        return
    for sets, own_design, sizes in alike_sets(solution, design):
        check_units(sizes)
        sampler, entries = (
            sampler_like(solution.take([sets.start]), sizes, own_design),
            len(sizes) * max(sizes),
        )
        for some in _pieces(sets.stop - sets.start, count * entries):
            source = solution.take(sets.start + some)
            for piece in _pieces(count, entries):
                yield sampler.draw(source, keys[sets.start + some], piece)


def sampler_like(solution: Solution, sizes: list[int], design: Design) -> Sampler:
    """For tests of the first set's units, each under its own conditions."""
    rows = solution.rows.take(0)
    allocation = Alike() if rows.covariates is None else AsObserved(rows, design.by_level)
    return sampler_for(solution.layout, sizes, design, allocation)


def check_units(sizes: list[int]) -> None:
    check_whole(len(sizes) * max(sizes), "The number of units in a simulated test", least=0, most=MAX_ROWS)


def _with_own_censoring(solution: Solution, key: np.ndarray, count: int) -> Iterator[Rows]:
    """The conditional bootstrap: each unit keeps its entry and truncation, and its censoring time if that was seen."""
    one, generator = solution.rows.take(0), np.random.default_rng(key)
    if one.after is not None:
        raise InputError(
            "Simulating inspections needs their times, which the rows do not record. Give them, as in "
            'design=cr.Inspection([100, 200, 400]), or resample the units with resampling="units".'
        )
    weights = one.unit_counts()
    sizes = np.maximum(weights.sum(axis=-1), 1).tolist()
    check_units(sizes)
    masking = masking_like(solution, 0, None)
    sampler = sampler_like(solution, sizes, Design(None, masking))
    groups = [one.take((g, np.repeat(np.arange(len(counts)), counts))) for g, counts in enumerate(weights)]
    endless = ((solution.mass_at_infinity() > 0) | solution.absent).all(axis=-1).any()
    for piece in _pieces(count, len(sizes) * max(sizes)):
        limit, entry, until = np.zeros((3, len(piece), len(sizes), max(sizes)))
        for group, units in enumerate(groups):
            truncated = np.zeros(len(units.time), bool) if units.until is None else units.until > 0
            limit[:, group, np.flatnonzero(~truncated)] = _censoring_times(
                units.take(~truncated), generator, len(piece)
            )
            until[:, group, : len(units.time)] = 0.0 if units.until is None else units.until
            entry[:, group, : len(units.time)] = 0.0 if units.entry is None else units.entry
        if endless:  # the test cannot have waited for units that never fail
            limit = np.minimum(limit, one.time.max())
        limits = Rows(
            time=np.where(until > 0, until, limit),
            candidates=None,
            entry=None if one.entry is None else entry,
            until=None if one.until is None else until,
        )
        yield sampler.draw(solution, key[None], piece, limits)


def _censoring_times(units: Rows, generator: np.random.Generator, count: int) -> np.ndarray:
    """For a failed unit, a later time from the product-limit estimate of the censoring distribution."""
    censored = units.candidates == 0
    times, leaving = np.unique(units.time[censored], return_counts=True)
    at_risk = len(units.time) - np.searchsorted(np.sort(units.time), times)
    # A failure at a censoring time came first, so that unit was no longer there to be censored.
    failures = np.sort(units.time[~censored])
    at_risk -= np.searchsorted(failures, times, side="right") - np.searchsorted(failures, times)
    if units.entry is not None:
        at_risk -= len(units.entry) - np.searchsorted(np.sort(units.entry), times)
    # A step is capped, since with late entry more units may follow a time at which all were censored.
    steps = -np.log(np.maximum(1 - leaving / np.maximum(at_risk, leaving), 1e-30))
    levels = np.concatenate([[0.0], np.cumsum(steps)])
    reached = levels[np.searchsorted(times, units.time)] + generator.exponential(size=(count, len(censored)))
    return np.where(censored, units.time, np.append(times, np.inf)[np.searchsorted(levels[1:], reached)])

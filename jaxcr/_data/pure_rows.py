"""Rows as users' own JAX functions see them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._model.regressions.covariates import Covariates, Levels, check_known
from .._numerics.arrays import AnyArray, ArrayModule
from .._numerics.bits import as_bits, as_members, candidate_dtype
from .rows import Rows


class PureRows(NamedTuple):
    """One life test as arrays with one entry a row."""

    time: AnyArray
    """In the user's unit."""
    count: AnyArray  # type: ignore[assignment]  # it hides the method of tuples
    """The units that the row stands for: 0 in padding."""
    candidates: AnyArray
    """Booleans (rows, causes): the causes that may have ended the units. All are false if they are censored."""
    entry: AnyArray | None = None
    group: AnyArray | None = None
    """Positions in `Pure.groups`."""
    after: AnyArray | None = None
    """When the units were last seen running: before `time` if they failed between inspections, and else equal to it."""
    covariates: dict[str, AnyArray] | None = None
    """A dict of columns. A category is its position in sorted order. With `steps`, a stress has a column a stretch."""
    steps: AnyArray | None = None
    """(rows, steps): the times at which the stresses change."""
    until: AnyArray | None = None
    """For right truncation, the time by which the units had to fail to be in the data. Infinite if there is none."""
    reported: AnyArray | None = None
    """As `candidates`, before a second stage found the causes of some masked failures."""


def as_pure_rows(rows: Rows, n_causes: int, group: AnyArray | None, xp: ArrayModule = np) -> PureRows:
    """From columns whose last axis is the rows of all the groups."""
    count = (rows.time > 0) | (rows.candidates != 0) if rows.count is None else rows.count
    found = PureRows(
        rows.time, 1.0 * count, as_members(rows.candidates, n_causes), rows.entry, group, rows.after
    )
    if rows.until is not None:
        found = found._replace(until=xp.where(rows.until > 0, rows.until, np.inf))
    if rows.reported is not None:
        found = found._replace(reported=as_members(rows.reported, n_causes))
    if rows.covariates is None:
        return found
    columns = {
        name: xp.stack(stretches, axis=-1) if len(stretches) > 1 else stretches[0]
        for name, stretches in rows.covariates.by_name().items()
    }
    steps = xp.stack(rows.covariates.steps, axis=-1) if rows.covariates.steps else None
    return found._replace(covariates=columns, steps=steps)


def is_true_or_false(candidates: AnyArray) -> AnyArray:
    return (candidates == 0) | (candidates == 1)


def check_candidates(candidates: AnyArray) -> None:
    """Refuse weights in place of booleans. Zeros and ones will do, and traced values cannot be looked at."""
    if isinstance(candidates, jax.core.Tracer) or np.asarray(candidates).dtype == bool:
        return
    given = np.asarray(candidates)
    if (wrong := np.argwhere(~is_true_or_false(given))).size:
        raise InputError(
            f"rows.candidates must be boolean, but row {wrong[0][0] + 1} has {given[tuple(wrong[0])]:g}. It says "
            "which causes may have ended a unit, and takes no weights or chances of masking."
        )


def covariates_in(rows: PureRows, levels: Levels) -> Covariates | None:
    """These covariates of one set's rows, in JAX."""
    if not levels:
        return None
    steps, values = () if rows.steps is None else tuple(jnp.asarray(rows.steps, float).T), []
    for name, _ in levels:
        check_known(name, given := rows.covariates or {})
        column = jnp.asarray(given[name], float)
        if column.shape not in (np.shape(rows.time), (len(rows.time), len(steps) + 1)):
            raise InputError(
                f"The covariate {name!r} has shape {column.shape}, but there are {len(rows.time)} rows."
            )
        values.append(tuple(column.T) if column.ndim > 1 else (column,))
    return Covariates(tuple(values), steps, levels)


def check_shapes(rows: PureRows, n_causes: int) -> None:
    shape = np.shape(rows.time)
    numbers = [own for own in (rows.count, rows.entry, rows.group, rows.after, rows.until) if own is not None]
    members = [rows.candidates] if rows.reported is None else [rows.candidates, rows.reported]
    if (
        len(shape) != 1
        or any(np.shape(column) != (*shape, n_causes) for column in members)
        or any(np.shape(column) != shape for column in numbers)
    ):
        raise InputError(
            f"rows must be one set: columns of one length, and candidates for {n_causes} causes. They "
            f"have the shapes {list(map(np.shape, jax.tree.leaves(rows)))}. For several sets, use jax.vmap."
        )
    for column in members:
        check_candidates(column)


def from_pure_rows(rows: PureRows, n_groups: int, levels: Levels) -> tuple[Rows, jax.Array]:
    """A batch of one that has every row in each group, and whether all of the rows make sense.

    Traced values cannot be refused, so the caller makes its results NaN if they do not.
    """
    time, count = jnp.asarray(rows.time, float), jnp.asarray(rows.count, float)
    dtype = candidate_dtype(np.shape(rows.candidates)[-1])

    def bits_of(members: AnyArray) -> jax.Array:
        return as_bits(jnp.asarray(members, bool).astype(int)).astype(dtype)

    candidates, entry = bits_of(rows.candidates), 0 if rows.entry is None else jnp.maximum(rows.entry, 0)
    sound = (count > 0) & (time >= entry) & jnp.all(is_true_or_false(jnp.asarray(rows.candidates)), axis=-1)
    columns = Rows(time, candidates, count, rows.entry, covariates=covariates_in(rows, levels))
    if rows.after is not None:
        columns = columns._replace(after=jnp.where(jnp.isnan(rows.after), time, rows.after))
        sound &= (columns.after >= 0) & (columns.after <= time)
    if rows.until is not None:
        truncated = jnp.asarray(rows.until) < jnp.inf
        columns = columns._replace(until=jnp.where(truncated, rows.until, 0.0))
        sound &= ~truncated | ((candidates != 0) & (rows.until >= time) & (rows.until > entry))
    if rows.reported is not None:
        columns = columns._replace(reported=bits_of(rows.reported))
        sound &= (candidates & ~columns.reported == 0) & ((candidates == 0) == (columns.reported == 0))
    if rows.group is not None:
        member = jnp.asarray(rows.group)[None] == np.arange(n_groups)[:, None]
        columns = columns._replace(count=count[None] * member)
        sound &= member.any(axis=0)
    return columns.map(lambda column: jnp.broadcast_to(column, (1, n_groups, len(time)))), (
        sound | (count == 0)
    ).all()

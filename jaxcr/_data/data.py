"""One life test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._censoring.progressive_samples import Rules, course_of_test, whole_plan
from .._censoring.schemes import Censoring
from .._errors import InputError, check_whole, hint, listed, warn
from .._limits import MAX_ROWS
from .._model.regressions.covariates import Covariates
from .._text import printable
from . import columns, labels
from .covariate_columns import CovariateTable, checked_covariates
from .design import Design, as_design, observed_masking
from .rows import Rows

if TYPE_CHECKING:
    import pandas as pd


class Data:
    """The rows of one life test.

    Args:
        time: When each row's units failed or were last seen running.
        cause: A cause's label, "censored" (still running), "?" (failed, cause unknown) or "a|b" (failed of
            a or b).
        count: How many units each row stands for.
        group: Each row's group.
        entry: The age at which each row's units came under observation.
        after: For inspections: a failed row's units failed in (after, time]. 0 says only that they failed by then,
            and NaN or the time itself that the time is exact.
        until: For right truncation: the units are in the data only because they failed by this time. One number
            serves all the rows, and NaN or infinity says that a row is not truncated.
        reported: If a second stage found the causes of some masked failures, each row's label before that. `cause` is
            what is known in the end. Only a model with `masking=` needs it.
        covariates: A data frame or a dict of columns by name: numbers, categories or `Steps`.
        censored: One or more other codes for a censored unit. None says that 0 is a cause.
        masked: One or more other codes for "?".
        causes: All the causes, in order, including any that did not occur.
        design: How the test was censored and masked, for parametric bootstraps and expected information.

    Raises:
        InputError: If an entry cannot be used, or a label is ambiguous. The message names the rows.

    >>> Data(time=[11, 35, 2565, 6367], cause=["wear", "shock", "?", "censored"])
    Data(4 units: 1 shock, 1 wear, 1 masked, 1 censored)
    """

    time: np.ndarray
    count: np.ndarray
    entry: np.ndarray | None
    causes: tuple[str, ...]
    groups: tuple[str, ...]
    design: Design | None
    notes: tuple[str, ...]
    """How the rows were read or changed, in sentences."""
    _candidates: np.ndarray
    _group_index: np.ndarray
    _after: np.ndarray | None
    _until: np.ndarray | None = None
    _reported: np.ndarray | None = None
    _covariates: Covariates | None

    def __init__(
        self,
        time: ArrayLike,
        cause: ArrayLike,
        *,
        count: ArrayLike | None = None,
        group: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        after: ArrayLike | None = None,
        until: ArrayLike | None = None,
        reported: ArrayLike | None = None,
        covariates: CovariateTable | None = None,
        censored: labels.Labels | None = labels.CENSORED,
        masked: labels.Labels | None = None,
        causes: labels.Labels | None = None,
        design: Design | Censoring | None = None,
    ) -> None:
        self.time = columns.numbers(time, "time")
        shape = self.time.shape
        if len(shape) != 1:
            raise InputError(
                f"time must be one column, not of shape {shape}. Use cr.Batch for many data sets."
            )
        if not self.time.size:
            raise InputError("The data have no rows. Give at least one failure.")
        check_whole(self.time.size, "The number of rows", most=MAX_ROWS)
        self.causes, rows = columns.checked_rows(
            self.time,
            cause,
            count=count,
            entry=entry,
            after=after,
            until=until,
            reported=reported,
            censored=censored,
            masked=masked,
            causes=causes,
        )
        self._candidates, self.entry, self._after = rows.candidates, rows.entry, rows.after
        self._until, self._reported = rows.until, rows.reported
        self._covariates = checked_covariates(covariates, shape)
        self.count = np.ones(shape, np.int64) if count is None else rows.unit_counts()
        self.groups, self._group_index = (
            ((), np.zeros(shape, int)) if group is None else columns.group_indices(group, shape)
        )
        self.design = as_design(design)
        self.notes = ()
        for column in (self.time, self.count, self.entry):
            if column is not None:
                column.flags.writeable = False
        if causes is None and len({cause.casefold() for cause in self.causes}) < len(self.causes):
            warn(
                f"Some of the causes {listed(self.causes)} differ only in letter case and count as different "
                f"causes. Spell them alike, or confirm them with {hint('causes')}."
            )

    @classmethod
    def progressive(
        cls,
        time: ArrayLike,
        cause: ArrayLike,
        removed: ArrayLike,
        *,
        n: int | None = None,
        stop: float | None = None,
        type: int = 1,
        at_least: int | None = None,
        limit: float | None = None,
        adaptive: bool = False,
        chance: float | None = None,
        masked: labels.Labels | None = None,
        causes: labels.Labels | None = None,
    ) -> Data:
        """A progressively censored sample: `removed[i]` survivors leave the test at the i-th failure.

        Args:
            time: The failure times, in order.
            cause: Their causes.
            removed: The planned removals. It is longer than `time` if the test stopped early.
            n: The number of units put on test, checked against the plan.
            stop: The time limit of a hybrid test.
            type: 1 if the test ends at `stop` or the last planned failure, whichever is first; 2 if at
                whichever is last, when `time` may go on past the planned failures.
            at_least: For type 1, the failures that the test waited for even past `stop`.
            limit: For type 2 or an adaptive test, the later time at which it ends in any case.
            adaptive: Whether removals paused at `stop`, as in `AdaptiveProgressive`, and the test went on.
            chance: If the removals were binomial, the chance of each. `removed` then lists those that were made.
            masked: As for `Data`.
            causes: As for `Data`.

        Returns:
            The failures and the removed units, with the scheme as their design.

        Raises:
            InputError: If the plan does not fit the failures or `n`.

        >>> Data.progressive([1.0, 2.0, 9.0], ["a", "b", "a"], removed=[2, 2, 1], stop=5)
        Data(8 units: 1 a, 1 b, 0 masked, 6 censored)
          1 failure after the stop at 5 counted as censored there.
        """
        failures = cls(time, cause, masked=masked, causes=causes)
        plan = columns.counts(removed, "number removed").ravel()
        columns.refuse_rows(
            failures._candidates == 0, "a progressive sample lists failures only. Count survivors in removed."
        )
        columns.refuse_rows(
            np.diff(failures.time, prepend=0) < 0, "the time is below the one before. List failures in order."
        )
        rules = Rules(stop, type, at_least, limit, adaptive, chance).checked()
        plan = whole_plan(plan, len(failures), n, rules)
        scheme = rules.scheme(plan)
        end, withdrawn = course_of_test(failures.time, plan, rules)
        seen = failures.time <= end
        survivors = plan.sum() + len(plan) - seen.sum() - withdrawn[seen].sum()
        times = np.concatenate([failures.time[seen], failures.time[seen], [end]])
        counts = np.concatenate([np.ones(seen.sum()), withdrawn[seen], [survivors]])
        names = np.concatenate([failures.cause[seen], [labels.CENSORED] * (seen.sum() + 1)])
        rows = np.argsort(times, kind="stable")
        rows = rows[counts[rows] > 0]
        data = cls(times[rows], names[rows], count=counts[rows], causes=failures.causes)
        data.design = Design(scheme, observed_masking(data._candidates, data.count, data.causes))
        if late := int((~seen).sum()):
            data.notes = (
                f"{late} failure{'s' if late > 1 else ''} after the stop at {end:g} counted as censored there.",
            )
        return data

    @property
    def cause(self) -> np.ndarray:
        """Each row's label."""
        return labels.decode(self._candidates, self.causes)

    @property
    def group(self) -> np.ndarray | None:
        """Each row's group, if there are groups."""
        return np.array(self.groups, dtype=object)[self._group_index] if self.groups else None

    @property
    def after(self) -> np.ndarray | None:
        """If any units failed between inspections, when they were last seen running. It is NaN in other rows."""
        return flat_rows(self)[0].public_after()

    @property
    def until(self) -> np.ndarray | None:
        """If any rows are right-truncated, the time by which their units had to fail. It is infinite in other rows."""
        return flat_rows(self)[0].public_until()

    @property
    def reported(self) -> np.ndarray | None:
        """Each row's label before a second stage, if there was one."""
        return None if self._reported is None else labels.decode(self._reported, self.causes)

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        """Each covariate's column, by name."""
        return self._covariates.decoded() if self._covariates else {}

    @property
    def n(self) -> int:
        """The number of units, censored ones included."""
        return int(self.count.sum())

    def __len__(self) -> int:
        return len(self.time)

    def to_frame(self) -> pd.DataFrame:
        """The rows as a data frame, which `cr.read` takes back.

        Returns:
            Columns time, cause and count, and any of group, entry, after, until, reported and the covariates. A
            covariate that has the name of another column is headed like "entry covariate".

        >>> import jaxcr as cr
        >>> list(cr.datasets.appliances().to_frame())
        ['time', 'cause', 'count']
        """
        import pandas as pd

        table = {"time": self.time, "cause": self.cause, "count": self.count}
        optional = {"group": self.group, "entry": self.entry, "after": self.after}
        optional |= {"until": self.until, "reported": self.reported}
        table |= {name: column for name, column in optional.items() if column is not None}
        renamed = {}
        for name, column in self.covariates.items():
            header = name
            while header in table or (header != name and header in self.covariates):
                header += " covariate"
            table[header] = pd.Categorical(column) if isinstance(column[0], str) else column
            renamed[header] = name
        frame = pd.DataFrame(table)
        frame.attrs |= {"covariates": list(renamed)} if renamed else {}
        if list(renamed) != list(renamed.values()):
            frame.attrs["covariate_names"] = renamed
        frame.attrs["causes"] = list(self.causes)
        return frame

    def __repr__(self) -> str:
        groups = f" in {len(self.groups)} groups" if self.groups else ""
        tally = tally_text(self)
        notes = [printable(note) for note in self.notes if tally not in note]
        return "\n  ".join([f"Data({self.n:,} units{groups}: {tally})", *notes])


def censored_rows(data: Data) -> np.ndarray:
    """Which rows hold censored units."""
    return (data._candidates == 0) & (data.count > 0)


def unit_tally(data: Data, group: int | None = None) -> tuple[dict[str, int], int, int]:
    """How many units failed of each cause for sure, were masked, and were censored."""
    count = data.count if group is None else data.count * (data._group_index == group)
    known = {name: int(count[data._candidates == 1 << j].sum()) for j, name in enumerate(data.causes)}
    censored = int(count[data._candidates == 0].sum())
    return known, int(count.sum()) - censored - sum(known.values()), censored


def tally_text(data: Data, group: int | None = None) -> str:
    known, masked, censored = unit_tally(data, group)
    # "3 of cause 2" reads better than "3 2".
    parts = [
        f"{n:,} {'of cause ' if name.lstrip('-')[:1].isdigit() else ''}{printable(name)}"
        for name, n in known.items()
    ]
    return ", ".join([*parts, f"{masked:,} masked", f"{censored:,} censored"])


def data_from_rows(rows: Rows, causes: Sequence[str], groups: Sequence[str], design: Design | None) -> Data:
    """One set of a batch, whose rows have shape (groups, rows), less its padding."""
    count = np.ones(rows.time.shape) if rows.count is None else rows.count
    kept = (count > 0) & ((rows.time > 0) | (rows.candidates != 0))
    kept.flat[0] |= not kept.any()
    data = Data(
        rows.time[kept],
        labels.decode(rows.candidates[kept], causes),
        count=count[kept],
        entry=None if rows.entry is None else rows.entry[kept],
        after=None if rows.after is None else rows.after[kept],
        until=None if rows.until is None else rows.take(kept).public_until(),
        reported=None if rows.reported is None else labels.decode(rows.reported[kept], causes),
        causes=causes,
        design=design,
    )
    data._covariates = rows.take(kept).covariates
    data.groups, data._group_index = tuple(groups), np.nonzero(kept)[0]
    return data


def flat_rows(data: Data) -> tuple[Rows, np.ndarray]:
    """The columns in the user's order, and each row's position in `data.groups`."""
    rows = Rows(
        time=data.time,
        candidates=data._candidates,
        count=data.count.astype(float),
        entry=data.entry,
        after=data._after,
        covariates=data._covariates,
        until=data._until,
        reported=data._reported,
    )
    return rows, data._group_index


def rows_of(data: Data, causes: Sequence[str], groups: Sequence[str]) -> Rows:
    """A batch of one, over a model's causes and groups."""
    rows = flat_rows(data)[0].recoded(data.causes, causes).take(None)
    if not groups:
        return rows.take(None)
    return rows.by_group(
        np.array([groups.index(name) for name in data.groups] or [0])[data._group_index], len(groups)
    )

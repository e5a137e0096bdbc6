"""Posteriors as users hold them."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np

from .._choices import SIDES
from .._data.batch import Batch, as_batch
from .._data.data import Data, tally_text
from .._data.preparation import prepare, prepare_many
from .._errors import InputError, check_choice, check_level, check_whole, listed, warn
from .._limits import MAX_BATCH_POINTS, MAX_POINTS
from .._model.model import Model, ModelLike, as_model, title_of
from .._model.regressions.temperatures import temperature_notes
from .._posteriors.marginals import CREDIBLE_METHODS, Marginal, resampled, slots_read, summarise
from .._posteriors.priors_and_losses.losses import MEAN, MEDIAN, Entropy, Loss, as_loss
from .._posteriors.priors_and_losses.model_prior import GivenPrior, model_prior
from .._posteriors.sampler import BATCH_POINTS, check_points, sample
from .._posteriors.samples import FAILED, IMPROPER, METHODS, Sampled
from .._targets.targets import ResolvedTarget, TargetLike, resolve, slot_targets
from .._text import printable
from . import summary
from .interval import Interval

if TYPE_CHECKING:
    import pandas as pd

_SINGLE_POINTS, _SINGLE_ENTRIES = 2**16, 2**29
_FAULTS = {
    FAILED: "No sampler passed its checks, so the numbers are NaN. The posterior may be improper, have far-apart "
    "modes, or be ruled out by the prior. Give firmer priors, or a model with fewer parameters.",
    IMPROPER: "The posterior is improper: it does not fall off as some parameter runs to its limit, as with an "
    "improper prior on a cause that has no failure. The numbers are NaN. Give that parameter a proper prior.",
}
_LEVEL_WHEN_TRUNCATED = (
    " Under right truncation the likelihood stays level as the hazards go to 0, so a vague prior puts much of the "
    "posterior there."
)
_NO_SECOND_STAGE = (
    "No second stage found the cause of a masked failure, so the masking chances, and each cause's share of the masked "
    "failures, rest on the priors and the families' shapes alone."
)


# A truth value, a text and a number for each set, and a target's values: plain for one set, and arrays for many.
Flag = TypeVar("Flag")
Text = TypeVar("Text")
Number = TypeVar("Number")
Values = TypeVar("Values")


class _Sampled(ABC, Generic[Flag, Text, Number, Values]):
    """All that one posterior and many have in common. A number of one is an array of the other."""

    def __init__(self, model: Model, prior: GivenPrior, sampled: Sampled) -> None:
        self.model, self.prior, self._sampled = model, prior, sampled
        self._group: str | None = None

    @abstractmethod
    def _by_set(self, values: np.ndarray) -> Any: ...

    @property
    def converged(self) -> Flag:
        """Whether a sampler passed its checks. If not, all that rests on the parameters in `notes` is NaN."""
        return self._by_set(self._sampled.method < FAILED)

    @property
    def method(self) -> Text:
        """The sampler that passed, "importance", "mixture" or "nuts"; or else "failed" or "improper"."""
        return self._by_set(np.array(METHODS)[self._sampled.method])

    @property
    def ess(self) -> Number:
        """The effective number of points. Quasi-random points do better than that many independent ones."""
        return self._by_set(self._sampled.ess)

    @property
    def pareto_k(self) -> Number:
        """How heavy the importance weights' tail is. It is NaN for Markov chains."""
        return self._by_set(self._sampled.pareto_k)

    @property
    def log_evidence(self) -> Number:
        """The log of the likelihood's mean under the prior. It is NaN if the prior is improper."""
        return self._by_set(self._sampled.log_evidence)

    @property
    def causes(self) -> tuple[str, ...]:
        return self._sampled.layout.causes

    @property
    def groups(self) -> tuple[str, ...]:
        return self._sampled.layout.groups

    @property
    def params(self) -> dict[str, Any]:
        """The posterior means, laid out as a fit's estimates are."""
        means = summarise(self._sampled, self._slots, lambda _, marginal: marginal.estimate(MEAN)[:1], 1)
        return self._nest([self._by_set(mean[0, :, 0]) for mean in means])

    def group(self, name: object) -> Self:
        """The same result, with parameters and targets for one group.

        Args:
            name: The group's label.

        Returns:
            A result of the same kind.

        Raises:
            InputError: If there is no such group.

        >>> post.group("I").params  # doctest: +SKIP
        """
        view = copy.copy(self)
        view._group = self.groups[self._sampled.layout.group_index(name)]
        return view

    def estimate(self, target: TargetLike, *, loss: Loss = "squared") -> Values:
        """A target's Bayes estimate: a summary of that target's own posterior.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.
            loss: "squared" for the mean, "median" for absolute loss, a `Linex` or an `Entropy`.

        Returns:
            A float, or an array for several times or sets. It is NaN, with a warning, where the sampled tail shows
            that the expectation does not exist.

        Raises:
            InputError: If the target names what the model lacks, or the loss is unknown.

        >>> import jaxcr as cr
        >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
        >>> round(post.estimate(cr.parameter("a", "rate")), 2)  # (2 + 2) / (1 + 4)
        0.8
        """
        return self._estimate(target, as_loss(loss), 0)

    def mcse(self, target: TargetLike, *, loss: Loss = "squared") -> Values:
        """The Monte Carlo standard error of `estimate`, from eight independent parts of the sample.

        Args:
            target: As for `estimate`.
            loss: Likewise.

        Returns:
            A float, or an array for several times or sets.

        Raises:
            InputError: If the target names what the model lacks, or the loss is unknown.

        >>> import jaxcr as cr
        >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
        >>> post.mcse(cr.parameter("a", "rate")) < 0.001
        True
        """
        return self._estimate(target, as_loss(loss), 1)

    def interval(
        self,
        target: TargetLike,
        *,
        method: str = "hpd",
        level: float = 0.95,
        side: str = "both",
        loss: Loss = "squared",
    ) -> Interval:
        """A credible interval for a target.

        Args:
            target: One such as `cr.quantile(0.1)`, or a JAX function of `p[cause][name]`.
            method: "hpd" for the shortest interval, or "equal-tailed".
            level: The posterior probability that it holds.
            side: "both", or "lower" or "upper" for that limit alone.
            loss: That of the interval's `estimate`.

        Returns:
            An `Interval`.

        Raises:
            InputError: If the target names what the model lacks, or an option is unknown.

        >>> import jaxcr as cr
        >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
        >>> round(post.interval(cr.parameter("a", "rate"), method="equal-tailed").upper, 2)
        1.75
        """
        options = (
            check_choice(method, CREDIBLE_METHODS, "credible interval"),
            check_level(level),
            check_choice(side, SIDES, "side"),
        )
        resolved, loss = self._resolve(target), as_loss(loss)
        numbers = self._summary(
            resolved, lambda marginal: (marginal.estimate(loss)[0], *marginal.limits(*options)), 3
        )
        notes = [*self._fault_notes(), *self._missing(resolved, numbers[0], loss)]
        no = np.zeros(numbers[0].shape, bool)
        estimate, lower, upper, closed, unusable = (
            self._shaped(resolved, part) for part in (*numbers, no, 0 * no)
        )
        return Interval(
            estimate,
            lower,
            upper,
            closed,
            closed,
            *options,
            None,
            unusable,
            tuple(notes),
            None,
            resolved.name,
        )

    def draws(self, count: int = 4000) -> dict[str, Any]:
        """Equally weighted draws of the parameters. They are resampled from the points, so some repeat.

        Args:
            count: How many.

        Returns:
            `draws[cause][name]`, an array whose last axis is the draws.

        Raises:
            InputError: If they are too many to hold.

        >>> import jaxcr as cr
        >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
        >>> post.draws(500)["a"]["rate"].shape
        (500,)
        """
        return self._nest(self._draws(count))

    def to_arviz(self, count: int = 4000) -> Any:
        """The draws for ArviZ, as one chain. Its R-hat and effective size mean nothing for them: see `ess`.

        Args:
            count: How many draws.

        Returns:
            ArviZ's container, with a variable for each free parameter. Many posteriors have the dimension "set".
            A name has "_" in place of "/", which ArviZ reads as a path.

        Raises:
            InputError: If ArviZ, which is jaxcr's extra "arviz", is not installed.

        >>> arviz.plot_pair(post.to_arviz())  # doctest: +SKIP
        """
        try:
            import arviz
        except ImportError:
            raise InputError('ArviZ is not installed. Install jaxcr with its extra "arviz".') from None
        names = _without_slashes(self._sampled.layout.names)
        variables = {name: draws.T[None] for name, draws in zip(names, self._draws(count), strict=False)}
        dims = {name: ["set"] for name in names} if isinstance(self, Posteriors) else None
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=variables, dims=dims)
        return arviz.from_dict({"posterior": variables}, dims=dims)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """The parameters in a table.

        Args:
            level: That of the HPD intervals.

        Returns:
            One row a parameter, in each set: its mean, standard deviation, median and interval, and the mean's
            Monte Carlo error.

        Raises:
            InputError: If the level is not between 0 and 1.

        >>> import jaxcr as cr
        >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
        >>> list(post.summary())
        ['cause', 'parameter', 'mean', 'sd', 'median', 'lower', 'upper', 'mcse']
        """
        import pandas as pd

        from .limits_table import with_level

        level = check_level(level)
        return with_level(pd.DataFrame(self._rows(level)), level, "credible limits")

    @property
    def _slots(self) -> list[ResolvedTarget]:
        return [resolve(target, self._sampled.layout) for target in slot_targets(self._sampled.layout)]

    def _rows(self, level: float) -> list[dict[str, str | float]]:
        def numbers(_: int, marginal: Marginal) -> list[np.ndarray]:
            mean, error = marginal.estimate(MEAN)
            return [
                mean,
                marginal.sd,
                marginal.estimate(MEDIAN)[0],
                *marginal.limits("hpd", level, "both"),
                error,
            ]

        names, layout = ("mean", "sd", "median", "lower", "upper", "mcse"), self._sampled.layout
        by_slot = summarise(self._sampled, self._slots, numbers, len(names))
        return [
            ({"set": index} if isinstance(self, Posteriors) else {})
            | place
            | dict(zip(names, by_slot[slot][:, index, 0].tolist(), strict=True))
            for index in range(len(self._sampled))
            for place, slot in summary.places(layout, self._group)
        ]

    def _draws(self, count: int) -> list[np.ndarray]:
        count = check_whole(
            count,
            "The number of draws",
            most=min(16 * MAX_POINTS, MAX_BATCH_POINTS // 8 // len(self._sampled)),
        )
        x = resampled(self._sampled, count).mT
        with np.errstate(over="ignore", invalid="ignore"):
            return self._sampled.layout.values(x if isinstance(self, Posteriors) else x[0])

    def _nest(self, by_slot: Sequence[float | np.ndarray]) -> dict[str, Any]:
        layout = self._sampled.layout
        nested = (
            layout.nest_all(by_slot)
            if self._group is None
            else layout.nest(by_slot, layout.group_index(self._group))
        )
        return nested | layout.nest_joint(by_slot)

    def _resolve(self, target: TargetLike) -> ResolvedTarget:
        return resolve(target, self._sampled.layout, self._group)

    def _shaped(self, target: ResolvedTarget, values: np.ndarray) -> Any:
        return target.shaped(values, single=isinstance(self, Posterior))

    def _summary(
        self, target: ResolvedTarget, summary: Callable[[Marginal], Sequence[np.ndarray]], count: int
    ) -> np.ndarray:
        return summarise(self._sampled, [target], lambda _, marginal: summary(marginal), count)[0]

    def _estimate(self, target: TargetLike, loss: Loss, which: int) -> Values:
        resolved = self._resolve(target)
        numbers = self._summary(resolved, lambda marginal: marginal.estimate(loss), 2)
        for note in self._missing(resolved, numbers[0], loss):
            warn(note)
        return self._shaped(resolved, numbers[which])

    def _missing(self, target: ResolvedTarget, estimates: np.ndarray, loss: Loss) -> Iterator[str]:
        missing = (
            np.isnan(estimates)
            & self._sampled.has_posterior(slots_read(self._sampled.layout, target))[:, None]
        )
        if not missing.any():
            return
        where = f" in {missing.sum():,} of {missing.size:,} cases" if missing.size > 1 else ""
        if loss == MEDIAN:
            yield f"{target.name} is NaN at parameters that the posterior allows, so it has no estimate{where}."
            return
        what = "posterior mean" if loss == MEAN else f"estimate under {loss}"
        may_be_negative = isinstance(loss, Entropy) and target.transform.lower < 0
        positive = " This loss needs a positive target." if may_be_negative else ""
        yield (
            f"The {what} of {target.name} is NaN{where}: its expectation does not exist, or rests on a tail too far "
            f'out to sample.{positive} The median, loss="median", always exists.'
        )

    def _fault_notes(self) -> Iterator[str]:
        by_slot = self._sampled.method_by_slot
        for code, note in _FAULTS.items():
            faulty = by_slot == code
            sets = faulty.any(axis=1)
            if (by_slot[sets] < FAILED).any():
                note += (
                    f" That concerns {self._listed(faulty.any(axis=0))}, and targets that use them. The parameters "
                    "that nothing links to them have a posterior of their own, whose numbers stand."
                )
            if code == FAILED and self._sampled.parts[0].density.rows.until is not None:
                note += _LEVEL_WHEN_TRUNCATED
            if sets.any():
                yield self._in_sets(sets, note)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a user must know before trusting it, and why any number of `summary` is NaN."""
        sampled, notes = self._sampled, list(self._fault_notes())
        free = self._slots[: sampled.layout.structure.n_free]
        moments = summarise(sampled, free, lambda _, marginal: (marginal.estimate(MEAN)[0], marginal.sd), 2)
        no_mean, no_sd = np.isnan(np.concatenate(moments, axis=-1)) & (sampled.method_by_slot < FAILED)
        for missing, moment, cure in (
            (no_mean, "mean", "Use the median."),
            (no_sd & ~no_mean, "standard deviation", "Use an interval."),
        ):
            if missing.any():
                names = self._listed(missing.any(axis=0))
                note = f"The posterior {moment} of {names} does not exist, or is out of reach. {cure}"
                notes.append(self._in_sets(missing.any(axis=1), note))
        structure = sampled.layout.structure
        is_estimated = (
            structure.masking
            and not structure.masking.equal
            and min(structure.masking_slots) < structure.n_free
        )
        by_part = [part.density.rows for part in sampled.parts]
        if is_estimated and all(np.array_equal(rows.first_reported, rows.candidates) for rows in by_part):
            notes.append(_NO_SECOND_STAGE)
        if (np.isnan(sampled.log_evidence) & (sampled.method < FAILED)).any():
            notes.append("The prior is improper, so the log evidence is NaN. The posterior stands.")
        return tuple(notes)

    def _listed(self, slots: np.ndarray) -> str:
        return listed(self._sampled.layout.names[slot] for slot in np.flatnonzero(slots))

    def _in_sets(self, sets: np.ndarray, note: str) -> str:
        return note if isinstance(self, Posterior) else f"In {sets.sum():,} of the {len(sets):,} sets: {note}"


class Posterior(_Sampled[bool, str, float, float | np.ndarray]):
    """The posterior of one data set. `cr.posterior` makes one."""

    def __init__(self, data: Data, model: Model, prior: GivenPrior, sampled: Sampled) -> None:
        super().__init__(model, prior, sampled)
        self.data = data

    def __repr__(self) -> str:
        return summary.as_text(*self._description())

    def _repr_html_(self) -> str:
        return summary.as_html(*self._description())

    def _description(self) -> tuple[list[str], list[dict[str, str | float]], list[str]]:
        lines = [
            f"Posterior of {title_of(self.model)}, with HPD intervals",
            f"Units: {self.data.n:,} ({tally_text(self.data)})",
            f"Sampler: {sampler_text(self)}",
        ]
        if np.isfinite(self.log_evidence):
            lines.append(f"Log evidence {self.log_evidence:.4f}")
        return lines, self._rows(0.95), list(map(printable, (*self.data.notes, *self.notes)))

    def _by_set(self, values: np.ndarray) -> bool | str | float:
        return values.item()


class Posteriors(_Sampled[np.ndarray, np.ndarray, np.ndarray, np.ndarray]):
    """Posteriors under one model and prior, with the members of a `Posterior` as arrays of one entry a set.

    `posteriors[i]` is a `Posterior`.
    """

    def __init__(self, batch: Batch, model: Model, prior: GivenPrior, sampled: Sampled) -> None:
        super().__init__(model, prior, sampled)
        self.batch = batch

    def __len__(self) -> int:
        return len(self._sampled)

    def __iter__(self) -> Iterator[Posterior]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Posterior:
        position = range(len(self))[index]
        one = Posterior(self.batch[position], self.model, self.prior, self._sampled.one(position))
        one._group = self._group
        return one

    def __repr__(self) -> str:
        counts = np.bincount(self._sampled.method, minlength=len(METHODS))
        tally = ", ".join(f"{count:,} {name}" for name, count in zip(METHODS, counts, strict=True) if count)
        return f"Posteriors({len(self):,} sets, {title_of(self.model)}: {tally})"

    def _by_set(self, values: np.ndarray) -> np.ndarray:
        return values.copy()


def posterior(
    data: Data,
    model: ModelLike,
    prior: GivenPrior,
    *,
    seed: int = 0,
    points: int | None = None,
) -> Posterior:
    """The posterior of a model's parameters. It needs no failure of any cause.

    One that is improper, or that no sampler can serve, never raises: it warns, and its numbers are NaN.

    Args:
        data: One life test.
        model: A `Model`, or a family or its name for every cause.
        prior: A prior of `cr.prior` for each free parameter, as `prior[name]`, `prior[cause][name]` or
            `prior[group][cause][name]`, of which the longest that fits is used. Or a JAX function that turns the
            parameters, laid out as a fit's, into their joint log density. Priors are in the data's unit of time.
        seed: A whole number.
        points: The size of the sample, a power of 2. By default 65,536, or fewer for very many rows.

    Returns:
        A `Posterior`.

    Raises:
        InputError: If a free parameter has no prior, or the model cannot take the data.

    >>> import jaxcr as cr
    >>> post = cr.posterior(cr.Data([1.0, 3.0], ["a", "a"]), "exponential", {"rate": cr.prior.gamma(2, 1)})
    >>> print(post.converged, round(post.log_evidence, 2))  # log(3! / 5^4)
    True -4.65
    """
    model, seed = as_model(model), check_whole(seed, "seed", least=0)
    layout, rows = prepare(data, model, needs_failure=False)
    if layout.structure.terms:
        for note in temperature_notes(layout.structure.terms, rows.covariates, rows.has_units()):
            warn(note)
    affordable = 1 << (_SINGLE_ENTRIES // rows.time.size).bit_length()
    count = check_points(points) or max(BATCH_POINTS, min(_SINGLE_POINTS, affordable))
    sampled = sample(layout, model_prior(prior, layout), rows, seed=seed, points=count, single=True)
    result = Posterior(data, model, prior, sampled)
    for note in result._fault_notes():
        warn(note)
    return result


def posterior_many(
    batch: Batch | Sequence[Data],
    model: ModelLike,
    prior: GivenPrior,
    *,
    seed: int = 0,
    points: int | None = None,
) -> Posteriors:
    """The posteriors of many data sets at once. A set's points depend on the seed and its position alone.

    Args:
        batch: A `Batch`, or a list of `Data` of any lengths.
        model: A `Model`, or a family or its name for every cause.
        prior: As for `posterior`.
        seed: A whole number.
        points: The size of each sample, a power of 2. By default 2,048, and more for the sets that need it.

    Returns:
        `Posteriors`. One bad set spoils no other.

    Raises:
        InputError: If a free parameter has no prior, or the sets or the model cannot be used.

    >>> import jaxcr as cr
    >>> batch = cr.simulate("exponential", {"a": {"rate": 1}}, n=10, replicates=3)
    >>> cr.posterior_many(batch, "exponential", {"rate": cr.prior.gamma(2, 1)})
    Posteriors(3 sets, exponential: 3 importance)
    """
    model, seed, count = (
        as_model(model),
        check_whole(seed, "seed", least=0),
        check_points(points) or BATCH_POINTS,
    )
    stacked, _ = as_batch(batch)
    if len(stacked) * count > MAX_BATCH_POINTS:
        raise InputError(
            f"{len(stacked):,} sets of {count:,} points are past the limit of {MAX_BATCH_POINTS:,} in all. Take the "
            "batch in slices, or use cr.study, which keeps no points."
        )
    layout, rows = prepare_many(stacked, model)
    result = Posteriors(
        stacked, model, prior, sample(layout, model_prior(prior, layout), rows, seed=seed, points=count)
    )
    for note in result._fault_notes():
        warn(note)
    return result


def _without_slashes(names: Sequence[str]) -> list[str]:
    """Each stays distinct, and one with no slash stays as it is."""
    taken, found = set(names), []
    for name in names:
        plain = name.replace("/", "_")
        while "/" in name and plain in taken:
            plain += "_"
        taken.add(plain)
        found.append(plain)
    return found


def sampler_text(post: Posterior) -> str:
    return f"{post.method}, effective size {post.ess:,.0f}" if post.converged else post.method


def sampled_of(result: Posterior) -> tuple[Sampled, str | None]:
    """With the group that `Posterior.group` chose, if any."""
    return result._sampled, result._group

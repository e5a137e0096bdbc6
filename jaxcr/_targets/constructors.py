"""The calls that users make targets with."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._numerics.transforms import POSITIVE, PROBABILITY
from . import functionals
from .inputs import CovariateValues, Label, Labels, check_probabilities, check_times
from .targets import (
    SURVIVAL,
    AccelerationFactor,
    KendallTau,
    LifeTarget,
    MaskingChance,
    Parameter,
    Target,
)


def parameter(
    cause: Label, name: str, *, group: Label | None = None, given: CovariateValues | None = None
) -> Target:
    """One parameter of one cause.

    Args:
        cause: The cause.
        name: The parameter's name.
        group: Which group, if there are several.
        given: The covariates' values, by name, for a unit's own parameter in place of that where all terms are 0.

    Returns:
        A `Target`.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.parameter("b", "rate"), "exponential", truth), 4)
    3.0
    """
    return Parameter(cause, name, group, given)


def relative_risk(
    cause: Label,
    *,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The chance that this cause is the one to end a unit: the integral of its hazard times the survival.

    Args:
        cause: The cause.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.relative_risk("a"), "exponential", truth), 4)
    0.25
    """
    return LifeTarget(
        "relative_risk",
        functionals.incidence,
        PROBABILITY,
        of=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def incidence(
    cause: Label,
    time: ArrayLike,
    *,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The chance that a unit fails of this cause by `time`.

    Args:
        cause: The cause.
        time: One time or a list of them, in the data's unit.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    Raises:
        InputError: If a time is negative or infinite.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.incidence("a", 0.5), "exponential", truth), 4)
    0.2162
    """
    at = check_times(time)
    return LifeTarget(
        "incidence",
        functionals.incidence,
        PROBABILITY,
        at=at,
        of=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def survival(
    time: ArrayLike,
    *,
    cause: Label | None = None,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The chance of outliving `time`.

    Args:
        time: One time or a list of them, in the data's unit.
        cause: Remove all causes but this one. That rests on the model's dependence, by default none.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    Raises:
        InputError: If a time is negative or infinite, or both `cause` and `without` are given.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.survival(1.0, without="b"), "exponential", truth), 4)
    0.3679
    """
    return LifeTarget(
        "survival",
        functionals.survival,
        SURVIVAL,
        at=check_times(time),
        cause=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def hazard(
    time: ArrayLike,
    *,
    cause: Label | None = None,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The failure rate at `time`.

    Args:
        time: One time or a list of them, in the data's unit.
        cause: Remove all causes but this one. That rests on the model's dependence, by default none.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    Raises:
        InputError: If a time is negative or infinite, or both `cause` and `without` are given.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.hazard(0.5), "exponential", truth), 4)
    4.0
    """
    return LifeTarget(
        "hazard",
        functionals.hazard,
        POSITIVE,
        at=check_times(time),
        cause=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def density(
    time: ArrayLike,
    *,
    cause: Label | None = None,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The density of the life at `time`.

    Args:
        time: One time or a list of them, in the data's unit.
        cause: Remove all causes but this one. That rests on the model's dependence, by default none.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    Raises:
        InputError: If a time is negative or infinite, or both `cause` and `without` are given.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.density(0.5), "exponential", truth), 4)
    0.5413
    """
    return LifeTarget(
        "density",
        functionals.density,
        POSITIVE,
        at=check_times(time),
        cause=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def quantile(
    probability: ArrayLike,
    *,
    cause: Label | None = None,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The time by which a share of the units has failed.

    Args:
        probability: One share or a list of them: 0.1 gives the B10 life.
        cause: Remove all causes but this one. That rests on the model's dependence, by default none.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    Raises:
        InputError: If a share is not between 0 and 1, or both `cause` and `without` are given.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.quantile(0.1), "exponential", truth), 4)
    0.0263
    """
    at = check_probabilities(probability)
    return LifeTarget(
        "quantile",
        functionals.quantile,
        POSITIVE,
        at=at,
        cause=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def mean_life(
    *,
    cause: Label | None = None,
    without: Labels | None = None,
    group: Label | None = None,
    age: ArrayLike | None = None,
    given: CovariateValues | None = None,
) -> Target:
    """The mean life, which is infinite if the tail is too heavy to have one.

    Args:
        cause: Remove all causes but this one. That rests on the model's dependence, by default none.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.
        age: Count only the units that have reached this age. Times are still ages since new.
        given: The covariates' values, by name. Lists or a data frame give one result a row, on a first axis.

    Returns:
        A `Target`.

    Raises:
        InputError: If both `cause` and `without` are given.

    >>> import jaxcr as cr
    >>> truth = {"a": {"rate": 1.0}, "b": {"rate": 3.0}}
    >>> round(cr.value_at(cr.mean_life(), "exponential", truth), 4)
    0.25
    """
    return LifeTarget(
        "mean_life",
        functionals.mean_life,
        POSITIVE,
        cause=cause,
        without=without,
        group=group,
        age=age,
        given=given,
    )


def acceleration_factor(
    use: CovariateValues,
    test: CovariateValues,
    *,
    probability: ArrayLike = 0.5,
    cause: Label | None = None,
    without: Labels | None = None,
    group: Label | None = None,
) -> Target:
    """How many times as long a unit lives under the conditions `use` as under `test`.

    Args:
        use: The covariates' values in use, by name.
        test: Those in the test.
        probability: The lives compared are those by which this share has failed. It does not matter for one cause
            whose terms are all in `life`.
        cause: Remove all causes but this one. That rests on the model's dependence, by default none.
        without: One or more causes to remove. That rests on the model's dependence, by default none.
        group: Which group, if there are several.

    Returns:
        A `Target`.

    Raises:
        InputError: If a condition is no dict of single values.

    >>> import jaxcr as cr
    >>> model, truth = cr.Model("exponential", life="log(volts)"), {"a": {"rate": 1.0, "life:log(volts)": -3.0}}
    >>> round(cr.value_at(cr.acceleration_factor({"volts": 10}, {"volts": 20}), model, truth), 4)
    8.0
    """
    return AccelerationFactor(
        use, test, check_probabilities(probability), cause=cause, without=without, group=group
    )


def kendall_tau() -> Target:
    """Kendall's tau of a model's copula. It is 0 for independent causes.

    Returns:
        A `Target`.

    >>> import jaxcr as cr
    >>> model = cr.Model("exponential", dependence=cr.Copula("gumbel", tau=0.3))
    >>> round(cr.value_at(cr.kendall_tau(), model, {"a": {"rate": 1.0}, "b": {"rate": 3.0}}), 4)
    0.3
    """
    return KendallTau()


def masking_chance(cause: Label, reported: str = "?") -> Target:
    """The chance that a failure of this cause is first reported as a set of candidates. The model needs `masking=`.

    Args:
        cause: The cause.
        reported: The set's label: "?", or one such as "a|b".

    Returns:
        A `Target`.

    >>> import jaxcr as cr
    >>> model = cr.Model("exponential", masking=cr.Masking({"a": 0.4, "b": 0.1}))
    >>> round(cr.value_at(cr.masking_chance("a"), model, {"a": {"rate": 1.0}, "b": {"rate": 3.0}}), 4)
    0.4
    """
    return MaskingChance(cause, reported)

"""The verdict on a fit."""

from enum import IntEnum, StrEnum

import numpy as np


class Status(StrEnum):
    """What a fit found. Each member equals its string, and stored results hold its position here."""

    CONVERGED = "converged"
    ABSENT_CAUSE = "absent_cause"
    UNIDENTIFIED = "unidentified"
    NO_MAXIMUM = "no_maximum"
    NOT_CONVERGED = "not_converged"
    BOUNDARY = "boundary"

    @property
    def advice(self) -> str:
        """What the status means, and what to do about it."""
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The estimates are a true interior maximum of the likelihood.",
    Status.ABSENT_CAUSE: "The data give no sign of some cause, so its hazard is estimated as 0. The other "
    "causes' results stand. An interval for the absent cause is a one-sided bound.",
    Status.BOUNDARY: "The likelihood is highest with a parameter on the edge of its range, such as a growth of 0 "
    "or a threshold at a failure time. The estimates stand, but that parameter has no standard error, and the "
    "chi-squared rules for intervals and tests do not hold for it.",
    Status.UNIDENTIFIED: "Many parameter values fit equally well. Only what they agree on, such as the "
    "system's survival, is reported. Find the causes of some masked failures, or tie or fix parameters.",
    Status.NO_MAXIMUM: "The likelihood keeps rising as parameters run to their limits, so they have no "
    "estimate. Choose a family with fewer parameters, or share or fix a shape.",
    Status.NOT_CONVERGED: "No attempt reached a maximum, or showed that there is none. Give start=, or try a "
    "simpler family.",
}


class Obstacle(IntEnum):
    """Why a fit did not converge."""

    NONE, SLOW, ROUGH, NO_START, NO_VALUE = range(5)

    @property
    def explanation(self) -> str:
        return (
            "",
            "The best ascent was still creeping when it ran out of steps, as on a long, curved ridge.",
            "The best ascent stopped where the likelihood is not smooth or not a number. The formula may round off "
            "or overflow there (write it with log1p and expm1, or as survival= or cumulative_hazard=), fall with "
            "time (give bounds=), or have an end that depends on the parameters (give support=).",
            "The likelihood was 0 or not a number at every start. A time may lie outside the family's support, or "
            "the formula may overflow at these times (give typical=, or change the unit of time).",
            "The estimator gave NaN, or a value outside the parameter's range.",
        )[self]


# Arrays hold a status as its place from best to worst, so that the worst of several is their maximum.
CONVERGED, ABSENT_CAUSE, BOUNDARY, UNIDENTIFIED, NO_MAXIMUM, NOT_CONVERGED = range(len(Status))
STATUSES = (
    Status.CONVERGED,
    Status.ABSENT_CAUSE,
    Status.BOUNDARY,
    Status.UNIDENTIFIED,
    Status.NO_MAXIMUM,
    Status.NOT_CONVERGED,
)
STATUS_NAMES = np.array([status.value for status in STATUSES])
STORED_CODES = np.array([list(Status).index(status) for status in STATUSES], np.int8)

# Those under which the estimates stand.
PROPER = STATUSES[:UNIDENTIFIED]

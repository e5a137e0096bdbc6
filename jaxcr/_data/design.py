"""How a test is censored and how its causes are masked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._censoring.inspection import Inspection
from .._censoring.schemes import Censoring, Complete
from .._errors import InputError, check_positive
from .._model.masking import Masking as Masking
from .._model.masking import reported_sets as reported_sets
from .._numerics.bits import ANY_CAUSE, as_members, self_consistent_shares
from .._text import is_number
from . import labels


@dataclass(frozen=True)
class Design:
    """A censoring scheme and a way of masking.

    Args:
        censoring: The scheme, applied to each group on its own. None lets every unit fail.
        masking: The chance that a failure's cause is hidden, or a `Masking`.
        by_level: Whether the units with the same covariates make a test of their own, each censored on its own.
        until: For right truncation: all the units are ones that failed by this time, and no others are seen.

    Raises:
        InputError: If one is of another kind, or the scheme would censor a truncated unit.

    >>> import jaxcr as cr
    >>> cr.Design(cr.TypeI(500), 0.1).masking.share
    0.1
    """

    censoring: Censoring | None = None
    masking: Masking | None = None
    by_level: bool = field(default=False, kw_only=True, repr=False)
    until: float | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.censoring, Censoring | None):
            raise InputError(
                f"censoring must be a scheme such as cr.TypeII(censored=0.2), not {self.censoring!r}."
            )
        masking: Any = self.masking
        if is_number(masking):
            object.__setattr__(self, "masking", Masking(masking))
        elif not isinstance(masking, Masking | None):
            raise InputError(f"masking must be a share such as 0.1 or a cr.Masking, not {masking!r}.")
        if self.until is not None:
            object.__setattr__(self, "until", check_positive(self.until, "until"))
            self._check_sees_every_failure()

    def _check_sees_every_failure(self) -> None:
        scheme = self.censoring
        if isinstance(scheme, Inspection):
            leaves_early = scheme.once or any(scheme.removals or ()) or any(scheme.withdraw or ())
            if scheme.times[-1] == self.until and not leaves_early:
                return
        elif isinstance(scheme, Complete | None):
            return
        raise InputError(
            f"Under right truncation every unit fails by until={self.until:g}, and none can be censored. Drop "
            "censoring=, or give a cr.Inspection whose last time is that one, with no removals."
        )


def as_design(design: Design | Censoring | None) -> Design | None:
    return design if design is None or isinstance(design, Design) else Design(design)


def observed_masking(candidates: np.ndarray, count: np.ndarray, causes: Sequence[str]) -> Masking | None:
    """The masking that the reported sets suggest, or None if every cause is known."""
    failed = (candidates != 0) & (count > 0)
    bits, positions = np.unique(candidates[failed], return_inverse=True)
    units = np.bincount(positions, count[failed])
    members = as_members(bits, len(causes)).astype(float)
    masked = (members.sum(axis=1) > 1) | (bits == ANY_CAUSE)
    if not masked.any():
        return None
    if (bits[masked] == ANY_CAUSE).all():
        return Masking(units[masked].sum() / units.sum())
    failures = units.sum() * self_consistent_shares(units, members, np.ones(len(causes)))
    chances = (units / (members @ failures))[masked]
    chances /= max(1.0, (chances @ members[masked]).max())
    return Masking(sets=dict(zip(labels.decode(bits[masked], causes), chances.tolist(), strict=True)))

"""Losses, and the estimates that minimise them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..._errors import InputError, check_choice
from ..._text import is_number
from .priors import from_text

MEAN, MEDIAN = "squared", "median"
_NAMES = {"squared": MEAN, "mean": MEAN, "median": MEDIAN, "absolute": MEDIAN}


@dataclass(frozen=True)
class Linex:
    """The LINEX loss, under which the estimate of g is -log E[exp(-c g)] / c.

    Args:
        c: Positive if too high an estimate costs more than too low a one. It has the reciprocal of g's unit.

    Raises:
        InputError: If it is 0 or not a finite number.

    >>> Linex(0.5)
    Linex(c=0.5)
    """

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", _not_zero(self.c, "c"))


@dataclass(frozen=True)
class Entropy:
    """The general entropy loss, under which the estimate of a positive g is E[g^-q]^(-1/q).

    Args:
        q: Positive if too high an estimate costs more than too low a one. -1 gives the mean.

    Raises:
        InputError: If it is 0 or not a finite number.

    >>> Entropy(0.5)
    Entropy(q=0.5)
    """

    q: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", _not_zero(self.q, "q"))


Loss = str | Linex | Entropy


def as_loss(loss: object) -> Loss:
    if isinstance(loss, Linex | Entropy):
        return loss
    if not isinstance(loss, str | None):
        raise InputError(f'loss must be "squared", "median", cr.Linex(c) or cr.Entropy(q), not {loss!r}.')
    return _NAMES[check_choice(MEAN if loss is None else loss, _NAMES, "loss")]


def loss_from_text(text: str) -> Loss:
    """As in median, or linex:0.5."""
    plain: dict[str, Callable[..., Loss]] = {name: partial(as_loss, name) for name in _NAMES}
    return from_text(text, {**plain, "linex": Linex, "entropy": Entropy}, "loss")


def _not_zero(value: float, name: str) -> float:
    if not (is_number(value) and math.isfinite(value) and value != 0):
        raise InputError(f"The loss's {name} must be a finite number other than 0, not {value!r}.")
    return float(value)

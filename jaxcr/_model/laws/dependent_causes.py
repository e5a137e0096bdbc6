"""The kinds of dependence that users choose from."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import accumulate

import jax.numpy as jnp
from jax import Array, lax

from ..._errors import InputError, check_choice, listed
from ..._numerics.transforms import Transform
from ..._text import is_number
from .copulas import GENERATORS
from .system_law import GeneratorSlopes, SystemLaw

_FIRST_TAU = 0.2
_TRIAL_SHARES = (0.03, 0.25, 0.55, 0.8)  # of the way across tau's range


@dataclass(frozen=True)
class Copula:
    """Causes whose survival functions are joined by an Archimedean copula.

    First failures cannot reveal dependence, so an estimated tau rests on the families alone. See `sensitivity`.

    Args:
        family: "clayton" (long lives go together), "gumbel" (early failures do) or "frank".
        tau: Kendall's tau between any two causes' lives, or None to estimate it. Only Frank's can be negative, and
            only for two causes.

    Raises:
        InputError: If the family is unknown, or tau is out of its range.

    >>> Copula("clayton", tau=0.3)
    Copula('clayton', tau=0.3)
    """

    family: str
    _: KW_ONLY
    tau: float | None = None

    def __post_init__(self) -> None:
        check_choice(self.family, GENERATORS, "copula")
        if self.tau is not None:
            tau = self.tau.item() if getattr(self.tau, "shape", None) == () else self.tau  # type: ignore[attr-defined]
            object.__setattr__(self, "tau", Archimedean(self.family, 2).checked(tau))

    def __repr__(self) -> str:
        return f"Copula({self.family!r}{'' if self.tau is None else f', tau={self.tau!r}'})"


@dataclass(frozen=True)
class CommonShock:
    """Marshall and Olkin's model: the label "a&b" is a shock, with a life of its own, that ends a and b at once.

    "?" may be any cause or shock. "a|b" is a alone or b alone, and "a|a&b" is a alone or the shock.

    >>> import jaxcr as cr
    >>> cr.pure(cr.Model("exponential", dependence=cr.CommonShock()), causes=["a", "b"]).causes
    ('a', 'b', 'a&b')
    """


@dataclass(frozen=True)
class Archimedean(SystemLaw):
    family: str
    n_causes: int
    theta: Array | None = field(default=None, compare=False)
    key, feature, is_archimedean = "tau", "a copula", True

    def __repr__(self) -> str:
        return f"a {self.family.capitalize()} copula"

    @property
    def transforms(self) -> tuple[Transform, ...]:
        return (Transform(*GENERATORS[self.family].tau_range(self.n_causes)),)

    @property
    def starts(self) -> tuple[float, ...]:
        return (float(self.transforms[0].coordinate(_FIRST_TAU)),)

    @property
    def trial_starts(self) -> tuple[tuple[float, ...], ...]:
        return tuple((math.log(share / (1 - share)),) for share in _TRIAL_SHARES)

    def example(self, causes: Sequence[str]) -> str:
        return "cr.Copula(..., tau=0.3) or params['tau'] = 0.3"

    def checked(self, tau: float) -> float:
        low, high = GENERATORS[self.family].tau_range(self.n_causes)
        if not (is_number(tau) and (low < tau < high or tau == 0)):
            raise InputError(
                f"The tau of {self!r}{f' of {self.n_causes} causes' if self.n_causes > 2 else ''} must be a number "
                f"from {low:g} to below {high:g}, not {tau!r}. Only Frank's can be negative, and only for two causes."
            )
        return float(tau)

    def at(self, coordinates: Sequence[Array]) -> "Archimedean":
        return replace(
            self, theta=GENERATORS[self.family].theta(self.transforms[0].value(coordinates[0], jnp))
        )

    def slopes(self, cumulatives: Sequence[Array], *, precise: bool) -> GeneratorSlopes:
        assert self.theta is not None
        theta = lax.expand_dims(self.theta, range(cumulatives[0].ndim - self.theta.ndim))
        generator = GENERATORS[self.family]
        return generator.slopes(theta, cumulatives) if precise else generator.quick_slopes(theta, cumulatives)

    def joint(
        self, log_rates: Sequence[Array], cumulatives: Sequence[Array]
    ) -> tuple[Sequence[Array], Array]:
        assert self.theta is not None
        system, log_factors = GENERATORS[self.family].joint(self.theta, jnp.concatenate(cumulatives))
        ends = accumulate(map(len, log_rates))
        return [
            own + log_factors[end - len(own) : end] for own, end in zip(log_rates, ends, strict=True)
        ], system


def with_shocks(causes: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[tuple[int, tuple[int, ...]], ...]]:
    """The causes with any that the shocks imply; and each shock's position, with those of the causes that it ends."""
    members = {cause: [part.strip() for part in cause.split("&")] for cause in causes if "&" in cause}
    for shock, parts in members.items():
        if "" in parts or len(set(parts)) < len(parts):
            raise InputError(
                f'The shock {shock!r} must name different causes, as "a&b" does. Correct the label.'
            )
        if len(same := [other for other in members if set(members[other]) == set(parts)]) > 1:
            raise InputError(f"{listed(same)} are the same shock. Spell it one way.")
    if not members and len(causes) == 2:
        return with_shocks((*causes, "&".join(causes)))
    if not members:
        raise InputError(
            f'A common shock needs a label such as "a&b", but the causes are {listed(causes)}. If it never struck, '
            "list it in causes=."
        )
    causes = tuple(dict.fromkeys([*causes, *(part for parts in members.values() for part in parts)]))
    return causes, tuple(
        (causes.index(shock), tuple(map(causes.index, parts))) for shock, parts in members.items()
    )

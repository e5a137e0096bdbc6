"""The last stage: from where each ascent stopped to the targets' estimates, their errors and a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._engine.kernel import Kernel, Stage
from .._engine.newton import Stop
from .._estimators.records import OptimiserResult
from .._model.layout import Layout
from .._model.structure import with_fixed
from .._numerics.arrays import take
from .._numerics.bits import as_bits
from .._targets.functionals import Arguments, Functional, UserFunctional
from .._targets.targets import ResolvedTarget

# The numbers stand; another pass on the devices may settle them; they need the whole search.
SETTLED, DOUBTFUL, HARD = range(3)
_FEWEST_AT_ONCE = 8


def summary_stage(
    layout: Layout, targets: Sequence[ResolvedTarget], width: int, *, counts_spikes: bool
) -> Stage:
    """Entries that differ only in their cause are evaluated together, and so share a quadrature."""
    families: dict[tuple[object, ...], list[tuple[int, Arguments]]] = {}
    entries = [
        (target.functional, take(target.arguments, entry))
        for target in targets
        for entry in range(len(target.arguments.index))
    ]
    for place, (functional, entry) in enumerate(entries):
        shared = (
            () if functional.quantity is None else entry._replace(index=0 * entry.index, at=np.zeros(())).key
        )
        families.setdefault((functional, *shared), []).append((place, entry))
    arguments, order = [], []
    for members in families.values():
        index, at = (np.array([getattr(entry, name) for _, entry in members]) for name in ("index", "at"))
        arguments.append(members[0][1]._replace(index=index, at=at if len(set(at)) > 1 else at[0]))
        order += [place for place, _ in members]
    functionals = tuple(key[0] for key in families)
    kernel = SummaryKernel(functionals, tuple(np.argsort(order).tolist()), width, counts_spikes)  # type: ignore[arg-type]
    return kernel, (layout.fixed, arguments)


@dataclass(frozen=True)
class SummaryKernel(Kernel):
    functionals: tuple[Functional | UserFunctional, ...]
    order: tuple[int, ...]
    width: int  # of the rows, which is what the chunks were sized for
    counts_spikes: bool  # whether maxima that may lie beside a spike go to the host, which can tell
    is_small = True

    def __call__(
        self, shared: tuple[Array, list[Arguments]], result: OptimiserResult[Array]
    ) -> tuple[Array, Array, Array]:
        fixed, (n_sets, n_free) = shared[0], result.x.shape
        theta, active, found = (
            with_fixed(result.x.T, fixed).T,
            as_bits(np.ones(result.known.shape[1:], bool)),
            [],
        )
        for functional, arguments in zip(self.functionals, shared[1], strict=True):
            if isinstance(functional, Functional) and functional.quantity is None:
                variances = jnp.pad(
                    (result.cov * np.eye(n_free)[None]).sum(axis=2), [(0, 0), (0, len(fixed))]
                )
                found.append((theta[:, arguments.index], variances[:, arguments.index]))
                continue
            of_set = partial(_with_variances, functional, jnp.asarray(active), arguments)
            at_once = max(
                _FEWEST_AT_ONCE, n_sets * self.width // (max(64, functional.cost) * len(arguments.index))
            )
            at_once = 1 << (at_once.bit_length() - 1)
            found.append(
                jax.vmap(of_set)((theta, result.cov))
                if at_once >= n_sets
                else lax.map(of_set, (theta, result.cov), batch_size=at_once)
            )
        coordinate, variance = (jnp.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        if list(self.order) != sorted(self.order):
            coordinate, variance = coordinate[:, self.order], variance[:, self.order]
        present = (result.failures > 0).all(axis=(1, 2))
        regular = (jnp.isfinite(coordinate + variance) & (variance > 0)).all(axis=1)
        if self.counts_spikes:
            present &= ~result.may_be_near_spike
        hopeful = present & ~result.trusted & (result.interior | (result.stop == Stop.RUNNING))
        verdict = jnp.where(
            present & result.trusted & ~result.surpassed & regular,
            SETTLED,
            jnp.where(hopeful, DOUBTFUL, HARD),
        )
        return coordinate, jnp.sqrt(variance), verdict


def _with_variances(
    functional: Functional | UserFunctional, active: Array, arguments: Arguments, fit: tuple[Array, Array]
) -> tuple[Array, Array]:
    theta, cov = fit
    axes = Arguments(None, None, 0, 0 if jnp.ndim(arguments.at) else None)  # type: ignore[arg-type]
    value, gradient = jax.vmap(jax.value_and_grad(functional), (None, None, axes))(theta, active, arguments)
    gradient = gradient[:, : len(cov)]
    return value, (gradient[:, :, None] * cov[None] * gradient[:, None]).sum(axis=(1, 2))

"""The log-likelihood of one data set, for users' own optimisers and samplers."""

from functools import partial

from numpy.typing import ArrayLike

from ..._data.data import Data
from ..._data.preparation import prepare
from ..._estimators.differentiable import information, loglik, score
from ..._model.model import ModelLike, as_model
from ..._numerics.arrays import AnyArray
from .coordinates import Coordinates, in_float64


class Likelihood(Coordinates):
    """Functions of `x` for one data set. `cr.likelihood` makes one."""

    def __init__(self, data: Data, model: ModelLike) -> None:
        layout, self._rows = prepare(data, as_model(model), to_fit=False)
        super().__init__(layout)

    def loglik(self, x: ArrayLike) -> AnyArray:
        """The log-likelihood.

        Args:
            x: The free parameters on the real line, in the order of `names`.

        Returns:
            One number.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> lik = cr.likelihood(cr.Data([1.0, 3.0], ["a", "a"]), "exponential")
        >>> print(lik.loglik([0.0]).round(6))
        -4.0
        """
        return in_float64(partial(loglik, self._layout), self._checked(x), self._rows)

    def score(self, x: ArrayLike) -> AnyArray:
        """The gradient of `loglik`.

        Args:
            x: The free parameters on the real line, in the order of `names`.

        Returns:
            A vector like `x`.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> lik = cr.likelihood(cr.Data([1.0, 3.0], ["a", "a"]), "exponential")
        >>> print(lik.score([0.0]).round(6))
        [-2.]
        """
        return in_float64(partial(score, self._layout), self._checked(x), self._rows)

    def information(self, x: ArrayLike) -> AnyArray:
        """The observed information: minus the Hessian of `loglik`.

        Args:
            x: The free parameters on the real line, in the order of `names`.

        Returns:
            A square matrix.

        Raises:
            InputError: If `x` has another shape, or JAX is tracing without its 64-bit mode.

        >>> import jaxcr as cr
        >>> lik = cr.likelihood(cr.Data([1.0, 3.0], ["a", "a"]), "exponential")
        >>> print(lik.information([0.0]).round(6))
        [[4.]]
        """
        return in_float64(partial(information, self._layout), self._checked(x), self._rows)


def likelihood(data: Data, model: ModelLike) -> Likelihood:
    """The log-likelihood, score and observed information of one data set, as pure functions.

    They work under `jit`, `grad` and `vmap` once JAX is in 64-bit mode. On plain arrays they work regardless.

    Args:
        data: One life test.
        model: A `Model`, or a family or its name for every cause.

    Returns:
        A `Likelihood`.

    Raises:
        InputError: If the data have no failure, or the model cannot take them.

    >>> lik = likelihood(Data([1.0, 3.0], ["a", "a"]), "exponential")
    >>> print(lik.names, lik.score(lik.pack({"a": {"rate": 0.25}})).round(6))
    ('a.rate',) [1.]
    """
    return Likelihood(data, model)

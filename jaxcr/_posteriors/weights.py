"""Whether importance weights can be trusted: their effective size, and the Pareto k of Vehtari and others (2024)."""

import math

import numpy as np

MOST_K = 0.7
_GRID = 32


def normalised(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights that add up to 1 along the last axis, or to 0 if none is positive; and the log of their mean."""
    top = np.maximum(log_weights.max(axis=-1, keepdims=True), -1e300)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / np.maximum(total, 1.0), (top + np.log(total / weights.shape[-1]))[..., 0]


def effective_size(weights: np.ndarray) -> np.ndarray:
    return weights.sum(axis=-1) / np.maximum(np.einsum("...n,...n->...", weights, weights), 1e-300)


def pareto_k(terms: np.ndarray) -> np.ndarray:
    """The shape of a generalised Pareto fitted to the largest terms, by the method of Zhang and Stephens (2009)."""
    length = int(3 * math.sqrt(terms.shape[-1]))
    tail = np.sort(np.partition(terms, -length - 1, axis=-1)[..., -length - 1 :], axis=-1)
    excess = (tail[..., 1:] - tail[..., :1]) / np.maximum(tail[..., -1:] - tail[..., :1], 1e-300)
    quartile = np.maximum(excess[..., (length + 2) // 4 - 1, None], 1e-100)
    slopes = 1 + (1 - np.sqrt(_GRID / (np.arange(_GRID) + 0.5))) / (3 * quartile)
    shapes = np.log(1 - slopes[..., None] * excess[..., None, :]).mean(axis=-1)
    slope = (
        normalised(np.nan_to_num(length * (np.log(-slopes / shapes) - shapes - 1), nan=-np.inf))[0] * slopes
    ).sum(-1)
    shape = np.log(1 - slope[..., None] * excess).mean(axis=-1)
    return (length * shape + 5) / (length + 10)  # drawn a little towards 1/2, as short tails are noisy

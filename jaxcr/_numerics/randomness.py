"""Random words by number, so that a draw depends on nothing that is drawn beside it."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .arrays import AnyArray


def threefry(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Threefry-2x32, as in `jax.random`, whose rolled loop takes several times as long on a CPU."""
    keys = [key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(0x1BD11BDA)]
    left, right = first + keys[0], second + keys[1]
    for step in range(1, 6):
        for turn in (13, 15, 26, 6) if step % 2 else (17, 29, 16, 24):
            left += right
            right = (right << turn | right >> 32 - turn) ^ left
        left, right = left + keys[step % 3], right + keys[(step + 1) % 3] + step
    return left, right


def uniform(words: Array) -> Array:
    """Strictly between 0 and 1, in float64."""
    return (words.astype(float) + 0.5) * 2.0**-32


def splitmix(seed: AnyArray | np.uint64, position: AnyArray) -> AnyArray:
    """That output of Steele, Lea and Flood's SplitMix64, for NumPy's or JAX's arrays of uint64."""
    word = seed + (position + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> 27) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> 31

"""Random models and data. Tests share a few shapes, since each new shape is compiled."""

import dataclasses

import jax
import numpy as np

import jaxcp
from tests.oracles import joint

LENGTH = 6


def random_system(seed, segment=2, activity=1, channels=2, *, extended=False):
    """Dense, with non-zero means. `extended` adds time variation, covariates and coupling."""
    rng = np.random.default_rng(seed)
    time = (LENGTH,) if extended else ()

    def covariance(size, *leading):
        root = rng.normal(size=(*leading, size, size + 2))
        return root @ np.swapaxes(root, -1, -2) / (size + 2)

    def process(states):
        return jaxcp.Process(
            design=rng.normal(size=(*time, channels, states)),
            transition=0.7 * rng.normal(size=(*time, states, states)) / np.sqrt(max(states, 1)),
            noise_cov=covariance(states, *time),
            initial_mean=rng.normal(size=states),
            initial_cov=covariance(states),
        )

    extras = {}
    if extended:
        extras = {
            "offset": rng.normal(size=(LENGTH, channels)),
            "regression": rng.normal(size=(channels, 1)),
            "coupling": rng.normal(size=(activity, segment)),
        }
    return jaxcp.System(process(segment), process(activity), covariance(channels, *time), **extras)


def without_segment_noise(system):
    still = dataclasses.replace(system.segment, noise_cov=0 * system.segment.noise_cov)
    return dataclasses.replace(system, segment=still)


class Everything(jaxcp.Model):
    """A system with every one of its arrays learned."""

    parts: dict

    def __init__(self, system):
        def learned(name, array):
            if name.endswith("cov"):
                return (
                    jaxcp.Covariance(array)
                    if array.ndim == 2 and array.any()
                    else jaxcp.Fixed(array)
                )
            return array

        names = ("design", "transition", "noise_cov", "initial_mean", "initial_cov")
        self.parts = {
            level: {name: learned(name, getattr(getattr(system, level), name)) for name in names}
            for level in ("segment", "activity")
        } | {"noise_cov": learned("noise_cov", system.noise_cov)}
        if system.covariates:
            self.parts |= {n: getattr(system, n) for n in ("offset", "regression", "coupling")}

    def system(self):
        parts = jax.tree.map(
            lambda x: getattr(x, "value", x), self.parts, is_leaf=lambda x: hasattr(x, "value")
        )
        return jaxcp.System(
            jaxcp.Process(**parts.pop("segment")), jaxcp.Process(**parts.pop("activity")), **parts
        )


def draw(model, sizes, seed, covariates=None, length=LENGTH):
    """Segments of the given sizes, drawn from the oracle's joint Gaussian."""
    rng, segments, start = np.random.default_rng(seed), [], 0
    for size in sizes:
        given = None if covariates is None else covariates[start : start + size]
        values = rng.multivariate_normal(*joint(model, size, length, given))
        segments.append(values.reshape(size, length, -1))
        start += size
    return np.concatenate(segments)


def random_covariates(seed, count):
    return np.random.default_rng(seed).normal(size=(count, LENGTH, 1))


def with_gaps(y, seed, share=0.3):
    return np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)

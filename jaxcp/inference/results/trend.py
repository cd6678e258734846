"""A wandering model's curve at every activity, given a segmentation."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcp.compiling.compiled import compiled_quickly
from jaxcp.inference import chunks
from jaxcp.inference.arguments import bucket
from jaxcp.inference.engine import Engine
from jaxcp.model.arrays import AnyArray, to_device, to_host
from jaxcp.model.data import Activity
from jaxcp.segments.family import Response
from jaxcp.segments.gaussian.dynamic import DynamicState
from jaxcp.smc.particles import correct
from jaxcp.smc.reading import half_width


@dataclasses.dataclass(frozen=True, eq=False)
class Trend:
    """The curve that each activity would have had with no noise of its own, given all of them.

    Get one from `Detection.trend`. It is `fixed + load @ states[n]`, at the history's mean
    covariates. With an `observation` that is the `signal`, and the methods give the mean of the
    values there.

    Attributes:
        fixed: The curve (T, P) when the r states are zero.
        load: How it moves with them (T, P, r).
        states: Their smoothed means (N, r).
        state_cov: Their smoothed covariances (N, r, r).
        steps: How far each activity moved the states from where they were expected (N, r).
        step_var: The variance that the model expects of each of those (N, r).
        regime: The probability of each kind of regime at each activity (N, k).
        exact: False with heavy tails or jumps, and for `Curves`, whose band also covers only the
            directions of its features.
    """

    fixed: Float[np.ndarray, "T P"]
    load: Float[np.ndarray, "T P r"]
    states: Float[np.ndarray, "N r"]
    state_cov: Float[np.ndarray, "N r r"]
    steps: Float[np.ndarray, "N r"]
    regime: Float[np.ndarray, "N k"]
    exact: bool
    step_var: Float[np.ndarray, "N r"] | None = None
    response: Response | None = None

    @property
    def signal(self) -> "Trend":
        """The same on the scale of the states. It differs only if there is an observation."""
        return dataclasses.replace(self, response=None)

    @property
    def mean(self) -> Float[np.ndarray, "N T P"]:
        """Every activity's curve, as an array (N, T, P)."""
        signal = self.fixed + np.einsum("tpr,nr->ntp", self.load, self.states)
        return self.response(signal)[0] if self.response else signal

    def at(self, n: int) -> tuple[Float[np.ndarray, "T P"], Float[np.ndarray, "T P P"]]:
        """One activity's curve.

        Args:
            n: The activity's index.

        Returns:
            Its mean (T, P), and its covariance between the channels at each step (T, P, P).
        """
        load = self.load
        curve = self.fixed + load @ self.states[n], load @ self.state_cov[n] @ load.mT
        return curve_through(self.response, *curve)

    def band(
        self, level: float = 0.95
    ) -> tuple[Float[np.ndarray, "N T P"], Float[np.ndarray, "N T P"]]:
        """Pointwise credible limits for the curves, which a single activity will often exceed.

        Args:
            level: The probability between them.

        Returns:
            The lower and the upper limit, each of shape (N, T, P).
        """
        variance = np.array([np.sum(self.load @ cov * self.load, -1) for cov in self.state_cov])
        width = half_width(level) * np.sqrt(np.maximum(variance, 0.0))
        return band_through(self.response, self.signal.mean, width)

    def average(
        self, weights: Float[np.ndarray, "*T P"]
    ) -> tuple[Float[np.ndarray, " N"], Float[np.ndarray, " N"]]:
        """Reduce each curve to the mean over its steps of a combination of the channels.

        Args:
            weights: Those of the channels, of shape (P,) or (T, P).

        Returns:
            That mean (N,), and its posterior standard deviation (N,).
        """
        if self.response:
            mean, slope = self.response(self.signal.mean)
            each = np.broadcast_to(weights, self.fixed.shape) / len(self.fixed)
            loads = np.einsum("tp,ntp,tpr->nr", each, slope, self.load)
            variance = np.einsum("nr,nrs,ns->n", loads, self.state_cov, loads)
            return np.einsum("tp,ntp->n", each, mean), np.sqrt(np.maximum(variance, 0.0))
        load = np.mean(np.sum(np.asarray(weights)[..., None] * self.load, axis=1), axis=0)
        level = np.mean(np.sum(weights * self.fixed, axis=1)) + self.states @ load
        return level, np.sqrt(np.maximum(self.state_cov @ load @ load, 0.0))


def curve_through(
    response: Response | None, mean: Float[np.ndarray, "T P"], cov: Float[np.ndarray, "T P P"]
) -> tuple[Float[np.ndarray, "T P"], Float[np.ndarray, "T P P"]]:
    """A signal's curve on the data's scale, with its covariance by the delta method."""
    if response is None:
        return mean, cov
    mean, slope = response(mean)
    return mean, slope[:, :, None] * cov * slope[:, None, :]


def band_through(
    response: Response | None, mean: Float[np.ndarray, "... P"], width: Float[np.ndarray, "... P"]
) -> tuple[Float[np.ndarray, "... P"], Float[np.ndarray, "... P"]]:
    """A signal's band on the data's scale."""
    if response is None:
        return mean - width, mean + width
    ends = response(mean - width)[0], response(mean + width)[0]
    return np.minimum(*ends), np.maximum(*ends)


class Passed(NamedTuple):
    """One activity of a forward pass that is told where the changes are."""

    predicted: DynamicState  # with an axis of kinds
    filtered: DynamicState
    log_kinds: Float[AnyArray, "*N k"]
    kept: Float[AnyArray, "*N k M"]


def forward_pass(engine: Engine, activities: Activity, opens: Bool[Array, " N"]) -> Passed:
    """Of two particles, one goes on and one is fresh. `opens` says which to keep."""
    activities, state, slots = to_device(activities), engine.initial(), jnp.arange(2)
    segments = engine.segments(state.parameters)

    def step(summaries: Any, now: tuple) -> tuple[Any, Passed]:
        n, elapsed, new, slot = now
        moved = segments.advance(summaries, jnp.log(1.0 - slots), (slots == 1) | (n == 0), elapsed)
        pair = state.particles._replace(delay=2 - slots, log_weight=jnp.zeros(2), summary=moved)
        both = moved, correct(segments, pair, new).particles.summary
        before, after = jax.tree.map(lambda x: x[slot], both)
        (predicted, kept), (filtered, _) = (
            segments.each_kind(lambda core, own: core.for_trend(own, elapsed), summary)
            for summary in (before, after)
        )
        going_on = jax.tree.map(lambda x: jnp.stack([x, jnp.zeros_like(x)]), after)
        return going_on, Passed(predicted, filtered, segments.log_kinds(after), kept)

    prepared = jax.vmap(segments.prepare)(activities)
    inputs = (jnp.arange(len(opens)), activities.elapsed, prepared, opens.astype(int))
    return jax.lax.scan(step, state.particles.summary, inputs)[1]


_forward = compiled_quickly(forward_pass)


def trend_of(engine: Engine, activities: Activity, opens: Bool[np.ndarray, " N"]) -> Trend:
    count, usual = len(opens), activities.covariates.mean(axis=0)
    light, activities = engine.replace(particles=2, paths=None, learning=None).condensed(activities)
    padded, _ = chunks.padded(activities, bucket(count))
    passed = to_host(_forward(light, padded, np.pad(opens, (0, bucket(count) - count))))
    return trend_after(engine, passed, opens, usual)


def trend_after(
    engine: Engine, passed: Passed, opens: Bool[np.ndarray, " N"], usual: Float[np.ndarray, "T C"]
) -> Trend:
    """Smooth a forward pass, which may be padded. The curves are at the `usual` covariates."""
    count, family = len(opens), engine.choice.family
    fixed, loads, reach = to_host(cast(Any, family).loadings(engine.model, usual))
    passed = jax.tree.map(lambda x: x[:count].astype(float), passed)

    means, covs = _smoothed(passed, reach, ~opens | (family.jumps and not family.kinds))
    segment = np.cumsum(opens)
    weights = np.exp(passed.log_kinds[np.searchsorted(segment, segment, side="right") - 1])
    load, states, cov = _over_kinds(fixed, loads, means, covs, weights)
    steps = np.einsum("nk,nkr->nr", weights, passed.filtered.level - passed.predicted.level)
    step_var = np.einsum("nk,nkrr->nr", weights, passed.predicted.cov - passed.filtered.cov)
    response = family.response(engine.model, int(weights.sum(axis=0).argmax()))
    return Trend(
        fixed[0], load, states, cov, steps, weights, engine.choice.is_exact, step_var, response
    )


def _smoothed(
    passed: Passed, reach: Float[np.ndarray, "k r M"], linked: Bool[np.ndarray, " N"]
) -> tuple[Float[np.ndarray, "N k r"], Float[np.ndarray, "N k r r"]]:
    """Rauch, Tung and Striebel's smoother. Nothing flows back from an activity not `linked`."""

    def joint(drift: DynamicState) -> tuple[np.ndarray, np.ndarray]:
        cov = np.block([[drift.cov, drift.link], [drift.link.mT, drift.wander_cov]])
        return np.concatenate([drift.level, drift.wander], axis=-1)[..., None], cov

    (ahead, ahead_cov), (mean, cov) = joint(passed.predicted), joint(passed.filtered)
    size, kept = reach.shape[1], passed.kept[:, :, None, :]
    moves = np.broadcast_to(np.eye(cov.shape[-1]), (*kept.shape[:2], *cov.shape[-2:])).copy()
    moves[..., :size, size:] = reach * (kept - 1)
    moves[..., size:, size:] *= kept
    unit = np.sqrt(np.maximum(np.diagonal(ahead_cov, axis1=-2, axis2=-1), 1e-300))[..., None]
    inverse = np.linalg.pinv(ahead_cov / unit / unit.mT, 1e-10, hermitian=True) / unit / unit.mT
    gains = cov[:-1] @ moves[1:].mT @ inverse[1:]
    for n in np.flatnonzero(linked[1:])[::-1]:
        mean[n] += gains[n] @ (mean[n + 1] - ahead[n + 1])
        cov[n] += gains[n] @ (cov[n + 1] - ahead_cov[n + 1]) @ gains[n].mT
    return mean[..., :size, 0], cov[..., :size, :size]


def _over_kinds(
    fixed: Float[np.ndarray, "k T P"],
    loads: Float[np.ndarray, "k T P r"],
    means: Float[np.ndarray, "N k r"],
    covs: Float[np.ndarray, "N k r r"],
    weights: Float[np.ndarray, "N k"],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mixture's moments. Kinds that load differently each get states of their own."""
    load = loads[0]
    if not ((fixed == fixed[:1]).all() and (loads == loads[:1]).all()):
        load = np.concatenate([*loads, np.moveaxis(fixed - fixed[:1], 0, -1)], axis=-1)
        kinds, size = means.shape[1:]
        places = np.eye(load.shape[-1])
        own, marks = places[:-kinds].reshape(kinds, size, -1), places[-kinds:]
        means, covs = np.einsum("nkr,krs->nks", means, own) + marks, own.mT @ covs @ own
    mean = np.einsum("nk,nkr->nr", weights, means)
    away = means - mean[:, None]
    return load, mean, np.einsum("nk,nkrs->nrs", weights, covs + away[..., None] * away[:, :, None])

"""How large a lasting rise in heart rate would probably be noticed."""

import bisect

import numpy as np
from scipy import special

from jaxcp.presets.fitness import BetweenRuns

_WITHIN = 5  # activities
_DRAWS, _LARGEST_RISE = 200, 80.0
_NEARBY_STARTS = 2.0  # the alert also counts a change that began an activity or two away
_LEVELS = np.linspace(-120, 120, 481)  # bpm


def limit(runs: BetweenRuns, hazard: float) -> float | None:
    """The rise that brings an alert at its fifth activity more often than not, by simulation.

    The level before it is as uncertain as in a long steady history.
    """
    one = special.logsumexp(_log_normal(runs.scatter[:, None]), axis=0, b=runs.weights[:, None])
    doubt = _steady_variance(runs, np.sum(np.gradient(one, _LEVELS) ** 2 * special.softmax(one)))
    priors = _log_normal(np.array([[doubt + runs.jump], [doubt]]))

    generator = np.random.default_rng(0)
    variances = generator.choice(runs.scatter, (_DRAWS, _WITHIN), p=runs.weights)
    noise = np.sqrt(variances) * generator.normal(size=variances.shape)
    noise += np.sqrt(doubt) * generator.normal(size=(_DRAWS, 1))

    def log_odds(rise: float) -> float:
        fits = np.interp(rise + noise[..., None] - _LEVELS, _LEVELS, one).sum(axis=1)
        changed, same = special.logsumexp(fits + priors[:, None], axis=-1)
        return float(np.median(changed - same) + special.logit(hazard) + np.log(_NEARBY_STARTS))

    if not log_odds(0) < 0 < log_odds(_LARGEST_RISE):
        return None
    halfway = np.arange(0.05, _LARGEST_RISE, 0.1)  # between tenths
    return bisect.bisect(halfway.tolist(), 0.0, key=log_odds) / 10


def _log_normal(variances: np.ndarray) -> np.ndarray:
    return -(_LEVELS**2 / variances + np.log(variances)) / 2


def _steady_variance(runs: BetweenRuns, information: float) -> float:
    """Of the wander's mean over the next five activities, if each so far gave `information`."""
    variance = runs.added
    for _ in range(500):
        variance = runs.kept**2 / (1 / variance + information) + runs.added
    return variance + runs.added * (_WITHIN - 1) / 3

"""What live monitoring reports."""

from __future__ import annotations

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxcp.errors import InputError
from jaxcp.model.arrays import AnyArray, copy_with


def half_width(level: float, dof: Float[AnyArray, "..."] = np.inf) -> Float[np.ndarray, "..."]:
    """Of a central interval of the standard Student-t, or of the Gaussian if `dof` is infinite."""
    if not 0 < level < 1:
        raise InputError(f"level must be strictly inside (0, 1), not {level}")
    return special.stdtrit(np.minimum(np.asarray(dof, float), 1e12), (1 + level) / 2)


class Reading(eqx.Module):
    """What monitoring says of one sample; with leading axes, of an activity or a history.

    Attributes:
        probability: That this activity opens a new segment, given its samples so far.
        one_off_probability: That it belongs to no segment. It is 0 unless the model has one-offs.
        evidence: Each channel's part (P,) of the log Bayes factor for a change. The parts add up to
            the rise in log-odds since the activity began.
        expected: The centre (P,) of the sample's distribution had nothing changed, from earlier
            samples alone. That distribution is a Student-t.
        scale: Its scale (P,).
        dof: Its degrees of freedom, which are infinite for a Gaussian.
        innovation: The sample's whitened prediction error (P,), with NaN where it is missing.
        p_value: The share of ordinary activities that would at some sample look as unusual as this
            one has so far. It never rises during an activity. `probability_paths` gives None.
        alarm: Whether that is at most the rate of false alarms that was asked for.
    """

    probability: Float[AnyArray, "*T"]
    one_off_probability: Float[AnyArray, "*T"]
    evidence: Float[AnyArray, "*T P"]
    expected: Float[AnyArray, "*T P"]
    scale: Float[AnyArray, "*T P"]
    dof: Float[AnyArray, "*T"]
    innovation: Float[AnyArray, "*T P"]
    p_value: Float[AnyArray, "*T"] = None  # type: ignore[assignment]
    alarm: Bool[AnyArray, "*T"] = None  # type: ignore[assignment]

    def _with_alarms(self, p_value: Float[np.ndarray, "*T"], rate: float) -> "Reading":
        """The model's own results leave those two out, since the data alone give them."""
        return copy_with(self, p_value=p_value, alarm=p_value <= rate)

    def band(
        self, level: float = 0.95
    ) -> tuple[Float[np.ndarray, "*T P"], Float[np.ndarray, "*T P"]]:
        """The limits within which the sample was expected, had nothing changed.

        Args:
            level: The probability between them.

        Returns:
            The lower and the upper limit, each with the shape of `expected`.
        """
        width = half_width(level, self.dof)[..., None] * np.asarray(self.scale)
        return np.asarray(self.expected) - width, np.asarray(self.expected) + width

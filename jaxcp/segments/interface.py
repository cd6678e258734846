"""What changepoint inference needs to know about a segment."""

from __future__ import annotations

import abc
from typing import Any

from jaxtyping import ArrayLike, Float

from jaxcp.model.data import Activity
from jaxcp.model.system import AnyModel


class SegmentModel(AnyModel):
    """Any model of the activities in one segment. Subclass this, and implement two methods.

    Its fields are its parameters, as in a `Model`: float arrays are learned, and `Positive`,
    `Bounded`, `Covariance` and `Fixed` constrain or freeze them. JAX traces the methods, so use
    `jax.numpy`. Three more attributes are optional:

    - `channels`, their number or their names, against which data are checked or matched.
    - `typical_curve(self, summary)`, which returns the posterior mean and variance of the
      segment's curve, each of shape (T, P). Without it, the mean of the data stands in.
    - `draw(self, summary, activity, key)`, which returns values (T, P) from the distribution whose
      log-density `update` gives. `simulate` needs it, and `channels` too.

    Warning:
        JAX traces the methods once and keeps the result. A global variable that they read is
        frozen at that first trace, so make anything that may change a field.

    Example:
        Counts whose rate has a Gamma prior in each segment::

            class Counts(jaxcp.SegmentModel):
                shape: jaxcp.Positive
                rate: jaxcp.Positive

                def empty(self, length):
                    return 0.0, 0.0  # the sum of the counts, and how many were seen

                def update(self, summary, activity):
                    a, b = self.shape.value + summary[0], self.rate.value + summary[1]
                    k, n = activity.values.sum(), activity.seen.sum()
                    log_density = gammaln(a + k) - gammaln(a) - gammaln(activity.values + 1).sum()
                    log_density += a * jnp.log(b) - (a + k) * jnp.log(b + n)
                    return log_density, (summary[0] + k, summary[1] + n)
    """

    @abc.abstractmethod
    def empty(self, length: int) -> Any:
        """The summary of a segment that has no activity yet.

        Args:
            length: T, the number of steps in an activity.

        Returns:
            Any pytree of arrays or numbers.
        """

    @abc.abstractmethod
    def update(self, summary: Any, activity: Activity) -> tuple[Float[ArrayLike, ""], Any]:
        """Take one more activity into a segment.

        Args:
            summary: That of the segment's earlier activities.
            activity: It has `values` and `seen`, both (T, P). A value that is not seen is zero, and
                must not count: monitoring hides the samples still to come in the same way. It also
                has `covariates` (T, C), and the time `elapsed` since the activity before, which
                is 1 if that is not known.

        Returns:
            The log-density of the seen values given the earlier activities, as one number; and the
            new summary, with the structure and the shapes of the old one.
        """

"""The result of `fit`."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from jaxcp.model.hazard import Hazard
from jaxcp.model.system import AnyModel

LEAVES_OUT, NO_E_STEP = "The fit leaves out", "The model has no E-step"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model and how far to trust it. Get one from `fit`.

    Attributes:
        model: the model with its fitted parameters, ready for `detect` or a `Detector`.
        hazard: the `Hazard`, fitted if it was learned.
        method: the method that was asked for.
        log_likelihood: of the data at the estimates, summed over segmentations.
        converged: whether the result is a maximum of the likelihood: a Newton step would gain
            less than 0.05. Without standard errors, whether the method met its stopping rule.
        standard_errors: on the natural scale, keyed as `parameters()` and in their shapes. NaN
            goes with a problem.
        intervals: the lower and upper 95% limits, keyed likewise. They are symmetric on the
            unconstrained scale, and so cover better than 1.96 standard errors do for a variance
            from a few segments.
        problems: "at a boundary" or "not identified", for each parameter that is.
        notes: those problems, any failure to converge and any approximation, in sentences.
        trace: the log-likelihood, plus the model's log prior, at the start and after each step.
        size: the number of free parameters.
        observations: the number of values that are not missing.
    """

    model: AnyModel
    hazard: Hazard
    method: str
    log_likelihood: float
    converged: bool
    standard_errors: dict[str, Float[np.ndarray, "..."]]
    problems: dict[str, str]
    notes: tuple[str, ...]
    trace: Float[np.ndarray, " iterations"]
    size: int
    observations: int
    intervals: dict[str, tuple[Float[np.ndarray, "..."], Float[np.ndarray, "..."]]] = (
        dataclasses.field(default_factory=dict)
    )

    def __repr__(self) -> str:
        return self.summary()

    def parameters(self) -> dict[str, Float[np.ndarray, "..."]]:
        """The estimates.

        Returns:
            The model's parameters by name, and the hazard's if it was learned, on their natural
            scale.
        """
        return self.model.parameters() | self.hazard.parameters()

    @property
    def aic(self) -> float:
        """Akaike's information criterion, with `size` free parameters. Lower is better."""
        return 2 * self.size - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts the `observations`. Lower is better."""
        return self.size * math.log(max(self.observations, 1)) - 2 * self.log_likelihood

    def summary(self) -> str:
        """The fit in readable form, which printing it shows too.

        Returns:
            A table of estimates and standard errors, with the fit's statistics and notes.
        """
        rows = [("parameter", "estimate", "std. error")]
        for name, value in self.parameters().items():
            errors = np.broadcast_to(self.standard_errors.get(name, np.nan), np.shape(value))
            for index in np.ndindex(np.shape(value)):
                label = f"{name}{list(index)}" if index else name
                error = "-" if np.isnan(errors[index]) else f"{errors[index]:.3g}"
                rows.append((label, f"{value[index]:.5g}", error))
        width = max(len(row[0]) for row in rows)
        state = "converged" if self.converged else "not converged"
        return "\n".join(
            [
                f"{type(self.model).__name__} fitted by {self.method}: {state}",
                f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}",
                "",
                *(f"{label:<{width}} {value:>12} {error:>12}" for label, value, error in rows),
                *(["", *self.notes] if self.notes else []),
            ]
        )

"""Settings that keep a rough or freak activity from looking like a new regime."""

from __future__ import annotations

import dataclasses
import math

from jaxcp.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tails:
    """Heavy tails for a `System`. The defaults switch them off.

    With `dof`, a one-off's noise scale has one degree of freedom, and one in five is garbled
    instead: it is like its segment except for that scale, as when a sensor gives only noise.

    Args:
        dof: The degrees of freedom of a Student-t scale on each activity's noise.
        one_off: The prior probability that an activity belongs to no segment, unless it opens one.
        spread: A one-off is drawn as a segment of its own, whose states vary this many times more.
    """

    dof: float | None = None
    one_off: float = 0.0
    spread: float = 3.0

    def __post_init__(self) -> None:
        if self.dof is not None and not 0 < self.dof < math.inf:
            raise InputError(f"dof must be positive and finite, or None, not {self.dof}")
        if not 0 <= self.one_off < 1:
            raise InputError(f"one_off must be at least 0 and below 1, not {self.one_off}")
        if not 1 <= self.spread < math.inf:
            raise InputError(f"spread must be finite and at least 1, not {self.spread}")

    @property
    def one_off_dof(self) -> float | None:
        return None if self.dof is None else 1.0

    @property
    def garbled(self) -> float:
        return 0.0 if self.dof is None else 0.2

    @property
    def heavy(self) -> bool:
        return self.dof is not None or self.one_off > 0

import dataclasses

import numpy as np
import pytest

import jaxcp
from tests.systems import random_system

SYSTEM = random_system(0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": np.ones(2)}, "design must have shape"),
        ({"transition": np.eye(3)}, r"transition must have shape \(2, 2\)"),
        ({"transition": [[1, 2], [3]]}, "transition must be a rectangular"),
        ({"initial_mean": [0, np.inf]}, r"initial_mean must be finite.*\(1,\)"),
        ({"noise_cov": [[1, 2], [2, 1]]}, "noise_cov must be positive semi-definite"),
        ({"noise_cov": np.diag([1e6, -1e-9])}, "noise_cov must be positive semi-definite"),
        ({"initial_cov": [[1, 0.5], [0, 1]]}, "initial_cov .* not symmetric"),
    ],
)
def test_a_bad_process_is_refused_by_field(change, message):
    with pytest.raises(jaxcp.InputError, match=message):
        dataclasses.replace(SYSTEM.segment, **change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"activity": random_system(0, channels=3).activity}, "activity.design must have shape"),
        ({"segment": None}, "segment must be a Process"),
        ({"noise_cov": -np.eye(2)}, "noise_cov must be positive semi-definite"),
        ({"coupling": np.ones((2, 1))}, r"coupling must have shape \(1, 2\)"),
        (
            {"offset": np.ones((4, 2)), "coupling": np.ones((5, 1, 2))},
            "offset has 4, coupling has 5",
        ),
    ],
)
def test_a_bad_system_is_refused_by_field(change, message):
    with pytest.raises(jaxcp.InputError, match=message):
        dataclasses.replace(SYSTEM, **change)


def test_a_model_whose_parameters_make_a_bad_covariance_is_refused():
    class Unconstrained(jaxcp.Model):
        variance: np.ndarray

        def system(self):
            return dataclasses.replace(SYSTEM, noise_cov=self.variance * np.eye(2))

    with pytest.raises(jaxcp.InputError, match="noise_cov must be positive semi-definite"):
        jaxcp.detect(Unconstrained(np.array(-1.0)), np.zeros((2, 3, 2)))

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcp
from tests.oracles import joint
from tests.systems import LENGTH, random_covariates, random_system


def test_draws_have_the_joint_distribution():
    system, pair, count = random_system(1, extended=True), random_covariates(1, 2), 4000
    drawn = jaxcp.simulate(
        system,
        activities=2 * count,
        length=LENGTH,
        changepoints=range(0, 2 * count, 2),
        key=0,
        covariates=np.tile(pair, (count, 1, 1)),
    )
    mean, cov = joint(system, 2, LENGTH, pair)
    white = np.linalg.solve(
        np.linalg.cholesky(cov), (np.asarray(drawn.values).reshape(count, -1) - mean).T
    )
    assert np.abs(white.mean(axis=1)).max() < 5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(len(mean))).max() < 7 / np.sqrt(count)


def test_heavy_tails_are_student_t_and_one_offs_have_their_share():
    nothing = jaxcp.Process(np.zeros((1, 1)), [[0]], [[0]], [0], [[0]])
    model = jaxcp.HeavyTailed(jaxcp.System(nothing, nothing, [[1]]), dof=3, one_off=0.2)
    drawn = jaxcp.simulate(model, activities=5000, length=1, changepoints=7, key=0)
    values, one_off = np.ravel(drawn.values), np.asarray(drawn.is_one_off)
    assert stats.kstest(values[~one_off], stats.t(3).cdf).pvalue > 1e-3
    assert stats.kstest(values[one_off], stats.t(1).cdf).pvalue > 1e-3
    assert abs(one_off.mean() - 0.2) < 0.025
    assert drawn.is_changepoint[0]
    assert drawn.is_changepoint[1:].sum() == 7


def test_a_key_gives_the_same_data_in_both_precisions():
    def values():
        settings = {"activities": 4, "length": 5, "changepoints": 1, "key": jax.random.key(3)}
        return np.asarray(jaxcp.simulate(jaxcp.presets.Simulation(), **settings).values)

    with jax.enable_x64(False):
        single = values()
    np.testing.assert_allclose(single, values(), atol=1e-4)


@pytest.mark.parametrize("changepoints", [4, -1, [4], [1.5]])
def test_impossible_changepoints_are_refused(changepoints):
    with pytest.raises(jaxcp.InputError, match="changepoints"):
        jaxcp.simulate(random_system(0), activities=4, length=3, changepoints=changepoints, key=0)

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from jaxcp.study.draws import Gaps
from jaxcp.study.keys import GapKeys
from tests.study import tiny

COUNT, LENGTH, CHANNELS = SHAPE = 2000, 20, 2
draw = jax.jit(Gaps.draw, static_argnums=2)


def lost(**shares):
    return np.asarray(draw(Gaps.of(GapKeys(**shares)), jax.random.PRNGKey(0), SHAPE))


def is_plausible(events, probability):
    return stats.binomtest(int(events.sum()), events.size, probability).pvalue > 1e-4


def test_values_go_missing_one_by_one_and_a_larger_share_adds_to_them():
    few, many = lost(missing=0.1), lost(missing=0.3)
    assert is_plausible(many, 0.3)
    assert is_plausible(many.all(axis=2), 0.09)
    assert many[few].all()
    assert not lost().any()


def test_a_ragged_activity_ends_early_in_all_channels_but_keeps_a_step():
    gaps = lost(ragged=0.5)
    cut = gaps[..., 0].sum(axis=1)
    assert (gaps == (np.arange(LENGTH) >= LENGTH - cut[:, None])[..., None]).all()
    assert (cut.min(), cut.max()) == (0, 10)
    assert is_plausible(cut == 5, 0.1)
    assert not lost(ragged=0.999)[:, 0].any()


@pytest.mark.parametrize(("share", "steps"), [(0.25, 5), (0.001, 1), (1, LENGTH)])
def test_a_dropout_is_one_stretch_of_one_channel(share, steps):
    gaps = lost(dropouts=0.4, dropout_length=share)
    assert set(gaps.sum(axis=1).flat) == {0, steps}
    assert np.diff(gaps, axis=1, prepend=False, append=False).sum(axis=1).max() == 2
    assert is_plausible(gaps.any(axis=1).all(axis=1), 0.4**2)
    assert gaps.any(axis=0).all()


def test_covariates_scale_and_act_through_the_regression(config, tmp_path):
    usual = tiny.history(config, 0)
    wide = tiny.history(tiny.write(tmp_path, covariates='covariates = "step"\ncovariate_sd = 3'), 0)
    assert stats.kstest(usual.covariates.ravel(), "norm").pvalue > 1e-4
    assert_array_equal(wide.covariates, 3 * usual.covariates)
    seen = ~np.isnan(usual.values)
    assert (wide.values - usual.values)[seen] == pytest.approx(0.5 * 2 * usual.covariates[seen])

"""Learning as activities arrive, on the paper's simulation."""

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp.presets import Simulation

POOR_START = Simulation(1, 1, 1, 0)
SETTINGS = {"hazard": 0.5, "particles": 16}
DATA = jaxcp.simulate(Simulation(), activities=300, length=120, changepoints=15, key=0)
Y = np.asarray(DATA.values)


@pytest.mark.slow
def test_it_learns_from_a_poor_start():
    """The paper's study with three seeds; docs/replication.md has it with twenty."""
    rows, truth = [], np.array(list(Simulation().parameters().values()))
    for seed in range(3):
        data = jaxcp.simulate(Simulation(), activities=1000, length=120, changepoints=50, key=seed)
        result = jaxcp.detect(POOR_START, data.values, learn=True, **SETTINGS)
        changed, flagged = np.asarray(data.is_changepoint)[1:], result.probability[1:] > 0.5
        error = np.abs(np.array(list(result.model.parameters().values())) / truth - 1).max()
        rows.append([flagged[changed].mean(), 1 - flagged[~changed].mean(), error])
    sensitivity, specificity, error = np.median(rows, axis=0)
    assert sensitivity >= 0.98
    assert specificity >= 0.99
    assert error < 0.2
    assert result.hindsight == 20


def test_a_detector_joins_detect_once_its_warm_start_is_over():
    learned = jaxcp.detect(POOR_START, Y[:30], learn=True, **SETTINGS)
    detector, probabilities = jaxcp.Detector(POOR_START, length=120, learn=True, **SETTINGS), []
    for n, activity in enumerate(Y[:30]):
        assert (detector.model.parameters()["rho"] == 0) == (n < 20)
        detector = detector.update(activity)
        probabilities.append(detector.probability)
    np.testing.assert_allclose(probabilities[19:], learned.probability[19:30], atol=1e-8)
    assert not any(leaf.shape == Y[0].shape for leaf in jax.tree.leaves(detector)), "nothing kept"


def test_repeated_passes_close_in_on_the_maximum():
    fit = jaxcp.fit(
        POOR_START, Y[:60], method="online-em", passes=6, standard_errors=False, **SETTINGS
    )
    assert len(fit.trace) == 7
    assert fit.trace[-1] > fit.trace[1] > fit.trace[0]
    assert fit.log_likelihood > jaxcp.detect(Simulation(), Y[:60], **SETTINGS).log_likelihood - 2


def test_a_constant_channel_and_a_lone_activity_stay_finite():
    for y in (np.zeros_like(Y[:40]), Y[:1]):
        result = jaxcp.detect(POOR_START, y, learn=True, **SETTINGS)
        assert np.isfinite([*result.probability, *result.model.parameters().values()]).all()


def test_the_papers_recursion_stays_valid_and_learns_the_hazard():
    learn = jaxcp.OnlineEM(warm_start=0, recursion="paper")
    result = jaxcp.detect(Simulation(), Y, learn=learn, hazard=jaxcp.Hazard(0.5), particles=4)
    assert np.isfinite(result.probability).all()
    assert min(result.model.parameters().values()) > 0
    assert 0.01 < result.hazard.probability < 0.15

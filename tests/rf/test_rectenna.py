import numpy as np
import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.rf.rectenna import Curve, Ideal, Linear, Logistic

LOGISTIC = Logistic(saturation_w=0.024, steepness_per_w=150, midpoint_w=0.014)
CURVE = Curve(input_w=[1e-2, 1e-4, 1e-3], efficiency=[0.6, 0.1, 0.5])
TONE = np.ones(8, np.complex64)


def test_linear_models_scale_the_mean_power():
    samples = np.array([0.1, 0.3j], np.complex64)
    assert Ideal().harvest_w(samples, 1e6) == pytest.approx(0.05)
    assert Linear(efficiency=0.4).harvest_w(samples, 1e6) == pytest.approx(0.02)
    assert Ideal().output_w(0.0123) == 0.0123


@pytest.mark.parametrize("input_w", [0, 1e-6, 0.005, 0.02, 1.0])
def test_logistic_equals_the_published_form(input_w):
    psi = 0.024 / (1 + np.exp(-150 * (input_w - 0.014)))
    omega = 1 / (1 + np.exp(150 * 0.014))
    assert LOGISTIC.output_w(input_w) == pytest.approx((psi - 0.024 * omega) / (1 - omega), abs=1e-16)


@pytest.mark.parametrize(
    ("saturation_w", "steepness_per_w", "midpoint_w", "peak"),
    [(0.02, 6400, 0.003, "549"), (0.024, 1500, 0.0022, "60[89]"), (0.01, 1e9, 0.00999, "100.1")],
)
def test_logistic_that_creates_energy_is_refused(saturation_w, steepness_per_w, midpoint_w, peak):
    with pytest.raises(InputError, match=rf"rectenna\.saturation_w: .*more than it takes in \({peak}"):
        Logistic(saturation_w=saturation_w, steepness_per_w=steepness_per_w, midpoint_w=midpoint_w)


def test_linear_that_creates_energy_is_refused():
    with pytest.raises(InputError, match=r"rectenna\.efficiency"):
        Linear(efficiency=1.01)


def test_curve_between_below_and_above_its_points():
    assert CURVE.output_w(1e-3) == pytest.approx(0.5e-3)
    assert CURVE.output_w(10**-3.5) == pytest.approx(0.3 * 10**-3.5)
    assert CURVE.output_w(1e-5) == pytest.approx(0.01 * 1e-5)
    assert CURVE.output_w(0) == 0
    assert CURVE.output_w(5.0) == pytest.approx(0.006)


@pytest.mark.parametrize(
    ("input_w", "efficiency", "cause"),
    [
        ([1, 2], [0.5, 1.2], "more than it takes in"),
        ([1, 2], [0.5, -0.1], "negative"),
        ([-1, 2], [0.5, 0.5], "above 0 W"),
        ([1], [0.5], "at least two"),
        ([1, 2, 1], [0.5, 0.5, 0.6], "two different"),
        ([1, 2, 3], [0.5, 0.5], "2 values"),
    ],
)
def test_bad_curves_are_refused(input_w, efficiency, cause):
    with pytest.raises(InputError, match=cause):
        Curve(input_w=input_w, efficiency=efficiency)


@pytest.mark.parametrize(
    "rectenna",
    [Ideal(), LOGISTIC, CURVE, Logistic(saturation_w=1e-3, steepness_per_w=1e4, midpoint_w=2e-3)],
)
def test_planning_table_follows_the_model(rectenna):
    inputs_w, outputs_w = rectenna.transfer_curve(TONE, 1e6, 10.0)
    assert (inputs_w[0], outputs_w[0], inputs_w[-1]) == (0, 0, 10.0)
    assert np.all(np.diff(inputs_w) > 0)
    assert np.all(np.diff(outputs_w) >= 0)
    probes_w = np.geomspace(1e-7, 10, 1777)
    expected_w = [rectenna.output_w(probe_w) for probe_w in probes_w]
    np.testing.assert_allclose(np.interp(probes_w, inputs_w, outputs_w), expected_w, rtol=2e-3)


def test_planning_table_never_falls_even_if_the_curve_does():
    _, outputs_w = Curve(input_w=[1e-3, 1e-2], efficiency=[0.5, 0.01]).transfer_curve(TONE, 1e6, 1.0)
    assert np.all(np.diff(outputs_w) >= 0)


def test_planning_table_for_a_huge_transmitter_still_holds_microwatts():
    inputs_w, outputs_w = CURVE.transfer_curve(TONE, 1e6, 1e9)
    assert np.interp(1e-6, inputs_w, outputs_w) == pytest.approx(CURVE.output_w(1e-6), rel=2e-3)

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from swipt_phy.base.errors import InputError
from swipt_phy.scenario.rectenna import RectennaSettings

MCSPADDEN = RectennaSettings.parse({"model": "matched"}).build(5.8e9)


def printed_efficiency(model, volts):
    """McSpadden, Fan and Chang (1998), eqs. 3-10, term by term."""
    r_s, r_l, q = model.series_resistance_ohm, model.load_ohm, 1 + model.built_in_v / volts
    theta = brentq(lambda theta: math.tan(theta) - theta - math.pi * r_s / (r_l * q), 0, 1.57, xtol=1e-15)
    tan, cos2 = math.tan(theta), math.cos(theta) ** 2
    c_j = model.junction_capacitance_f * math.sqrt(model.built_in_v / (model.built_in_v + volts))
    omega = 2 * math.pi * model.carrier_hz
    a = r_l / (math.pi * r_s) * q**2 * (theta * (1 + 1 / (2 * cos2)) - 1.5 * tan)
    b = r_s * r_l * c_j**2 * omega**2 / (2 * math.pi) * q * ((math.pi - theta) / cos2 + tan)
    c = r_l / (math.pi * r_s) * q * model.built_in_v / volts * (tan - theta)
    return 1 / (1 + a + b + c)


def test_gives_mcspaddens_calculated_efficiency():
    assert 100 * MCSPADDEN.output_w(0.05) / 0.05 == pytest.approx(78.3, abs=0.3)


def test_follows_mcspaddens_measurements():
    measured = {1: 43, 5: 65, 10: 72.5, 20: 77, 30: 80, 50: 81.5, 70: 77}  # mW: %, read from Fig. 10
    percents = [1e5 * MCSPADDEN.output_w(input_mw / 1e3) / input_mw for input_mw in measured]
    assert percents == pytest.approx(list(measured.values()), abs=5)


@pytest.mark.parametrize(
    "keys", [{}, {"carrier_hz": 35e9}, {"load_ohm": 1e6}, {"load_ohm": 2}, {"series_resistance_ohm": 1e-3}]
)
@pytest.mark.parametrize("volts", [1e-3, 0.2, 4.0])
def test_equals_the_printed_equations(keys, volts):
    model = replace(MCSPADDEN, **keys)
    output_w = volts**2 / model.load_ohm
    input_w = output_w / printed_efficiency(model, volts)
    assert model.output_w(input_w) == pytest.approx(output_w, rel=1e-4, abs=0)


def test_with_no_series_resistance_only_the_built_in_voltage_costs():
    assert replace(MCSPADDEN, series_resistance_ohm=0).output_w(2 * 2.4 / 327) == pytest.approx(4 / 327, 1e-4)


def test_breakdown_holds_the_output():
    assert MCSPADDEN.output_w(10) == pytest.approx(4.4**2 / 327)


def test_every_accepted_circuit_rises_with_its_input_and_creates_no_energy():
    rng = np.random.default_rng(0)
    ranges = {"built_in_v": (0.01, 10), "breakdown_v": (1, 1e4), "load_ohm": (1, 1e8)}
    inputs_w = np.append(0, np.geomspace(1e-30, 1e12, 43))
    for resistance_ohm in np.geomspace(1e-6, 1e6, 25):
        keys = {key: np.exp(rng.uniform(*np.log(ends))) for key, ends in ranges.items()}
        capacitance_f = rng.uniform(0, 1e-11) / resistance_ohm
        model = replace(
            MCSPADDEN, **keys, series_resistance_ohm=resistance_ohm, junction_capacitance_f=capacitance_f
        )
        outputs_w = np.array([model.output_w(input_w) for input_w in inputs_w])
        assert np.all(np.diff(outputs_w) >= 0)
        assert np.all(outputs_w <= inputs_w)


def test_a_carrier_near_the_junctions_cut_off_is_refused():
    with pytest.raises(
        InputError, match=r"rectenna\.junction_capacitance_f: .* up to a carrier of 8.29e\+10"
    ):
        replace(MCSPADDEN, carrier_hz=94e9)

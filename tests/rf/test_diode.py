from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import i0

from benchmarks.accuracy import diode_ngspice as spice
from benchmarks.accuracy.diode_ngspice import SAMPLE_RATE_HZ, diode_with, four_tones, ofdm_burst, one_tone
from swipt_phy.base.errors import InputError
from swipt_phy.rf.diode import THERMAL_VOLTAGE_V

DEFAULT = diode_with()
# Its output ripples more, which is harder on the model, and settles sooner, which is easier on ngspice.
QUICK = diode_with(capacitance_f=1e-9)


def block(waveform, input_w):
    return (np.sqrt(input_w) * waveform(SAMPLE_RATE_HZ)).astype(np.complex64)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("diode", "waveform", "input_dbm"),
    [
        (QUICK, one_tone, -20),
        (QUICK, one_tone, 15),
        (QUICK, four_tones, -20),
        (QUICK, four_tones, 0),
        (QUICK, four_tones, 15),  # the peaks reach breakdown
        (QUICK, ofdm_burst, -15),
        (DEFAULT, ofdm_burst, 15),
        (spice.sensitive_diode(), four_tones, 5),  # deep in breakdown
    ],
)
def test_agrees_with_a_carrier_level_ngspice_transient(system_tool, diode, waveform, input_dbm):
    system_tool("ngspice")
    expected_w = spice.ngspice_w(diode, waveform, input_dbm, carrier_hz=200e6)
    assert spice.model_w(diode, waveform, input_dbm) == pytest.approx(expected_w, rel=0.03, abs=0)


def test_weak_tone_follows_the_bessel_law():
    """With microvolts across every resistor, the DC current is IS (I0(A / n Vt) − 1)."""
    current_a = 5e-8 * (i0(np.sqrt(8 * 50 * 1e-6) / (1.08 * THERMAL_VOLTAGE_V)) - 1)
    assert DEFAULT.output_w(1e-6) == pytest.approx(current_a**2 * 200, rel=2e-3, abs=0)


def test_strong_tone_reaches_the_efficiency_of_an_ideal_half_wave_rectifier():
    angle = 1.1656  # the best half angle of conduction
    charge = np.sin(angle) - angle * np.cos(angle)
    diode = diode_with(series_resistance_ohm=0, breakdown_v=1e4, load_ohm=50 * np.pi * np.cos(angle) / charge)
    assert diode.output_w(1e4) / 1e4 == pytest.approx(8 / np.pi * np.cos(angle) * charge, rel=2e-3)


@pytest.mark.parametrize("capacitance_f", [1e-12, 1e-9, 1e-6, 100])
@pytest.mark.parametrize("input_w", [1e-9, 1e-4, 0.02, 3.0])
def test_steady_tone_gives_the_same_output_for_any_capacitor(capacitance_f, input_w):
    harvest_w = replace(DEFAULT, capacitance_f=capacitance_f).harvest_w(
        block(one_tone, input_w), SAMPLE_RATE_HZ
    )
    assert harvest_w == pytest.approx(DEFAULT.output_w(input_w), rel=2e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("capacitance_f", [1e-11, 1e-10, 1e-9])
def test_kernel_equals_a_general_solver_on_the_same_equation(capacitance_f):
    diode = replace(DEFAULT, capacitance_f=capacitance_f)
    samples = block(four_tones, 5e-3)
    cosines = np.cos(np.linspace(0, 2 * np.pi, 90, endpoint=False))

    def slope(_, voltage, amplitude):
        current = diode.current_a(amplitude * cosines - voltage).mean() - voltage / diode.load_ohm
        return current / (capacitance_f * SAMPLE_RATE_HZ)

    voltages = [0.0]
    for amplitude in np.tile(np.sqrt(8 * 50) * np.abs(samples), 4):
        voltages.append(solve_ivp(slope, (0, 1), voltages[-1:], args=(amplitude,), rtol=1e-5).y[0, -1])
    expected_w = np.mean(voltages[-samples.size :]) ** 2 / diode.load_ohm
    assert diode.harvest_w(samples, SAMPLE_RATE_HZ) == pytest.approx(expected_w, rel=5e-3)


def test_a_short_block_gives_the_output_of_its_repetition():
    samples = block(four_tones, 1e-3)
    repeated_w = DEFAULT.harvest_w(np.tile(samples, 100), SAMPLE_RATE_HZ)
    assert DEFAULT.harvest_w(samples, SAMPLE_RATE_HZ) == pytest.approx(repeated_w, rel=1e-4)


@pytest.mark.slow
def test_no_circuit_creates_energy_even_from_256_tones_in_phase():
    rng = np.random.default_rng(0)
    peaky = np.fft.ifft(np.ones(256), 1024, norm="forward") / 16
    ranges = {
        "source_resistance_ohm": (0.1, 1e6),
        "series_resistance_ohm": (1e-3, 1e6),
        "saturation_current_a": (1e-18, 1e-3),
        "ideality": (1, 3),
        "breakdown_v": (1, 1e4),
        "breakdown_current_a": (1e-12, 1e-2),
        "capacitance_f": (1e-12, 100),
        "load_ohm": (1, 1e8),
    }
    for _ in range(16):
        diode = replace(DEFAULT, **{key: np.exp(rng.uniform(*np.log(ends))) for key, ends in ranges.items()})
        input_w = 10 ** rng.uniform(-18, 3)
        assert 0 <= diode.harvest_w((np.sqrt(input_w) * peaky).astype(np.complex64), 80e6) <= input_w
        assert 0 <= diode.output_w(input_w) <= input_w


def test_silence_gives_nothing():
    assert DEFAULT.harvest_w(np.zeros(10, np.complex64), SAMPLE_RATE_HZ) == DEFAULT.output_w(0) == 0


@pytest.mark.parametrize("waveform", [one_tone, ofdm_burst])
def test_planning_table_follows_the_circuit(waveform):
    inputs_w, outputs_w = DEFAULT.transfer_curve(block(waveform, 1), SAMPLE_RATE_HZ, 0.5)
    assert np.all(np.diff(outputs_w) >= 0)
    probes_w = np.geomspace(1e-6, 0.5, 101)
    expected_w = [DEFAULT.harvest_w(block(waveform, probe_w), SAMPLE_RATE_HZ) for probe_w in probes_w]
    np.testing.assert_allclose(np.interp(probes_w, inputs_w, outputs_w), expected_w, rtol=2e-3)


@pytest.mark.parametrize("input_w", [1e-13, 1e-18, 1e-30])
def test_the_weakest_inputs_follow_the_square_law(input_w):
    expected_w = (5e-8 * 8 * 50 * input_w / (2 * 1.08 * THERMAL_VOLTAGE_V) ** 2) ** 2 * 200
    harvest_w = DEFAULT.harvest_w(block(four_tones, input_w), SAMPLE_RATE_HZ)
    assert [DEFAULT.output_w(input_w), harvest_w] == pytest.approx([expected_w] * 2, rel=2e-3, abs=0)


@pytest.mark.slow
def test_a_lone_spike_is_resolved_or_refused():
    diode = diode_with(diode="sms7630", capacitance_f=1.0)
    samples = np.full(100_000, 1e-4, np.complex64)
    samples[0] *= 100
    drives_v = np.sqrt(8 * 2000) * np.outer(samples[:2].real, np.cos(np.linspace(0, 2 * np.pi, 720)[1:]))

    def charging_a(volts):
        return diode.current_a(drives_v - volts).mean(axis=1) @ [1e-5, 1 - 1e-5] - volts / 7500

    expected_w = brentq(charging_a, 0, 1) ** 2 / 7500
    assert diode.harvest_w(samples, SAMPLE_RATE_HZ) == pytest.approx(expected_w, rel=0.02, abs=0)
    samples[0] *= 60
    with pytest.raises(InputError, match="cannot resolve an envelope that peaks 50 dB"):
        diode.harvest_w(samples, SAMPLE_RATE_HZ)


def test_the_smallest_capacitor_accepted_is_short_enough_for_ngspice(system_tool):
    system_tool("ngspice")
    diode = diode_with(capacitance_f=3.2e-12)
    expected_w = spice.ngspice_w(diode, one_tone, 10, carrier_hz=5.8e9)
    assert diode.output_w(0.01) == pytest.approx(expected_w, rel=0.01)

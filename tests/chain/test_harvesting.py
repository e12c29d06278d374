"""The harvester on grids and readings whose powers are known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from swipt_phy.chain.harvesting import Harvest, Harvester, affordable_shares
from swipt_phy.chain.measurement import Frame, Measurement
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.dsp.power_meter import PowerMeter
from swipt_phy.rf.rectenna import Linear

NUMEROLOGY = Numerology(
    sample_rate_hz=1e6, fft_size=32, cyclic_prefix=8, used_subcarriers=24, pilot_spacing=6
)
LAYOUT = FrameLayout(NUMEROLOGY, n_subchannels=2, data_symbols=75)
POWERS_W, SHARES = np.array([1.0, 3.0]), np.array([0.9, 0.4])
# Mobile 1 has another gain on each sub-channel.
BIN_GAINS = np.array([[1, 1], [0.02, 0.01]])[:, LAYOUT.subchannel_of_bins]
INPUT_W = 0.4 * (0.02 * 1 + 0.01 * 3)
MISS_CHANCE = 2 * stats.norm.sf(3)


class PowerLaw(Linear):
    """DC follows a power of the envelope's power. It notes the length and rate of what it is given."""

    needs_samples = True

    def __init__(self, exponent):
        vars(self).update(exponent=exponent, blocks=[])

    def _outputs_w(self, inputs_w):
        return 0.5 * inputs_w**self.exponent

    def harvest_w(self, samples_sqrt_w, sample_rate_hz):
        self.blocks.append((samples_sqrt_w.size, sample_rate_hz))
        return self._outputs_w(abs(samples_sqrt_w.astype(complex)) ** 2).mean()


def harvester_of(rectenna=None, is_tones=False, noise_w=0.0):
    air = SimpleNamespace(
        gains=np.sqrt(BIN_GAINS)[None],
        powers_w=POWERS_W[None],
        noise_w=noise_w,
        is_tones=is_tones,
        label="",
        first_row=0 if is_tones else 5,
        prefix=0 if is_tones else 8,
    )
    return Harvester(rectenna or Linear(efficiency=0.5), LAYOUT, air, SHARES)


def gaussian(rng, n_rows):
    return (rng.normal(size=(n_rows, 32)) + 1j * rng.normal(size=(n_rows, 32))) / math.sqrt(2)


def data(n_rows=80):
    sent = gaussian(np.random.default_rng(0), n_rows) * np.sqrt(LAYOUT.bin_powers_w(POWERS_W))
    sent[:5] *= 10  # a lead that counted would show
    return sent


def tones(n_rows):
    return np.tile(LAYOUT.tone_lines(POWERS_W), (n_rows, 1))


def fed(harvester, sent, gain=1.0, noise=0.0, number=0):
    frame = Frame(number, np.random.default_rng(0), keeps_samples=False)
    grid = sent * np.sqrt(gain * BIN_GAINS[1]) + noise / np.sqrt(SHARES[1])
    harvester.feed(grid.astype(np.complex64), [sent.astype(np.complex64)], 1, frame)
    return frame.measurement


def harvest_of(harvester, measurement):
    (harvest,) = harvester.harvests(measurement, MISS_CHANCE)
    return harvest


def readings(**values_w):
    return Measurement(**{name: {1: PowerMeter.of(np.array(each, float))} for name, each in values_w.items()})


def harvest_giving(dc_w, tolerance_w=0.0, is_steady=True):
    return Harvest(rf_input_w=1, rf_tolerance_w=0, dc_w=dc_w, dc_tolerance_w=tolerance_w, is_steady=is_steady)


@pytest.mark.slow
@pytest.mark.parametrize("gain", [1, 0.7, 0])
def test_the_symbols_own_scatter_is_taken_out_and_a_loss_is_not(gain):
    harvester = harvester_of()
    harvest = harvest_of(harvester, fed(harvester, data(), gain))
    assert (harvest.rf_input_w, harvest.dc_w) == pytest.approx((gain * INPUT_W, gain * INPUT_W / 2), rel=1e-6)
    assert harvest.rf_tolerance_w == pytest.approx(1e-5 * gain * INPUT_W, rel=0.02)
    assert not harvest.is_steady


def test_power_that_was_not_sent_is_harvested_in_full():
    stray = np.zeros(32)
    stray[0] = 0.3  # on DC, which no sub-channel uses
    meter = fed(harvester_of(), data(), noise=stray).rf_inputs[1]
    assert (meter.n_readings, meter.mean_w) == (75, pytest.approx(INPUT_W + 0.09))
    assert meter.variance_w2 < 1e-12


def test_tones_are_read_as_they_come():
    harvester = harvester_of(is_tones=True)
    harvest = harvest_of(harvester, fed(harvester, 2 * tones(3)))
    assert (harvest.rf_input_w, harvest.is_steady) == (pytest.approx(4 * INPUT_W), True)


def test_one_reading_has_the_tolerance_of_its_beat_with_the_noise():
    harvester = harvester_of(is_tones=True, noise_w=1e-4)
    noise = math.sqrt(SHARES[1] * 1e-4 / 32) * gaussian(np.random.default_rng(0), 8000)
    deviation_w = math.sqrt(fed(harvester, tones(8000), noise=noise).rf_inputs[1].variance_w2)
    harvest = harvest_of(harvester, fed(harvester, tones(1)))
    assert harvest.rf_tolerance_w == pytest.approx(3 * deviation_w, rel=0.03)


def test_readings_that_scatter_more_widen_the_tolerance():
    inputs_w = [3.0, 3.2, 2.9, 3.5, 3.1]
    harvest = harvest_of(harvester_of(noise_w=1e-4), readings(rf_inputs=inputs_w))
    assert harvest.rf_tolerance_w == pytest.approx(3 * stats.sem(inputs_w) + 3.14e-5)
    assert harvest.dc_tolerance_w == pytest.approx(harvest.rf_tolerance_w / 2)


def test_no_input_is_negative():
    harvest = harvest_of(harvester_of(), readings(rf_inputs=[-0.3, 0.1]))
    assert (harvest.rf_input_w, harvest.dc_w) == (0, 0)


@pytest.mark.parametrize(
    ("exponent", "inputs_w", "far_end_w"),
    [(2, [0.29, 0.31], 0.33), (0.5, [0.29, 0.31], 0.27), (0.5, [0, 0.2], 0)],
)
def test_a_curved_rectennas_tolerance_is_that_of_its_steeper_side(exponent, inputs_w, far_end_w):
    rectenna = PowerLaw(exponent)
    rectenna.needs_samples = False
    harvest = harvest_of(harvester_of(rectenna), readings(rf_inputs=inputs_w))
    expected_w = abs(far_end_w**exponent - np.mean(inputs_w) ** exponent) / 2
    assert harvest.dc_tolerance_w == pytest.approx(expected_w, rel=1e-3)


def test_two_tones_beat_in_a_square_law_rectenna():
    harvester = harvester_of(rectenna := PowerLaw(2), is_tones=True)
    measurement = fed(harvester, tones(3))
    a_w, b_w = 0.4 * 0.02, 0.4 * 0.03
    assert harvest_of(harvester, measurement).dc_w == pytest.approx((a_w**2 + 4 * a_w * b_w + b_w**2) / 2)
    assert rectenna.blocks == [(4 * 3 * 32, 4e6)]


@pytest.mark.parametrize(("exponent", "spread"), [(1, 2), (3, 3)])
def test_on_tones_the_output_spreads_by_the_rectennas_slope_or_the_square_law(exponent, spread):
    measurement = readings(rf_inputs=[0.2999, 0.3001], dc_outputs=[0.06, 0.08])
    harvest = harvest_of(harvester_of(PowerLaw(exponent), is_tones=True), measurement)
    assert harvest.dc_w == pytest.approx(0.07)
    assert harvest.dc_tolerance_w / 0.07 == pytest.approx(spread * harvest.rf_tolerance_w / 0.3, rel=2e-3)


@pytest.mark.parametrize("is_tones", [False, True])
def test_silence_gives_nothing(is_tones):
    harvester = harvester_of(PowerLaw(2), is_tones)
    harvest = harvest_of(harvester, fed(harvester, np.zeros((9, 32))))
    assert (harvest.rf_input_w, harvest.dc_w, harvest.dc_tolerance_w) == (0, 0, 0)


@pytest.mark.parametrize(
    ("number", "n_rows", "pieces"),
    [(0, 75, [3] * 25), (0, 2, [1, 1]), (1, 75, [])],
    ids=["first", "short", "later"],
)
def test_data_is_rectified_at_its_mean_power_and_the_first_frame_in_pieces_too(number, n_rows, pieces):
    rectenna = PowerLaw(2)
    measurement = fed(harvester_of(rectenna), data(5 + n_rows), number=number)
    assert rectenna.blocks == [(4 * 40 * rows, 4e6) for rows in [n_rows, *pieces]]
    if n_rows == 75:
        # A Gaussian envelope's fourth moment is twice the square of its second.
        assert measurement.dc_outputs[1].mean_w == pytest.approx(INPUT_W**2, rel=0.06)


def test_a_diode_sees_the_symbols_scatter_taken_out():
    harvester = harvester_of(PowerLaw(1))
    sent = np.zeros((9, 32))
    sent[:, 3] = [1, 1, 1, 1, 1, 0.5, 1, 2, 4]
    measurement = fed(harvester, sent)
    assert measurement.dc_outputs[1].mean_w == pytest.approx(INPUT_W / 2, rel=1e-5)
    assert measurement.dc_pieces[1].mean_w == pytest.approx(INPUT_W / 2, rel=1e-5)


def test_a_piece_whose_reading_is_negative_gives_nothing():
    sent = data(7)
    sent[5:] *= [[10], [0.1]]
    arrived = sent[[0, 1, 2, 3, 4, 6, 5]] * np.sqrt(SHARES[1] * BIN_GAINS[1])  # the wrong way round
    pieces = fed(harvester_of(PowerLaw(1)), sent, gain=0, noise=arrived).dc_pieces[1]
    assert pieces.total_w**2 == pytest.approx(pieces.squares_w2)


def test_on_data_the_tolerance_is_students_from_the_frames_or_the_first_frames_pieces():
    def tolerance_w(frames_w, pieces_w):
        measurement = readings(rf_inputs=[9], dc_outputs=frames_w, dc_pieces=pieces_w)
        return harvest_of(harvester_of(PowerLaw(2)), measurement).dc_tolerance_w

    def students_w(values_w):
        return stats.t.interval(1 - MISS_CHANCE, len(values_w) - 1, scale=stats.sem(values_w))[1]

    calm_w, wild_w = 3 + 0.05 * np.cos(np.arange(9)), 3 + 2 * np.cos(np.arange(9))
    assert tolerance_w(calm_w, wild_w) == pytest.approx(students_w(calm_w), rel=1e-3)
    assert tolerance_w(wild_w, calm_w) == pytest.approx(students_w(calm_w) / 3, rel=1e-3)
    # Otherwise a frame spreads at most as the square of the mean of a sub-channel's 12 × 75 energies.
    for frames_w, pieces_w in ([2, 4], [0, 60]), ([3], [0, 60]), ([0, 60], [2, 4]):
        relative = 2 * 3 / math.sqrt(12 * 75 * len(frames_w))
        assert 1 < tolerance_w(frames_w, pieces_w) / (3 * relative) < 1.21


@pytest.mark.parametrize(
    ("is_steady", "tolerance_w", "on_w", "off_w"),
    [
        (True, 0.01, 2.991, 2.989),
        (False, 0.1, 2.91, 2.89),
        (True, 9, 2.98, 2.97),
        (False, 9, 2.86, 2.84),
        (True, 0, 3, 2.9999),
    ],
)
def test_a_shortfall_is_excused_within_the_tolerance_up_to_a_limit(is_steady, tolerance_w, on_w, off_w):
    powered = [harvest_giving(dc_w, tolerance_w, is_steady).is_enough_for(3) for dc_w in (4, on_w, off_w)]
    assert powered == [True, True, False]


def test_a_mobile_sends_its_plan_or_its_surplus():
    harvests = [harvest_giving(dc_w) for dc_w in (9, 5, 3.5, 2, 2, 3.1)]
    shares = affordable_shares(harvests, np.array([2, 2, 2, 2, 0, 0.4]), circuit_power_w=3)
    assert shares == pytest.approx([1, 1, 0.25, 0, 1, 0.25])


def test_a_plan_within_the_harvests_rounding_error_is_sent():
    shares = affordable_shares([harvest_giving(0.01)] * 2, np.array([4e-9, 6e-9]), circuit_power_w=0.01)
    assert shares.tolist() == [1, 0]

"""Captures of power tones: every power and SNR is right, or a warning says why it may not be."""

import numpy as np
import pytest

from benchmarks.accuracy.receiver_air import Air
from benchmarks.accuracy.receiver_faults import Bench
from swipt_phy import export, receive
from swipt_phy.sdr.receive.segments import Spectrogram, choose
from swipt_phy.sdr.reference import read_reference
from tests.sdr.bench import FRAME, played, short

N = 8 * FRAME
AIR = Air(cfo_hz=37e3, dc=0.1)
EXPORTS = {
    "five": ("multi-uplink-variable", "equal"),
    "one": ("single-uplink-variable", "paper"),
    "bursts": ("multi-uplink-variable", "td-ipt"),
    "bursts and frames": ("multi-downlink-fixed", "td-ipt"),
}


class Sounding:
    def __init__(self, folder, preset, policy):
        self.recording = export(short(preset, frames=1, policy=policy), "generic", folder).recordings[0]
        self.path, self.samples = folder / "rx.cf32", np.resize(played(self.recording), N)
        powers = np.array(
            [part.tone_power_w / self.recording.full_scale_w for part in self.recording.subchannels]
        )
        self.on, self.powers = np.flatnonzero(powers), powers[powers > 0]
        subcarrier = read_reference(self.recording.meta_path)[1].layout.tone_subcarriers[self.on[0]]
        self.first_hz = AIR.cfo_hz + 78125 * subcarrier

    def measure(self, snr_db=30, envelope=1, spur=None, **faults):
        """Return the worst error in dB and the warnings. `spur` is hertz and dB from the first tone."""
        noise = self.powers.min() / 10 ** (snr_db / 10)
        bench = Bench(air=AIR, **faults)
        samples = bench.carry(self.samples * envelope, noise * 256 / 38, np.random.default_rng(0))
        if spur:
            turns = (self.first_hz + spur[0]) / 20e6 * np.arange(samples.size)
            samples += np.sqrt(self.powers[0] * 10 ** (spur[1] / 10)) * np.exp(2j * np.pi * turns)
        samples.tofile(self.path)
        result = receive(self.path, self.recording.meta_path, sample_rate_hz=20e6)
        parts = [result.subchannels[k] for k in self.on]
        errors = [[part.tone_power_db for part in parts] - 10 * np.log10(self.powers)]
        if result.content == "tones":
            errors.append([part.measured_snr_db for part in parts] - 10 * np.log10(self.powers / noise))
        return np.abs(errors).max(), {line.code: line for line in result.warnings}


@pytest.fixture(scope="module")
def soundings(tmp_path_factory):
    return {name: Sounding(tmp_path_factory.mktemp("tones"), *how) for name, how in EXPORTS.items()}


@pytest.fixture(params=["five", "one", "bursts"])
def sounding(request, soundings):
    return soundings[request.param]


def raised(start, stop, db):
    return 10 ** (db / 20 * ((start <= np.arange(N)) & (np.arange(N) < stop)))


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [0, 30, 70])
def test_clean_tones_that_start_late_have_no_warning(sounding, snr_db):
    error_db, warnings = sounding.measure(snr_db, raised(0, 45_000, -400))
    assert (error_db < 0.7, warnings) == (True, {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "code", "figure"),
    [
        ({"steps": ((6 * FRAME - 2000, 8, 0),)}, "tone-gain-changes", "8.0 dB"),
        ({"steps": ((6 * FRAME - 2000, -6, 0),)}, "tone-gain-changes", "6.0 dB"),
        ({"envelope": raised(2 * FRAME, 3 * FRAME, 8)}, "tone-gain-changes", "8.0 dB"),
        ({"spur": (40e3, -10)}, "spurs-beside-tone", "(-10.0 dBc)"),
        (
            {"gaps": tuple((at, -137) for at in np.random.default_rng(0).integers(0, N, 15))},
            "tones-disturbed",
            "%",
        ),
        ({"bursts": ((0, 5 * FRAME, -20, -10e6, 10e6),)}, "tones-disturbed", "%"),
    ],
    ids=["step up", "step down", "one slot raised", "spur", "drops", "interference"],
)
def test_a_fault_is_left_out_and_named(sounding, faults, code, figure):
    error_db, warnings = sounding.measure(**faults)
    assert error_db < 0.7
    assert figure in warnings[code]


@pytest.mark.slow
def test_a_raised_slot_between_frames_is_left_out(soundings):
    error_db, warnings = soundings["bursts and frames"].measure(envelope=raised(2 * FRAME, 3 * FRAME, 8))
    assert error_db < 0.1
    assert "8.0 dB" in warnings["tone-gain-changes"]


def test_a_strong_spur_does_not_hide_a_comb_and_casts_doubt_on_a_single_tone(soundings):
    assert soundings["five"].measure(spur=(200e3, 20))[0] < 0.7
    assert "may itself be a spur" in soundings["one"].measure(spur=(200e3, 10))[1]["spurs-beside-tone"]


@pytest.mark.parametrize("hz", [700, 8e3])
def test_a_spur_within_the_lobe_is_named(soundings, hz):
    assert "tone 0 " in soundings["five"].measure(spur=(hz, -5))[1]["unsteady-tone"]


@pytest.mark.parametrize(("power", "is_faint"), [(30, True), (3000, False)])
def test_bursts_too_faint_to_tell_from_the_pauses_are_named(power, is_faint):
    is_on = np.arange(200) % 10 < 5
    powers = power * is_on + np.random.default_rng(0).normal(0, 6, 200)
    kept, warnings = choose(Spectrogram(powers[:, None], np.ones((200, 1)), 256, 256, 1216), has_bursts=True)
    assert [line.code for line in warnings] == (["faint-tone-bursts"] if is_faint else [])
    assert kept[~is_on].any() == is_faint

"""The receiver's quick looks must save work, and never change what it finds."""

import numpy as np
import pytest

from benchmarks.accuracy.receiver_air import DEFAULT, Air, send
from benchmarks.accuracy.receiver_faults import SPACING_HZ, Bench
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.receiver import Synchroniser, spectral_lines
from swipt_phy.receiver.diagnosis import Diagnosis
from swipt_phy.receiver.faults import Faults

LAYOUT = FrameLayout(DEFAULT, 5, 30)
# Each grows with x, from well below its threshold at 0 to well above at 1.
FAULTS = {
    "receiver's image": lambda x: Bench(receive_imbalance=(0.15 * x, 0)),
    "transmitter's image": lambda x: Bench(transmit_imbalance=(0, 2 * x)),
    "step": lambda x: Bench(steps=((6000, 0.4 * x, 0),)),
    "long burst": lambda x: Bench(bursts=((5000, 2500, -25 + 15 * x, -8e6, 8e6),)),
    "short burst": lambda x: Bench(bursts=((5000, 200, -20 + 20 * x, -8e6, 8e6),)),
    "noisy subcarrier": lambda x: Bench(
        bursts=((400, 1400, -45 + 20 * x, 50 * SPACING_HZ, 51 * SPACING_HZ),)
    ),
}


@pytest.fixture(scope="module")
def synchroniser():
    return Synchroniser(LAYOUT, np.ones(5))


def one_frame(air, rng):
    return send(LAYOUT, np.full(5, 300.0), [7], air, rng, phased=False)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_a_frame_that_passes_the_screen_has_no_fault_to_find(synchroniser, monkeypatch, name):
    seen, is_clean, rng = [], Diagnosis.is_clean, np.random.default_rng(0)

    def both(diagnosis, frame):
        found = diagnosis.faults(frame, Faults())[0]
        seen.append((is_clean(diagnosis, frame), bool(found) or found.edge_leakage is not None))
        return True

    monkeypatch.setattr(Diagnosis, "is_clean", both)
    for level in np.linspace(0, 1, 16):
        synchroniser.receive(one_frame(FAULTS[name](level), rng))
    assert (True, True) not in seen
    assert {(True, False), (False, True)} <= set(seen)


@pytest.mark.slow
@pytest.mark.parametrize("n_spans", [28, 30])  # nearly a power of two of samples, and just over
def test_the_quick_spectrum_passes_over_noise_but_over_no_line(monkeypatch, n_spans):
    rng, times = np.random.default_rng(0), np.arange(n_spans * 288).reshape(n_spans, 288)
    noises = rng.standard_normal((100, n_spans, 2 * 288), np.float32).view(np.complex64)
    levels, frequencies = rng.uniform(30, 70, (100, 1, 1)), rng.random((100, 1, 1))
    waves = np.sqrt(2 * levels / times.size) * np.exp(2j * np.pi * frequencies * times)
    marginal = (noises + waves).astype(np.complex64)
    padded = (np.pad(noise.ravel(), (0, -times.size % 8192)) for noise in noises)
    assert sum(spectral_lines._may_have_line(each, times.size, 33 / times.size, 35.0) for each in padded) < 10

    quick = [spectral_lines.find(spans, 256) for spans in marginal]
    monkeypatch.setattr(spectral_lines, "_may_have_line", lambda *_: True)
    assert quick == [spectral_lines.find(spans, 256) for spans in marginal]
    assert 20 < sum(map(bool, quick)) < 80


@pytest.mark.parametrize("cfo_hz", [0.0, -116e3, 290e3])
def test_an_early_frame_needs_no_full_search_and_is_received_as_a_late_one(synchroniser, monkeypatch, cfo_hz):
    samples = one_frame(Air(cfo_hz=cfo_hz, ppm=20), np.random.default_rng(0))
    (late,) = synchroniser.receive(np.pad(samples, (3000, 0)))
    monkeypatch.setattr(synchroniser._search, "candidates", None)
    (early,) = synchroniser.receive(samples)
    assert (early.number, early.start) == (7, pytest.approx(late.start - 3000, abs=0.1))
    assert early.cfo_hz == pytest.approx(late.cfo_hz, abs=1)

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.accuracy.receiver_air import DEFAULT, Air, loss_db, send
from swipt_phy.base.errors import InputError
from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.receiver import Synchroniser

OFFSETS = Air(cfo_hz=-300e3, ppm=50, delay=0.4, dc=0.5)
ECHOES = Air(cfo_hz=120e3, ppm=-50, echoes=((3, 0.5j), (11, -0.3), (24, 0.15)))
DATA_ON_DC = Air(cfo_hz=3 * DEFAULT.spacing_hz, dc=0.3j)
POWERS = {"five": [1] * 5, "middle of five": [0, 0, 1, 0, 0], "edge of eight": [1] + [0] * 7, "one": [1]}


def receive(powers, snr_db, air, n_frames=6, numerology=DEFAULT, data_symbols=100):
    layout = FrameLayout(numerology, len(powers), data_symbols)
    snr = np.array(powers) * 10 ** (snr_db / 10)
    samples, data = send(layout, snr, range(n_frames), air, np.random.default_rng(0))
    frames = Synchroniser(layout, powers).receive(samples)
    assert [frame.number for frame in frames] == list(range(n_frames))
    return frames, loss_db(layout, snr, air, frames, data)


@pytest.mark.slow
@pytest.mark.parametrize("powers", POWERS.values(), ids=POWERS)
@pytest.mark.parametrize("snr_db", [5, 30, 50])
@pytest.mark.parametrize("air", [OFFSETS, DATA_ON_DC], ids=["offsets", "data on DC"])
def test_offsets_and_dc_cost_almost_nothing(powers, snr_db, air):
    frames, losses_db = receive(powers, snr_db, air)
    assert np.abs(losses_db).max() < 0.3
    assert np.mean([frame.cfo_hz for frame in frames]) == pytest.approx(air.cfo_hz, abs=150)
    if snr_db >= 30:
        assert np.mean([frame.clock_offset_ppm for frame in frames]) == pytest.approx(air.ppm, abs=2)
        assert frames[0].start == pytest.approx(400 + air.delay, abs=0.15)


@pytest.mark.parametrize("powers", POWERS.values(), ids=POWERS)
@pytest.mark.parametrize("air", [ECHOES, Air(echoes=((31, 0.3),))], ids=["several", "at the prefix's end"])
def test_echoes_within_the_prefix_are_equalised(powers, air):
    assert receive(powers, 30, air)[1].max() < 0.6


def test_weak_subchannels_do_not_suffer_from_strong_neighbours():
    assert receive([1, 1e-4, 1, 1e-2, 0], 45, OFFSETS)[1].max() < 0.3


def test_phase_that_wanders_by_radians_is_followed():
    # 200 Hz of linewidth leaks -26 dB between subcarriers, which alone costs 0.35 dB here.
    assert receive([1] * 5, 15, Air(linewidth_hz=200))[1].max() < 0.8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("numerology", "n_subchannels", "data_symbols"),
    [
        (DEFAULT, 23, 100),
        (DEFAULT, 5, 2),
        (DEFAULT, 5, 3000),
        (
            Numerology(
                sample_rate_hz=20e6, fft_size=64, cyclic_prefix=16, used_subcarriers=48, pilot_spacing=12
            ),
            2,
            50,
        ),
        (
            Numerology(
                sample_rate_hz=20e6, fft_size=2048, cyclic_prefix=144, used_subcarriers=1200, pilot_spacing=12
            ),
            3,
            20,
        ),
    ],
    ids=["narrowest", "short", "drifts past the prefix", "FFT 64", "FFT 2048"],
)
def test_other_frames(numerology, n_subchannels, data_symbols):
    n_frames = 2 if data_symbols > 100 else 12
    _, losses_db = receive([1] * n_subchannels, 25, OFFSETS, n_frames, numerology, data_symbols)
    assert losses_db.mean() < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("powers", [POWERS["five"], POWERS["edge of eight"]], ids=["five", "one of eight"])
def test_lone_frames_are_found_at_3_db(powers):
    layout, rng = FrameLayout(DEFAULT, len(powers), 4), np.random.default_rng(0)
    synchroniser = Synchroniser(layout, powers)
    found = 0
    for number in range(200):
        air = Air(cfo_hz=rng.uniform(-300e3, 300e3), ppm=rng.uniform(-50, 50), delay=rng.random(), dc=0.3)
        samples, _ = send(layout, 2.0 * np.array(powers), [number], air, rng)
        found += [frame.number for frame in synchroniser.receive(samples)] == [number]
    assert found >= 198


def test_a_subchannel_that_never_arrives_does_not_hide_the_rest():
    layout = FrameLayout(DEFAULT, 8, 10)
    samples, _ = send(layout, np.eye(8)[6] * 4, range(3), OFFSETS, np.random.default_rng(0))
    frames = Synchroniser(layout, np.ones(8)).receive(samples)
    assert [frame.number for frame in frames] == [0, 1, 2]
    assert all(np.isfinite(stream.symbols).all() for stream in frames[0].streams.values())


def test_only_whole_frames_count_and_dropped_samples_lose_no_other():
    layout = FrameLayout(DEFAULT, 5, 20)
    samples, _ = send(layout, np.full(5, 100.0), range(4), Air(), np.random.default_rng(0), silence=0)
    synchroniser = Synchroniser(layout, np.ones(5))

    def numbers(part):
        return [frame.number for frame in synchroniser.receive(part)]

    assert numbers(samples) == numbers(samples * np.float32(1e-12)) == [0, 1, 2, 3]
    assert numbers(samples[40:-40]) == [1, 2]
    assert numbers(np.delete(samples, slice(10_000, 12_345))) == [0, 1, 2, 3]
    assert numbers(samples[:100]) == numbers(samples[:0]) == []


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 30], ids=["dropout", "burst"])
def test_a_disturbance_spoils_only_its_own_symbols(level):
    layout, rng = FrameLayout(DEFAULT, 5, 100), np.random.default_rng(0)
    samples, data = send(layout, np.full(5, 1e3), range(5), OFFSETS, rng)
    rms = samples.std()
    for start in 400 + layout.n_samples * np.arange(5) + 15 * 288:
        samples[start : start + 20 * 288] = level * rms * rng.standard_normal(20 * 288)
    frames = Synchroniser(layout, np.ones(5)).receive(samples)
    errors = [frame.streams[0].symbols - sent[0] for frame, sent in zip(frames, data, strict=True)]
    assert np.mean(np.abs(np.array(errors)[:, 33 * 36 :]) ** 2) < 1.2e-3


@pytest.mark.slow
def test_nothing_else_is_a_frame():
    layout, rng = FrameLayout(DEFAULT, 5, 10), np.random.default_rng(0)
    noise = rng.standard_normal(2_000_000, np.float32).view(np.complex64)
    foreign, _ = send(
        FrameLayout(replace(DEFAULT, fft_size=128, used_subcarriers=96), 1, 50), [1e3], range(9), Air(), rng
    )
    tone = np.exp(0.3j * np.arange(50_000))
    for samples in (noise, foreign, tone, np.ones(50_000), np.zeros(50_000), np.full(50_000, np.nan)):
        assert Synchroniser(layout, np.ones(5)).receive(samples) == []


def test_subchannels_too_narrow_to_synchronise_are_refused():
    with pytest.raises(InputError, match=r"channel\.subchannels.*at most 23"):
        Synchroniser(FrameLayout(DEFAULT, 24, 100), np.ones(24))


@pytest.mark.parametrize(
    "steps_rad",
    [[0.7, 0.7, 0.7, 0, -0.7, -0.7, -0.7, -0.7], [0.6, 0.6, 0.9, 0, -0.7, -0.7, -0.7, -0.7]],
    ids=["small steps", "one step of over an eighth of a turn"],
)
def test_a_header_is_read_though_its_phase_walks_away_from_the_preamble(steps_rad):
    layout = FrameLayout(DEFAULT, 20, 8)
    symbol_steps_rad = np.zeros(layout.n_symbols)
    symbol_steps_rad[layout.preamble_symbols : layout.lead_symbols] = steps_rad
    grid = layout.known_cells(7, np.ones(20)) * np.exp(1j * np.cumsum(symbol_steps_rad))[:, None]
    samples = np.pad(ofdm.modulate(grid.astype(np.complex64), DEFAULT.cyclic_prefix), 600)
    samples += 0.01 * samples.std() * (np.random.default_rng(0).normal(size=(samples.size, 2)) @ [1, 1j])
    assert [frame.number for frame in Synchroniser(layout, np.ones(20)).receive(samples)] == [7]

"""With impairments each cause is judged by itself, so that one's scatter cannot hide another's fault."""

import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace as Stub

import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.chain import stages
from swipt_phy.link import runs
from swipt_phy.link.checks.streams import _nearest_possible_snr
from swipt_phy.plan import link_adaptation
from swipt_phy.plan.reception import Reception
from swipt_phy.report.html.markup import page_html
from swipt_phy.report.sections import sections_of
from swipt_phy.report.terminal import print_result
from tests.coded import coded, codes

EXAMPLES = Path(__file__).parents[2] / "examples"
FIRST = sp.PRESETS[0]
SHORT = {"impairments.aware": True, "run.symbols": 400}
# Three symbols in a hundred clip in each converter, and those set the SINR.
PEAKS = SHORT | {
    "impairments.radio": "usrp-b210",
    "impairments.auto_headroom": False,
    "policy": "time-switching",
    "channel.noise_dbm": -45,
}
UNCODED_PEAKS = PEAKS | {"rate.fec": "none"}
TRAINED = SHORT | {
    "impairments.beam": "trained",
    "impairments.training_power_w": 3e-6,
    "mobile.circuit_power_dbm": -20,
}
FAINT = {"policy": "equal", "rate.fec": "none", "run.symbols": 100, "channel.noise_dbm": 28}


def run(source, keys, loss_db=0, seed=None, **options):
    return sp.run(sp.load_scenario(source, keys | {"impairments.excess_loss_db": loss_db}, seed), **options)


def with_settings(monkeypatch, change):
    """Set the radios otherwise than the plan says."""
    settings_of = runs.radio_settings
    monkeypatch.setattr(runs, "radio_settings", lambda plan: change(settings_of(plan)))


def with_converter(monkeypatch, side, **fields):
    def change(settings):
        (converter,) = getattr(settings.front_ends, side)
        front_ends = replace(settings.front_ends, **{side: (replace(converter, **fields),)})
        return replace(settings, front_ends=front_ends)

    with_settings(monkeypatch, change)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "keys", "loss_db"),
    [
        (EXAMPLES / "bench_5800mhz.toml", {"link": "uplink"}, 1),
        (EXAMPLES / "bench_915mhz.toml", {"policy": "time-switching"}, 45),
        (FIRST, PEAKS, 10),
        (FIRST, PEAKS | {"impairments.auto_headroom": True}, 10),
        (FIRST, TRAINED, 10),
    ],
    ids=["a wide tolerance", "distortion sets the SINR", "rare peaks", "more headroom", "a training's luck"],
)
def test_no_scatter_hides_a_loss(source, keys, loss_db):
    correct = run(source, keys)
    assert correct.failures == ()
    assert correct.resolution_db < 0.25
    for stream in correct.subchannels:
        assert abs(stream.measured_snr_db - stream.predicted_snr_db) <= stream.tolerance_db
    for hidden_db in (loss_db, correct.resolution_db):
        assert any(line.startswith("stream") for line in run(source, keys, hidden_db).failures)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"run.symbols": 100}, FAINT, SHORT | {"impairments.receiver": "pilots", "run.symbols": 100}]
)
def test_a_loss_of_the_resolutions_size_is_caught_and_a_tenth_of_it_is_not(keys):
    keys, preset = keys | {"policy": "td-ipt", "rate.fec": "none"}, FIRST
    for seed in range(6):
        resolution_db = run(preset, keys, seed=seed).resolution_db
        verdicts = [run(preset, keys, share * resolution_db, seed).verdict for share in (1, 0.1)]
        assert verdicts == ["fail", "pass"]


@pytest.mark.parametrize(("symbols", "words"), [(4000, None), (100, "of up to"), (1, "of any size")])
def test_a_verdict_that_could_miss_over_a_decibel_says_so(symbols, words):
    result = run(FIRST, FAINT | {"channel.noise_dbm": 24, "run.symbols": symbols})
    assert result.verdict == "pass"
    assert ((result.resolution_db or math.inf) > 1) == bool(words)
    assert [words in line for line in coded("coarse-verdict", result)] == [True] * bool(words)


def test_a_run_without_streams_has_no_resolution():
    result = run(FIRST, {"base_station.power_w": 1e-3, "run.symbols": 10})
    assert result.resolution_db is None
    assert "coarse-verdict" not in codes(result)


@pytest.mark.slow
def test_the_resolution_is_reported(capsys):
    result = run(FIRST, {"run.symbols": 100})
    print_result(result)
    words = f"hidden loss of signal of {math.ceil(100 * result.to_dict()['resolution_db']) / 100:.2f} dB"
    assert words in capsys.readouterr().out
    assert words in page_html(sections_of(result), result)


@pytest.mark.parametrize("side", ["transmitter", "receiver"])
def test_a_converter_that_clips_too_often_fails_by_its_count(side, monkeypatch):
    with_converter(monkeypatch, side, headroom_db=10.5)
    assert "symbols clipped, where at most" in run(FIRST, UNCODED_PEAKS).failures[0]


def test_a_rail_that_an_imbalance_lifts_may_clip_more():
    parts = {"aware": True, "adc_bits": 10, "auto_headroom": False, "iq_gain_db": 3, "iq_side": "receiver"}
    assert run(FIRST, {"impairments": parts, "rate.fec": "none", "run.symbols": 1000}).failures == ()


@pytest.mark.slow
@pytest.mark.parametrize("receiver", ["perfect", "pilots"])
@pytest.mark.parametrize(("bits", "word"), [(8, "below"), (9, None), (10, "above")])
def test_noise_that_the_peaks_would_hide_fails_without_them(bits, word, receiver, monkeypatch):
    parts = {"radio": None, "dac_bits": 9, "receiver": receiver}
    keys = UNCODED_PEAKS | {f"impairments.{key}": value for key, value in parts.items()}
    with_converter(monkeypatch, "transmitter", bits=bits)
    failures = run(FIRST, keys | {"channel.noise_dbm": -50}).failures
    assert ["without the clipped symbols" in line and word in line for line in failures] == [True] * 5 * bool(
        word
    )


@pytest.mark.parametrize("n_before", [0, 700])
def test_a_clip_is_laid_to_its_own_symbol(n_before):
    """A symbol has 80 samples. The frame begins at sample 165.16, after what the leak's training took."""
    clock = stages.Clock(offset_ppm=1000, delay_samples=5, frame_samples=8000, padding=160)
    samples = np.ones(n_before + 8320, np.complex64)
    samples[n_before + np.array([166, 7372, 7453])] = 9, -9j, 9j
    signal = stages.Converter(8, 12)(stages.Signal(samples, 16, clock=clock), None)
    assert signal.with_values(signal.values[n_before:]).clipped_symbols(64) == {0, 89, 91}


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "fails"), [(0.1, True), (1, False), (10, True)])
@pytest.mark.parametrize("preset", [FIRST, "single-uplink-variable"])
def test_a_trained_beam_is_held_to_its_distribution(preset, factor, fails, monkeypatch):
    def change(settings):
        return replace(settings, training=replace(settings.training, power_w=factor * 3e-5))

    with_settings(monkeypatch, change)
    failures = run(preset, TRAINED | {"impairments.training_power_w": 3e-5, "rate.fec": "none"}).failures
    assert bool(failures) == fails
    assert sum("beam's gain" in line for line in failures) == fails * (1 + ("uplink" in preset))


@pytest.mark.slow
def test_whatever_a_training_gives_the_rest_follows_it():
    keys = TRAINED | {"rate.fec": "none", "run.symbols": 100}
    results = [run(FIRST, keys, seed=seed) for seed in range(12)]
    assert [result.failures for result in results] == [()] * 12
    assert np.ptp([10 * math.log10(result.mobiles[0].beam_gain) for result in results]) > 2


def test_an_mcs_that_loses_its_blocks_fails_unless_the_user_asked_for_it(monkeypatch):
    asked = run(FIRST, {"run.symbols": 400, "rate.margin_db": -2})
    assert (asked.verdict, asked.goodput) == ("pass", 0)
    select = link_adaptation.select_scheme
    monkeypatch.setattr(
        link_adaptation, "select_scheme", lambda snr_db, *rest, **keys: select(snr_db + 2, *rest, **keys)
    )
    assert ["code blocks were lost" in line for line in run(FIRST, {"run.symbols": 400}).failures] == [
        True
    ] * 5


@pytest.mark.parametrize(
    ("is_pilots", "measured", "nearest"), [(True, 1, 9.9), (True, 50, 50), (True, 200, 90), (False, 200, 10)]
)
def test_the_pilot_receivers_sinr_is_known_only_within_a_range(is_pilots, measured, nearest):
    """The estimates add a ninth to the noise: 100 / (1 + 1/9) without the leak, and a blur of 1 %."""
    one = np.ones((1, 1))
    added_w = {"tone leakage": 8 * one} | ({"pilot estimates": one} if is_pilots else {"ADC": one})
    reception = Reception(
        signal_w=100 * one, antenna_noise_w=one, processing_noise_w=0 * one, added_w=added_w
    )
    plan = Stub(channel=Stub(impairments=Stub(uses_pilots=is_pilots)))
    assert _nearest_possible_snr(plan, reception, 0, 10, measured) == pytest.approx(nearest, rel=1e-3)

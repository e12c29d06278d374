"""Users' functions in the chain, against the parts that they copy."""

import threading

import numpy as np
import pytest
from scipy.signal import lfilter

import swipt_phy as sp
from tests.coded import coded

SMALL = {"base_station.elements": [2, 4], "mobile.distances_m": [4, 5, 6], "mobile.circuit_power_dbm": -15}
QUIET = {"channel.noise_dbm": -70}
LINKS = {
    "one beam": ("single-downlink-variable", {}, 1),
    "three beams": ("multi-downlink-variable", SMALL, 8),
    "own paths": ("multi-downlink-variable", SMALL | {"channel.scatterers": "array"}, 8),
    "tones": ("multi-uplink-variable", SMALL | QUIET | {"impairments.tone_cancellation": "estimated"}, 4),
}


def short(preset="single-downlink-variable", **keys):
    return sp.load_scenario(preset, {"run.symbols": 100} | keys)


def levels_db(result):
    snrs_db = [stream.measured_snr_db for stream in result.subchannels if stream.measured_snr_db is not None]
    assert snrs_db
    return np.r_[snrs_db, 10 * np.log10([mobile.measured_harvest_w for mobile in result.mobiles])]


def rapp(saturation_w, smoothness=2):
    return lambda x, _: x / (1 + (abs(x) ** 2 / saturation_w) ** smoothness) ** (0.5 / smoothness)


@pytest.mark.parametrize("name", LINKS)
def test_a_copy_of_rapps_amplifier_gives_our_results(name):
    preset, keys, n_rows = LINKS[name]
    plain = short(preset, **keys, **{"mobile.power_margin_db": 3})
    ours = sp.run(sp.load_scenario(plain, {"impairments.pa_backoff_db": 5, "impairments.pa_smoothness": 2}))
    row_w = sum(stream.downlink_power_w for stream in ours.subchannels) / n_rows
    for backoff_db, agrees in ((5, True), (4, False)):
        theirs = sp.run(plain, parts={"amplifier": rapp(row_w * 10 ** (backoff_db / 10))})
        assert (abs(levels_db(theirs) - levels_db(ours)).max() < 0.05) == agrees


@pytest.mark.parametrize("preset", ["single-downlink-variable", "multi-uplink-variable"])
def test_a_copy_of_the_linear_rectenna_gives_our_results(preset):
    plain = short(preset, **{"mobile.power_margin_db": 2, "mobile.circuit_power_dbm": 0})
    ours = sp.run(sp.load_scenario(plain, {"rectenna.model": "linear", "rectenna.efficiency": 0.7}))
    theirs = sp.run(plain, parts={"rectenna": lambda x, _: 0.7 * np.mean(abs(x) ** 2)})
    assert levels_db(theirs) == pytest.approx(levels_db(ours), abs=0.05)
    assert theirs.own_parts == ("rectenna",)
    assert any(
        "rectenna" in line and "dB in harvest" in line for line in coded("plan-ignores-own-parts", theirs)
    )


@pytest.mark.parametrize("name", ["transmitter", "amplifier", "receiver"])
@pytest.mark.parametrize("preset", ["single-downlink-variable", "single-uplink-variable"])
def test_a_part_that_does_nothing_passes(name, preset):
    assert sp.run(short(preset), parts={name: lambda x, _: x}).failures == ()


def test_a_gain_behind_the_adc_leaves_no_leak():
    plain, doubled = (
        sp.run(short("single-uplink-variable"), parts={"receiver": lambda x, _, g=g: g * x}) for g in (1, 2)
    )
    assert levels_db(doubled) == pytest.approx(levels_db(plain), abs=0.01)


@pytest.mark.parametrize("name", ["transmitter", "amplifier", "receiver"])
def test_memory_within_the_prefix_is_equalised_and_memory_beyond_it_is_not(name):
    scenario = short(**{"impairments.receiver": "pilots"})

    def echo(lag_s):
        def part(x, rate_hz):
            return lfilter([1, *[0] * (round(lag_s * rate_hz) - 1), 0.2], 1, x)

        return levels_db(sp.run(scenario, parts={name: part}))[:5]

    plain_db = levels_db(sp.run(scenario))[:5]
    assert abs(echo(2e-7) - plain_db).max() < 2.5
    assert (echo(5e-6) < plain_db - 8).all()


def test_workers_transfers_and_sweeps_take_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("swipt_phy.compute.parallel._SHORT_S", 0)
    scenario, parts = short(**{"run.symbols": 400}), {"amplifier": rapp(20)}
    alone = sp.run(scenario, parts=parts)
    assert sp.run(scenario, parts=parts, workers=2) == alone
    assert not sp.transfer(scenario, bytes(1000), parts=parts).complete
    grid = {"key": "seed", "values": [0], "draws": 1, "level": "waveform", "out": tmp_path}
    row = sp.sweep(scenario, **grid, parts=parts, workers=2).rows[0]
    assert row.measured_spectral_efficiency == pytest.approx(alone.measured_spectral_efficiency)
    for others in ({"amplifier": rapp(30)}, None):
        with pytest.raises(sp.InputError, match="different sweep"):
            sp.sweep(scenario, **grid, parts=others)
    with pytest.raises(sp.InputError, match=r"^parts: your own parts act on samples"):
        sp.sweep(scenario, "seed", [0], parts=parts)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"amplifier": lambda x, _: x[..., 1:]}, "the amplifier must return samples of the shape"),
        ({"receiver": lambda x, _: None}, "the receiver must return .* not NoneType"),
        ({"transmitter": lambda x, _: x * np.nan}, "the transmitter returned NaN"),
        ({"receiver": lambda x, _: 1 / 0}, "the receiver raised ZeroDivisionError"),
        ({"rectenna": lambda x, _: 1.01 * np.mean(abs(x) ** 2)}, "the rectenna returned .*W of DC from"),
        ({"rectenna": lambda x, _: abs(x) ** 2}, "the rectenna must return one number"),
        ({"mixer": abs}, "mixer"),
        ({"amplifier": 3}, "the amplifier must be a function"),
        ([abs], "must be written"),
    ],
)
def test_a_fault_names_its_part(parts, words):
    with pytest.raises(sp.InputError, match=f"^parts: .*{words}"):
        sp.run(short(), parts=parts)


def test_what_cannot_reach_a_part_or_a_worker_is_refused():
    lock = threading.Lock()
    with pytest.raises(sp.InputError, match="receiver cannot be sent to workers"):
        sp.run(short(), parts={"receiver": lambda x, _: lock and x}, workers=2)
    with pytest.raises(sp.InputError, match="up to 256"):
        sp.run(short("multi-downlink-variable"), parts={"amplifier": lambda x, _: x})


@pytest.mark.parametrize(
    "keys",
    [{}, {"link": "uplink"}, {"link": "uplink", "policy": "time-switching", "mobile.circuit_power_dbm": 20}],
)
def test_on_frame_shows_every_frame_in_order(keys):
    scenario, seen = sp.load_scenario({}, {"run.symbols": 300} | keys), []
    result = sp.run(scenario, keep_samples=True, on_frame=lambda *frame: seen.append(frame))
    assert [number for number, _ in seen] == list(range(max(len(seen), 3)))
    assert seen[0][1].keys() == result.stages.keys()
    assert all(np.array_equal(samples, result.stages[name]) for name, samples in seen[0][1].items())
    k = next(k for k, stream in enumerate(result.subchannels) if stream.measured_snr_db is not None)
    sent, received = (
        np.concatenate([stages.get(f"stream{k}/{end}", []) for _, stages in seen])
        for end in ("sent", "received")
    )
    assert sent.size == result.subchannels[k].bits / np.log2(result.subchannels[k].qam)
    snr_db = -10 * np.log10(np.mean(abs(received - sent) ** 2))
    assert snr_db == pytest.approx(result.subchannels[k].measured_snr_db, abs=0.1)
    assert result.goodput == sp.run(scenario).goodput


@pytest.mark.parametrize("policy", ["optimal", "time-switching"])
def test_amplifiers_that_differ_always_get_every_element(policy):
    preset, keys, _ = LINKS["tones"]
    n_rows = set()

    def uneven(x, _):
        n_rows.add(len(x))
        return np.linspace(0.9, 1, len(x))[:, None] * x

    sp.run(short(preset, **keys, policy=policy), parts={"amplifier": uneven})
    assert n_rows == {8 if policy == "time-switching" else 4}

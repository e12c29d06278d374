import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy
from swipt_phy import PRESETS, InputError, plots
from swipt_phy.channel.beams import steered_beams
from swipt_phy.scenario.geometry import geometry_of
from swipt_phy.study.budget import budget
from swipt_phy.study.sweep.sweeping import sweep
from tests.report.reading import QUICK, preset_run, quick_run

OF_A_RUN = [
    name
    for name in plots.__all__
    if name not in ("budget", "cdf", "outage", "rate_energy", "sweep", "timeline", "write_report")
]
CASES = {
    "one sub-channel": ("single-downlink-fixed", {"channel.subchannels": 1}),
    "190 tones": (
        "single-uplink-variable",
        {"channel.subchannels": 190, "policy": "equal", "run.symbols": 5},
    ),
    "time division": ("multi-downlink-fixed", {"policy": "td-ipt"}),
    "time-division uplink": ("multi-uplink-variable", {"policy": "td-ipt"}),
    "infeasible": ("multi-uplink-fixed", {"policy": "optimal", "mobile.circuit_power_w": 9}),
    "mobile falls short": (
        "single-uplink-variable",
        {"rectenna.model": "linear", "rectenna.efficiency": 0.01},
    ),
    "one symbol": ("single-downlink-variable", {"run.symbols": 1, "channel.noise_dbm": 35}),
}


def axes():
    return Figure().add_subplot()


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_every_plot_copes_and_returns_its_axes(case):
    result = quick_run(*CASES[case])
    for name in OF_A_RUN:
        ax = axes()
        assert getattr(plots, name)(ax, result) is ax
        assert ax.get_xlabel()
        assert ax.has_data() or ax.texts
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()


def test_gaps_and_error_bars_are_the_results():
    result = preset_run("single-downlink-variable")
    points, _, (bars,) = plots.snr_gap(axes(), result).containers[0]
    gaps_db = [s.measured_snr_db - s.predicted_snr_db for s in result.subchannels]
    np.testing.assert_allclose(points.get_ydata(), gaps_db)
    lengths_db = [top[1] - bottom[1] for bottom, top in bars.get_segments()]
    np.testing.assert_allclose(lengths_db, [2 * s.tolerance_db for s in result.subchannels])


def test_a_stream_that_fails_looks_different():
    result = quick_run("single-uplink-variable", {"impairments.excess_loss_db": 3})
    (failed,) = plots.snr_gap(axes(), result).containers
    assert failed.get_label() == "outside tolerance"
    np.testing.assert_allclose(failed[0].get_ydata(), -3, atol=0.5)


def test_an_allocation_is_drawn_in_its_unit_without_a_run():
    result = swipt_phy.allocate("multi-uplink-variable")
    ax = plots.allocation(axes(), result, "mobiles")
    assert ax.get_ylabel().endswith("(mW)")
    heights = [bar.get_height() for bar in ax.patches]
    np.testing.assert_allclose(heights, [1e3 * s.uplink_power_w for s in result.subchannels])


@pytest.mark.parametrize(("preset", "label"), [(PRESETS[0], "data sent"), (PRESETS[2], "power tones sent")])
def test_the_spectrum_integrates_to_the_power_sent(preset, label):
    megahertz, dbm_per_hz = line(plots.spectrum(axes(), preset_run(preset)), label).get_data()
    power_w = np.sum(10 ** (dbm_per_hz / 10 - 3)) * (megahertz[1] - megahertz[0]) * 1e6
    assert power_w == pytest.approx(20, rel=0.02)


def test_the_spectrum_has_the_lowest_subchannel_on_the_left():
    result = quick_run(PRESETS[0], allocation=swipt_phy.Allocation(downlink_power_w=[20, 0, 0, 0, 0]))
    megahertz, levels = line(plots.spectrum(axes(), result, ["transmit"]), "transmit").get_data()
    occupied = megahertz[levels > levels.max() - 6]
    np.testing.assert_allclose([occupied.min(), occupied.max()], np.array([-95, -58]) * 20 / 256, atol=0.08)


@pytest.mark.parametrize("max_qam", [4, 256, 65536])
def test_a_folded_constellation_has_the_spread_of_its_snr(max_qam):
    noise_dbm = {4: -5, 256: -25, 65536: -50}[max_qam]
    result = quick_run(PRESETS[0], {"rate.max_qam": max_qam, "channel.noise_dbm": noise_dbm})
    stream = result.subchannels[2]
    assert stream.qam == max_qam
    right, wrong, _ = plots.constellation(axes(), result, 2, folded=True).lines
    offsets = np.concatenate([right.get_xydata(), wrong.get_xydata()])
    spacing_squared = 6 / (max_qam - 1)
    snr_db = -10 * np.log10(2 * np.mean(offsets**2) * spacing_squared)
    assert snr_db == pytest.approx(stream.predicted_snr_db, abs=0.3)
    assert (abs(wrong.get_xydata()).max(axis=1, initial=0) > 0.499).all()


@pytest.mark.parametrize(
    "changes",
    [{}, {"impairments.beam": "plane", "impairments.pointing_error_deg": 1, "mobile.distances_m": 20}],
)
def test_the_beam_pattern_is_the_sum_over_all_elements(changes):
    result = swipt_phy.allocate(swipt_phy.load_scenario(PRESETS[0], {"mobile.angles_deg": 31} | changes))
    scenario = result.scenario
    array, weights = geometry_of(scenario).sites.array, steered_beams(scenario).weights[0]
    angles_deg, levels_db = line(plots.beam_pattern(axes(), result), "mobile 0").get_data()
    distance_m = scenario.mobile.distances_m[0]
    sums = [abs(array.spherical_response(distance_m, angle) @ weights) / 39 for angle in angles_deg[::3]]
    np.testing.assert_allclose(10 ** (levels_db[::3] / 20), sums, atol=1e-3)
    assert angles_deg[levels_db.argmax()] == pytest.approx(31, abs=3 if changes else 1e-9)


def test_a_trained_beam_is_drawn_with_the_gain_that_it_got():
    keys = {"beam": "trained", "training_power_w": 1e-4, "training_symbols": 1}
    scenario = {"base_station": {"elements": [1, 16]}, "mobile": {"distances_m": 50}, "impairments": keys}
    result = swipt_phy.run(scenario | {"run": {"symbols": 1}})
    snr = 10 ** (result.mobiles[0].training_snr_db / 10)
    for each, gain in (
        (result, result.mobiles[0].beam_gain),
        (swipt_phy.allocate(scenario), (snr + 1 / 16) / (snr + 1)),
    ):
        angles_deg, levels_db = line(plots.beam_pattern(axes(), each), "mobile 0").get_data()
        assert 0.8 > 10 ** (levels_db[angles_deg == 0] / 10) == pytest.approx(gain)
        # Unit-norm weights on a half-wavelength line have a mean gain of 1 / M over the sine of the angle.
        mean = np.trapezoid(10 ** (levels_db / 10), np.sin(np.radians(angles_deg))) / 2
        assert mean == pytest.approx(1 / 16, rel=0.01)


def test_the_spectrum_of_tones_with_spurs_stops_above_rounding_error():
    keys = {"impairments.dac_bits": 12, "policy": "td-ipt", "run.symbols": 10}
    ax = plots.spectrum(axes(), quick_run("single-uplink-variable", keys), ["tones/transmit"])
    bottom_db, top_db = ax.get_ylim()
    assert 60 < top_db - bottom_db < 140


def test_goodput_lies_under_the_limit_that_is_drawn():
    result = preset_run("single-downlink-variable")
    ax = plots.goodput(axes(), result)
    snrs_db, goodputs = line(ax, "stream").get_data()
    limits = np.interp(snrs_db, *ax.lines[0].get_data())
    np.testing.assert_allclose(limits, np.log2(1 + 10 ** (snrs_db / 10)), rtol=1e-4)
    assert list(goodputs) == [s.goodput for s in result.subchannels]
    assert (goodputs < limits).all()


@pytest.mark.parametrize("name", ["spectrum", "constellation"])
def test_plots_of_samples_say_how_to_keep_them(name):
    with pytest.raises(InputError, match="keep_samples=True"):
        getattr(plots, name)(axes(), quick_run(PRESETS[0], keep_samples=False))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ax, run: plots.snr(ax, swipt_phy.allocate(PRESETS[0])), "RunResult, not AllocationResult"),
        (lambda ax, run: plots.sweep(ax, run), "SweepResult, not RunResult"),
        (lambda ax, run: plots.allocation(ax, run, "mobiles"), "mobiles send nothing"),
        (lambda ax, run: plots.allocation(ax, run, "tones"), "sender: must be"),
        (lambda ax, run: plots.constellation(ax, run, 9), r"choose from \[0, 1, 2, 3, 4\]"),
        (lambda ax, run: plots.spectrum(ax, run, ["transmitt"]), "did you mean transmit"),
    ],
)
def test_a_wrong_argument_is_named(draw, message):
    with pytest.raises(InputError, match=message):
        draw(axes(), preset_run(PRESETS[0]))


def test_measured_gains_have_no_beam():
    result = swipt_phy.allocate({"channel": {"downlink_gains": [0.01]}})
    with pytest.raises(InputError, match="no geometry"):
        plots.beam_pattern(axes(), result)


def test_studies_are_drawn_the_same_way():
    swept = sweep(PRESETS[0], "mobile.circuit_power_dbm", [0, 10], draws=4)
    rates = plots.sweep(axes(), swept).lines[0].get_ydata()
    assert list(rates) == [row.spectral_efficiency for row in swept.rows]
    costs = budget(swipt_phy.load_scenario(PRESETS[0], QUICK | {"impairments.dac_bits": 6}))
    assert plots.budget(axes(), costs).patches[0].get_width() == costs.effects[0].snr_loss_db


@pytest.mark.parametrize("name", ["snr_gap", "snr"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_shared_axis_holds_the_points_of_both_plots(name, order):
    preset = "single-downlink-variable"
    results = [preset_run(preset), quick_run(preset, {"impairments.adc_bits": 3})][::order]
    panels = Figure().subplots(1, 2, sharey=True)
    for ax, result in zip(panels, results, strict=True):
        getattr(plots, name)(ax, result)
    low, high = panels[0].get_ylim()
    assert {result.verdict for result in results} == {"pass", "fail"}
    assert all(low < ax.dataLim.y0 < ax.dataLim.y1 < high for ax in panels)


def test_losses_are_labelled_as_shares():
    ax = plots.losses(axes(), swipt_phy.allocate({"impairments": {"aware": True, "dac_bits": 8}}))
    assert "shares of the total loss" in " ".join(ax.get_legend().get_title().get_text().split())

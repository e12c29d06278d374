"""Every public plot in one column of a paper, judged by what is rendered."""

import functools
import itertools
import re

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy import plots
from swipt_phy.inputs import Settings
from swipt_phy.report.terminal import print_result
from swipt_phy.report.view.keys import name_and_unit, point_in_words
from tests.report.reading import quick_run
from tests.report.shared_links import shared_run

SIZE_IN = (3.5, 2.6)
IMPAIRED = {
    "impairments.aware": True,
    "impairments.dac_bits": 8,
    "impairments.adc_bits": 8,
    "impairments.pa_backoff_db": 6,
    "impairments.iq_gain_db": 0.2,
    "impairments.phase_noise_linewidth_hz": 10,
}
PRESET = "multi-downlink-variable"
SHORT = {"run": {"symbols": 20}}
POLICIES = ["paper", "optimal", "equal", "td-ipt", "time-switching"]
RESULTS = {
    "impaired": lambda: quick_run(PRESET, IMPAIRED),
    "divided": lambda: quick_run("multi-uplink-variable", {"policy": "td-ipt"}),
    "shared": lambda: shared_run("roles, in turns"),
    "policies": lambda: sp.sweep(
        PRESET, "mobile.circuit_power_w", [1e-5, 2e-5], policies=POLICIES, draws=3, keep_draws=True
    ),
    "fading": lambda: sp.sweep(
        "multi-downlink-fixed",
        "mobile.circuit_power_dbm",
        [10, 15, 20],
        policies="paper,equal",
        draws=50,
        keep_draws=True,
    ),
    "grid": lambda: sp.sweep(
        "single-downlink-variable",
        {"channel.noise_before_splitter": [0.1, 0.3, 0.5, 0.9], "mobile.distances_m": [50, 100, 150]},
        draws=3,
    ),
    "family": lambda: sp.sweep(
        "single-downlink-variable",
        {"base_station.power_w": range(1, 10), "mobile.distances_m": range(50, 130, 10)},
        policies=["paper", "equal"],
        draws=3,
    ),
    "measured": lambda: sp.sweep(SHORT, "channel.carrier_hz", [2.4e9, 5.8e9], draws=1, level="waveform"),
    "region": lambda: sp.rate_energy("single-downlink-variable", policies=["paper", "time-switching"]),
    "budget": lambda: sp.budget(sp.load_scenario(SHORT, IMPAIRED | {"impairments.aware": False})),
    "one in time": lambda: sp.timeline("single-downlink-variable", 0.3),
    "five in time": lambda: sp.timeline(PRESET, 0.3),
}
OF_A_RUN = (
    "allocation beam_pattern channel_gains constellation goodput losses power_flow snr snr_gap spectrum"
)
# A plot, its result, and its further arguments.
CASES = [
    *itertools.product(OF_A_RUN.split(), ["impaired", "divided", "shared"]),
    *itertools.product(["sweep"], ["policies", "grid", "family", "measured"], ["rate", "harvest"]),
    ("power_map", "impaired"),
    ("power_map", "shared"),
    *itertools.product(["outage"], ["fading", "family", "measured"]),
    *itertools.product(["cdf"], ["policies", "fading"], ["harvest_w", "snr_db", "spectral_efficiency"]),
    ("rate_energy", "region"),
    *itertools.product(["budget"], ["budget"], ["snr", "harvest", "goodput"]),
    *itertools.product(["timeline"], ["one in time", "five in time"], ["voltage", "on", "data"]),
]


@functools.cache
def result_of(name):
    return RESULTS[name]()


def drawn(plot, result, *arguments, layout="constrained"):
    figure = Figure(figsize=SIZE_IN, layout=layout)
    canvas = FigureCanvasAgg(figure)
    ax = getattr(plots, plot)(figure.subplots(), result_of(result), *arguments)
    canvas.draw()
    return ax


def test_the_cases_hold_every_public_plot():
    assert {case[0] for case in CASES} == set(plots.__all__) - {"write_report"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")  # of a layout that gives up
@pytest.mark.parametrize("layout", ["constrained", "tight"])
@pytest.mark.parametrize("case", CASES, ids=", ".join)
def test_all_text_lies_on_the_page_and_apart(case, layout):
    ax = drawn(*case, layout=layout)
    texts = [text for text in (ax.title, ax.xaxis.label, ax.yaxis.label) if text.get_text()]
    framing = [*texts, *filter(None, [ax.get_legend()])]
    page = ax.figure.bbox.padded(1)
    for artist in (*framing, *ax.texts):
        box = artist.get_window_extent()
        assert page.contains(*box.min), artist
        assert page.contains(*box.max), artist
    for first, second in itertools.combinations(framing, 2):
        assert not first.get_window_extent().overlaps(second.get_window_extent()), (first, second)
    ticks = zip(ax.get_xticks(), ax.get_xticklabels(), strict=True)
    low, high = ax.get_xlim()
    tick_boxes = [label.get_window_extent() for x, label in ticks if low <= x <= high]
    assert not any(first.overlaps(second) for first, second in itertools.pairwise(tick_boxes))
    assert ax.get_position().width > 0.3
    assert ax.get_position().height > 0.3
    assert not re.search(r"_|\w\.\w", ax.get_xlabel() + ax.get_ylabel())


def test_every_key_reads_as_words():
    sections = [(name, section) for name, section in sp.load_scenario() if isinstance(section, Settings)]
    for section_name, section in sections:
        for key, _ in section:
            name, unit = name_and_unit(f"{section_name}.{key}")
            assert re.fullmatch(r"[A-Z][A-Za-z -]+", name)
            assert unit or not re.search(r"_(\w|db\w?|hz|deg|m2)$", key)
    assert name_and_unit("mobile.speed_m_per_s") == ("Speed", "m/s")
    assert point_in_words({"channel.noise_w": 2e-9, "impairments.dac_bits": 8}) == (
        "Noise power: 2 nW, DAC resolution: 8 bit"
    )


def test_a_swept_key_takes_a_prefix_but_its_data_stay():
    ax = drawn("sweep", "measured")
    assert ax.get_xlabel() == "Carrier frequency (GHz)"
    assert ax.xaxis.get_major_formatter()(2.4e9) == "2.4"
    assert list(ax.lines[0].get_xdata()) == [2.4e9, 5.8e9]


def test_a_small_harvest_takes_a_prefix():
    ax = drawn("sweep", "policies", "harvest")
    assert ax.get_ylabel().endswith("(µW)")
    row = result_of("policies").curve("paper")[0]
    assert ax.lines[0].get_ydata()[0] * 1e-6 == pytest.approx(row.harvest_w)


def test_a_mobile_is_on_or_off():
    ax = drawn("timeline", "one in time", "on")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["off", "on"]
    assert list(ax.get_yticks()) == pytest.approx([0, ax.dataLim.y1])


def test_tables_and_messages_scale_their_units(capsys):
    scenario = {"channel": {"downlink_gains": [6.2e-16]}, "mobile": {"circuit_power_w": 2e-12}}
    result = sp.allocate(scenario, allocation=sp.Allocation(downlink_power_w=[10]))
    print_result(result)
    text = capsys.readouterr().out
    assert "6.2 fW" in text
    assert not re.search(r"\de-\d", text)
    assert any("the 2 pW that it needs" in warning for warning in result.warnings)

import io
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy import plots

PRESET, KEY = "single-downlink-variable", "mobile.circuit_power_dbm"


def drawn(result, quantity="rate"):
    ax = plots.sweep(Figure().add_subplot(), result, quantity)
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax, [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("quantity", "name", "scale"),
    [("rate", "spectral_efficiency", 1), ("harvest", "harvest_w", 1e3), ("snr", "snr_db", 1)],
)
def test_two_keys_make_a_family_along_the_numeric_one(quantity, name, scale):
    result = sp.sweep(PRESET, {"link": ["downlink", "uplink"], KEY: [10, 0]}, draws=3)
    ax, labels = drawn(result, quantity)
    assert (ax.get_xlabel(), labels) == (
        "Circuit power (dBm)",
        ["Policy: paper", "Link direction: downlink", "Link direction: uplink"],
    )
    for line, link in zip(ax.lines, ("downlink", "uplink"), strict=True):
        rows = result.curve("paper", {"link": link})[::-1]
        assert line.get_xydata().tolist() == [[row.point[KEY], scale * getattr(row, name)] for row in rows]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_choices_alone_are_named_along_the_axis():
    ax, _ = drawn(sp.sweep(PRESET, "coding", ["variable", "fixed"], draws=2))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["variable", "fixed"]


def test_a_function_keeps_its_name_and_shows_where_it_broke_the_budget():
    def mine(*draw):
        return sp.Allocation(downlink_power_w=2)

    mine.__name__ = r"_$\mine$"
    ax, labels = drawn(sp.sweep(PRESET, "base_station.power_w", [5, 10], policies=[mine], draws=2))
    assert labels == [mine.__name__, "Plans over the budget"]
    assert ax.lines[-1].get_xydata().tolist() == [[5, 0]]


@pytest.mark.slow
def test_a_waterfall_is_logarithmic_and_leaves_out_points_without_errors():
    fixed = sp.load_scenario(PRESET, {"rate.qam": 16, "rate.code_rate": 0.5, "run.symbols": 20})
    result = sp.sweep(fixed, "channel.noise_dbm", [-60, 10], draws=2, level="waveform")
    for quantity, rate in (("ber", result.rows[1].bit_error_rate), ("bler", result.rows[1].block_error_rate)):
        ax, _ = drawn(result, quantity)
        assert ax.get_yscale() == "log"
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), [np.nan, rate])
        assert list(ax.lines[0].get_xdata()) == [row.snr_db for row in result.rows]
        assert "SNR" in ax.get_xlabel()
        assert ax.get_ylim()[1] > 1.2 * rate
    clean, _ = drawn(sp.sweep(fixed, "channel.noise_dbm", [-60], draws=1, level="waveform"), "bler")
    assert clean.texts[0].get_text() == "No errors were counted"
    with pytest.raises(sp.InputError, match="waveform"):
        drawn(sp.sweep(fixed, KEY, [0], draws=1), "bler")


def test_long_labels_along_the_axis_do_not_overprint():
    figure = sp.sweep(PRESET, "channel.noise_dbm", [-65, -63], draws=1).plot()
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))

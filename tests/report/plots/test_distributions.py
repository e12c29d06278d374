"""What the plots of outage and of a CDF draw."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy.report.terminal import print_result


@pytest.fixture(scope="module")
def result():
    powers_dbm = [-20, 15, 20]
    return sp.sweep(
        "multi-downlink-fixed", "mobile.circuit_power_dbm", powers_dbm, draws=1000, keep_draws=True
    )


def test_outage_is_on_a_logarithmic_axis_without_its_zeros(result, capsys):
    ax = sp.plots.outage(Figure().subplots(), result)
    assert ax.get_yscale() == "log"
    assert result.rows[0].outage == 0
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [np.nan, *(row.outage for row in result.rows[1:])])
    print_result(result)
    assert f"{result.rows[2].outage:.4g}" in capsys.readouterr().out


def test_a_cdf_counts_mobiles_without_an_snr_as_lowest(result):
    ax = sp.plots.cdf(Figure().subplots(), result, "snr_db")
    for row, line in zip(result.rows, ax.lines, strict=True):
        assert line.get_ydata()[[0, -1]] == pytest.approx([row.outage, 1])


def test_a_cdf_gives_the_share_of_values_up_to_each_x():
    result = sp.sweep("multi-downlink-variable", "seed", [1], policies="equal", draws=2000, keep_draws=True)
    xs, shares = sp.plots.cdf(Figure().subplots(), result, "spectral_efficiency").lines[0].get_data()
    rates = result.per_draw["spectral_efficiency"]
    assert shares[xs > 0] == pytest.approx([np.mean(rates <= x) for x in xs[xs > 0]])


def test_a_cdf_needs_kept_draws_and_one_of_their_columns(result):
    with pytest.raises(sp.InputError, match=r"'measured_snr_db' is not one of .*harvest_w"):
        sp.plots.cdf(Figure().subplots(), result, "measured_snr_db")
    with pytest.raises(sp.InputError, match="keep_draws=True"):
        sp.plots.cdf(Figure().subplots(), sp.sweep("multi-downlink-fixed", "seed", [1], draws=1), "snr_db")

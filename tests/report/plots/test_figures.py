import base64
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import swipt_phy as sp
from swipt_phy.report.plots.figures import _FIGURES

SHORT = sp.load_scenario("single-downlink-fixed", {"run.symbols": 20})
FIXED = sp.load_scenario(SHORT, {"coding": "variable", "rate.qam": 16, "rate.code_rate": 0.5})


def bench(folder):
    exported = sp.export(SHORT, "usrp-b210", folder / "export")
    sent = exported.recordings[0].meta_path
    emulated = sp.emulate(sent, folder / "capture.sigmf-meta")
    return [(exported, "SNR"), (emulated, "Power"), (sp.receive(emulated.meta_path, sent), "PSD")]


CASES = {
    "allocate": lambda _: [(sp.allocate("multi-uplink-variable"), "Mobile power")],
    "run": lambda _: [(sp.run(SHORT), "SNR"), (sp.transfer(SHORT, b"data"), "SNR")],
    "sweep": lambda _: [(sp.sweep(SHORT, "mobile.circuit_power_dbm", [0, 10], draws=3), "harvest")],
    "budget": lambda _: [(sp.budget(sp.load_scenario(SHORT, {"impairments.dac_bits": 8})), "SNR loss")],
    "harvest": lambda _: [(sp.harvest(np.full(8, level), 1e6, "linear"), "Power") for level in (0.1, 0)],
    "timeline": lambda _: [(sp.timeline("multi-downlink-variable", 0.2), "Voltage")],
    "bench": bench,
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_result_plots_itself_and_a_notebook_shows_it(case, tmp_path):
    for result, label in CASES[case](tmp_path):
        figure = result.plot()
        assert isinstance(figure, Figure)
        assert any(label in ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes)
        assert all(ax.has_data() for ax in figure.axes)
        (png,) = re.findall("base64,([^']*)'>.*<table>", result._repr_html_())
        assert base64.b64decode(png).startswith(b"\x89PNG")


def test_every_public_result_has_a_figure():
    assert {getattr(sp, name) for name in sp.__all__ if name.endswith("Result")} <= set(_FIGURES)


def test_what_has_no_plot_says_so_and_still_shows_its_tables():
    row = sp.allocate(SHORT).mobiles[0]
    for record, cause in ((row, "has no plot"), (sp.timeline(SHORT, 0.1, traces=False), "traces=True")):
        with pytest.raises(sp.InputError, match=cause):
            record.plot()
        assert re.fullmatch("((?!<img).)*<table>.*", record._repr_html_())


def test_a_waterfall_keeps_a_key_that_does_not_move_the_snr():
    result = sp.sweep(FIXED, "rate.code_rate", [0.5, 0.75], draws=1, level="waveform")
    assert {ax.get_xlabel() for ax in result.plot().axes} == {"Code rate"}


def test_a_scenario_shows_its_changed_keys_first():
    table, sections = sp.load_scenario(SHORT, {"impairments.dac_bits": 7})._repr_html_().split("</table>", 1)
    assert re.search("impairments.dac_bits</th><td[^>]*>7<", table)
    assert "carrier_hz" not in table
    assert "carrier_hz" in sections

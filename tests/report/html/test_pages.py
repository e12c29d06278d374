import dataclasses
import re
import runpy

import pytest

import swipt_phy
from swipt_phy import Allocation, InputError, plots
from tests.report.reading import Page, decoded, preset_run, quick_run

AWKWARD = '</pre><b id="mine">R&D $\\frac{$ é'
SECTIONS = [
    "Predicted and measured SNR",
    "Power allocation",
    "Link budget",
    "Where each watt went",
    "Spectrum",
    "Constellations",
    "Beam pattern",
    "Goodput against Shannon",
    "Scenario and seed",
]


@pytest.fixture
def page_of(tmp_path):
    def write(result):
        plots.write_report(result, tmp_path / "page.html")
        page = Page(tmp_path / "page.html")
        page.assert_self_contained()
        return page

    return write


@pytest.mark.slow
def test_the_verdict_comes_first_and_then_the_evidence(page_of):
    result = preset_run("multi-uplink-variable")
    page = page_of(result)
    assert page.text.startswith("PASS multi-user uplink, variable rate, policy paper, seed 0")
    places = [page.text.index(heading) for heading in SECTIONS]
    assert places == sorted(places)
    assert len(page.all("img")) == 11
    stream = result.subchannels[0]
    assert f"{stream.predicted_snr_db:.2f} {stream.measured_snr_db:.2f}" in page.text


@pytest.mark.slow
def test_the_pages_scenario_repeats_the_run_without_the_files_that_it_named(page_of, tmp_path):
    (gains := tmp_path / "gains.csv").write_text("downlink_gain_db\n-21.3\n-24.7\n-30.1\n")
    changes = {"channel.gains_file": str(gains), "seed": 2**62 + 1, "mobile.circuit_power_dbm": 7.3}
    result = quick_run("single-downlink-variable", changes | {"waveform.description": AWKWARD})
    gains.unlink()
    page = page_of(result)
    (toml,), (link,) = page.blocks["toml"], page.all("a")
    assert decoded(link["href"]).decode() == toml
    (tmp_path / "again.toml").write_text(toml, "utf-8")
    assert swipt_phy.run(tmp_path / "again.toml").to_dict() == result.to_dict()
    assert AWKWARD in page.text
    assert "no geometry" in page.text


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["multi-downlink-variable", "multi-uplink-variable"])
def test_an_own_allocation_is_declared_and_its_script_repeats_it(preset, page_of, tmp_path, monkeypatch):
    own = Allocation(downlink_power_w=[7, 6, 6.5, 0.5, 0])
    result = quick_run(preset, allocation=own, keep_samples=False)
    page = page_of(result)
    assert "alone does not repeat it" in page.text
    assert "keep_samples=True" in page.text
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scenario.toml").write_text(*page.blocks["toml"])
    (tmp_path / "again.py").write_text(*page.blocks["python"])
    assert runpy.run_path("again.py")["result"].to_dict() == result.to_dict()


@pytest.mark.slow
def test_every_failure_is_listed_as_text(page_of):
    result = quick_run("multi-downlink-variable", {"impairments.excess_loss_db": 2}, keep_samples=False)
    result = dataclasses.replace(result, failures=(*result.failures, AWKWARD))
    page = page_of(result)
    assert page.text.startswith("FAIL")
    assert len(result.failures) > 8
    assert all(page.text.index(failure) < page.text.index(SECTIONS[0]) for failure in result.failures)
    assert {"id": "mine"} not in page.all("b")


@pytest.mark.slow
def test_an_infeasible_link_does_not_look_like_a_success(page_of):
    page = page_of(quick_run("single-downlink-fixed", {"mobile.circuit_power_w": 1}))
    assert page.all("header") == [{"class": "mixed"}]
    assert "carries no data. Infeasible: serving even one stream needs" in page.text


@pytest.mark.slow
def test_190_streams_of_filler(page_of):
    changes = {"channel.subchannels": 190, "run.symbols": 4, "rate.fec": "ldpc", "channel.noise_dbm": -10}
    page = page_of(quick_run("single-downlink-variable", changes | {"policy": "equal"}))
    assert "they carry filler" in page.text
    assert "Streams: 190 rows" in page.text
    assert "for 5 of the 190 streams" in page.text


def test_other_results_have_no_page(tmp_path):
    for result in ([], swipt_phy.allocate("single-uplink-fixed")):
        with pytest.raises(InputError, match="a report needs"):
            plots.write_report(result, tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_notebook_shows_the_verdict_first_and_text_as_text():
    result = dataclasses.replace(preset_run("single-downlink-fixed"), verdict="fail", failures=("a <i> & b",))
    shown = Page(result._repr_html_())
    assert shown.text.startswith("RunResult: FAIL a <i> & b")
    assert f"measured_snr_db {result.subchannels[0].measured_snr_db:.5g}" in shown.text
    assert "uplink_power_w" not in shown.text


@pytest.mark.slow
def test_a_notebook_shows_only_the_start_of_a_long_table():
    result = swipt_phy.allocate({"channel": {"subchannels": 1000}})
    assert "and 950 more" in result._repr_html_()
    assert len(re.sub("<img[^>]*>", "", result._repr_html_())) < 20_000

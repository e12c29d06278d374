"""The option --report of run, validate and receive."""

import json
import re

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import swipt_phy
from swipt_phy import InputError, export
from swipt_phy.cli import link, receive
from swipt_phy.iq import open_capture
from swipt_phy.link import runs
from tests.report.reading import Page

QUICK = ("--set", "run.symbols=20", "--set", "rate.fec=none")
APP = typer.Typer()
for command in (link.run, link.validate, receive.receive):
    APP.command()(command)


def swipt(*arguments):
    return CliRunner().invoke(APP, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.mark.slow
def test_json_stays_one_document_and_a_report_replaces_its_like(tmp_path):
    path, pages = tmp_path / "new folder" / "é.HTML", []
    for _ in range(2):
        done = swipt("run", "single-downlink-fixed", *QUICK, "--json", "--report", path)
        pages.append(path.read_bytes())
    assert done.exit_code == 0
    assert done.stdout == swipt("run", "single-downlink-fixed", *QUICK, "--json").stdout
    assert json.loads(done.stdout)["verdict"] == "pass"
    assert str(path) in done.stderr
    assert pages[0] == pages[1]
    assert "keep_samples" not in Page(path).text


@pytest.mark.slow
def test_validate_reports_every_preset_even_when_they_fail(tmp_path, monkeypatch):
    # Each takes a second to draw.
    presets = ["single-uplink-fixed", "multi-downlink-fixed"]
    monkeypatch.setattr("swipt_phy.scenario.PRESETS", presets)
    path = tmp_path / "all.html"
    done = swipt("validate", *QUICK, "--set", "impairments.excess_loss_db=3", "--report", path)
    page = Page(path)
    page.assert_self_contained()
    assert done.exit_code == 1
    assert page.text.startswith("FAIL 0 of 2 configurations pass")
    targets = [link["href"][1:] for link in page.all("a") if link["href"].startswith("#")]
    assert targets == [article["id"] for article in page.all("article")]
    named = ["-".join(re.findall(r'(?:users|link|coding) = "(\w+)"', toml)) for toml in page.blocks["toml"]]
    assert named == presets


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("notes.txt", "must end in .html"),
        ("scenario.html", "already uses"),
        ("alias.html", "already uses"),
        ("gains.html", "is not a report"),
        ("folder.html", "is not a report"),
        ("gains.html/page.html", "cannot be written"),
        ("x" * 300 + ".html", "cannot be written"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_path_is_refused_before_the_run(name, message, tmp_path, monkeypatch):
    inputs = {
        "scenario.html": '[channel]\ngains_file = "gains.html"\n',
        "gains.html": "downlink_gain\n0.01\n",
    }
    for file, text in inputs.items():
        (tmp_path / file).write_text(text)
    (tmp_path / "alias.html").symlink_to("scenario.html")
    (tmp_path / "folder.html").mkdir()
    monkeypatch.setattr(runs, "run", lambda *_, **__: pytest.fail("the simulation started"))
    with pytest.raises(InputError, match=f"^--report: .*{message}"):
        swipt("run", tmp_path / "scenario.html", "--report", tmp_path / name)
    assert {file: (tmp_path / file).read_text() for file in inputs} == inputs


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    scenario = swipt_phy.load_scenario(
        "single-downlink-fixed", {"rate.snr_threshold_db": 12, "run.symbols": 100}
    )
    payload = np.random.default_rng(0).bytes(15_000)
    return export(scenario, "hackrf", tmp_path_factory.mktemp("export"), payload=payload).recordings[0]


def received(recording, folder, change, name="capture.cf32", *options):
    samples = np.concatenate(list(open_capture(recording.meta_path).blocks(2**20)))
    samples = change(np.pad(samples[: recording.loop_samples], 600))
    noise = 1e-3 * np.random.default_rng(1).standard_normal(2 * samples.size).view(np.complex128)
    (samples + noise).astype(np.complex64).tofile(folder / name)
    files = ("--reference", recording.meta_path, "--report", folder / "page.html", *options)
    done = swipt("receive", folder / name, *files, "--sample-rate", 20e6, "--json")
    page = Page(folder / "page.html")
    page.assert_self_contained()
    return done.exit_code, json.loads(done.stdout), page


@pytest.mark.slow
def test_a_capture_shows_offsets_streams_and_warnings(recording, tmp_path):
    def mistuned_and_inverted(samples):
        return (samples * np.exp(2j * np.pi * 1e-3 * np.arange(samples.size))).conj()

    name = "<i>$a_$ & b.cf32"
    status, result, page = received(recording, tmp_path, mistuned_and_inverted, name)
    assert status == 0
    assert page.text.startswith(f"COMPLETE {name} Found {recording.frames} frames")
    assert f"Warning: {result['warnings'][0]}" in page.text
    assert f"{result['cfo_hz']:+,.0f} Hz" in page.text
    assert f"{result['subchannels'][0]['measured_snr_db']:.2f}" in page.text
    assert len(page.all("img")) == 3


@pytest.mark.slow
def test_a_short_capture_shows_its_missing_bytes(recording, tmp_path):
    _, result, page = received(recording, tmp_path, lambda samples: samples[:40_000])
    ((start, stop),) = result["missing"]
    assert page.text.startswith("INCOMPLETE")
    assert f"{start:,} {stop - 1:,} {stop - start:,}" in page.text


@pytest.mark.slow
def test_no_frame_still_gives_a_page_with_the_spectrum(recording, tmp_path):
    status, _, page = received(recording, tmp_path, np.zeros_like)
    assert status == 1
    assert page.text.startswith("NO FRAME")
    assert len(page.all("img")) == 1


@pytest.mark.slow
def test_tones_have_no_constellation(tmp_path):
    scenario = swipt_phy.load_scenario("multi-uplink-fixed", {"run.symbols": 100})
    tones = export(scenario, "hackrf", tmp_path / "export").recordings[0]
    _, _, page = received(tones, tmp_path, lambda samples: np.resize(samples[600:-600], 60_000))
    assert "Found 3 tones" in page.text
    assert "Constellations" not in page.text


def test_the_report_cannot_share_a_name_with_the_payload(recording, tmp_path):
    with pytest.raises(InputError, match="already uses"):
        received(recording, tmp_path, np.copy, "capture.cf32", "--payload-out", tmp_path / "page.html")

"""Exports and emulated captures as each format wrote them. They are never regenerated."""

from pathlib import Path

import pytest

import swipt_phy as sp

HERE = Path(__file__).parent
PAYLOAD = (HERE / "format-1" / "payload.txt").read_bytes()


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_an_export_is_emulated_and_checked(name, tmp_path):
    export = HERE / name / "export"
    air = sp.emulate(export, tmp_path / "rx.sigmf-meta")
    got = sp.receive(air.meta_path, export, check=True)
    assert (got.verdict, got.payload) == ("pass", PAYLOAD)
    assert [part.predicted_snr_db for part in got.subchannels] == pytest.approx([30] * 5, abs=0.1)
    assert air.measured_harvest_w == pytest.approx(0.01, rel=0.05)


def test_an_emulated_capture_opens():
    got = sp.receive(HERE / "format-2" / "emulated.sigmf-meta", HERE / "format-2" / "export", check=True)
    assert (got.verdict, got.mobile, got.payload) == ("pass", 0, PAYLOAD)

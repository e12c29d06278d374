"""Samples whose symbols `emulate` does not know, through a channel that steps between sub-channels."""

import numpy as np
import pytest

import swipt_phy as sp
from tests.sdr.bench import played, short
from tests.sdr.test_commands import swipt


def ringing(result):
    return [line for line in result.warnings if line.code == "channel-steps-ring"]


@pytest.fixture(scope="module")
def faded(tmp_path_factory):
    [recording] = sp.export(short(frames=2), "generic", tmp_path_factory.mktemp("faded")).recordings
    return recording


def test_own_ofdm_that_loses_blocks_is_warned_of(faded):
    air = sp.emulate(played(faded), sample_rate_hz=20e6, scenario=short())
    got = sp.receive(air.capture, faded.meta_path, sample_rate_hz=20e6)
    assert sum(row.block_errors or 0 for row in got.subchannels) > 0
    [warning] = ringing(air)
    assert all(cure in warning for cure in ("--reference", "subchannels = 1", "fading_variance = 0"))


@pytest.mark.parametrize("cure", [{"channel__fading_variance": 0}, {"channel__subchannels": 1}], ids=str)
def test_each_cure_ends_the_isi_and_the_warning(cure, faded):
    air = sp.emulate(played(faded), sample_rate_hz=20e6, scenario=short(**cure))
    got = sp.receive(air.capture, faded.meta_path, sample_rate_hz=20e6)
    assert not ringing(air)
    assert not any("subcarriers" in line for line in got.warnings)


def test_the_beams_of_several_mobiles_step_too(faded):
    scenario = short("multi-downlink-variable", channel__fading_variance=0)
    [warning] = ringing(sp.emulate(played(faded), sample_rate_hz=20e6, scenario=scenario))
    assert 'users = "single"' in warning


def test_what_the_steps_do_not_spoil_is_not_warned_of(faded):
    times = np.arange(50_000)
    tones = np.exp(2j * np.pi * np.outer([-0.2, 19.5 / 256, 0.3], times)).sum(axis=0)
    spectrum = np.fft.fft(played(faded))
    within_one_subchannel = np.fft.ifft(spectrum * (abs(np.fft.fftfreq(spectrum.size)) < 10 / 256))
    for samples in (tones, within_one_subchannel):
        assert not ringing(sp.emulate(samples, sample_rate_hz=20e6, scenario=short()))
    drowned = short(channel__noise_dbm=20)
    assert not ringing(sp.emulate(played(faded), sample_rate_hz=20e6, scenario=drowned))


def test_the_command_takes_a_reference(faded, tmp_path):
    played(faded).astype(np.complex64).tofile(own := tmp_path / "own.cf32")
    out = tmp_path / "rx.sigmf-meta"
    done = swipt("emulate", own, "--reference", faded.meta_path, "--out", out)
    assert done.exit_code == 0
    assert "rings" not in done.output
    assert sp.receive(out, faded.meta_path, check=True).verdict == "pass"

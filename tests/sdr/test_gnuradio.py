"""A third party in the loop."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from swipt_phy import export, receive
from swipt_phy.radios import load_radio
from tests.sdr.bench import FRAME, band_powers, played, short

SYSTEM_PYTHON = "/usr/bin/python3"


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "max_qam"), [("hackrf", 16), ("usrp-b210", 64), ("generic", 256)])
def test_the_payload_survives_gnu_radios_channel_model(tmp_path, system_tool, payload, radio, max_qam):
    probe = subprocess.run([system_tool(SYSTEM_PYTHON), "-c", "import gnuradio"], capture_output=True)
    system_tool.require(probe.returncode == 0, "GNU Radio is not installed")
    [recording] = export(short(rate__max_qam=max_qam), radio, tmp_path, payload=payload).recordings
    samples = played(recording)
    noise_voltage = np.std(samples) / (3 * np.sqrt(max_qam))
    arguments = [recording.data_path, load_radio(radio).sample_format, tmp_path / "rx.cfile"]
    arguments += [41_234, recording.loop_samples + FRAME + 100, noise_voltage]
    script = Path(__file__).with_name("gnuradio_channel.py")
    subprocess.run([SYSTEM_PYTHON, script, *map(str, arguments)], check=True, timeout=120)

    result = receive(tmp_path / "rx.cfile", recording.meta_path)
    assert result.payload == payload
    assert result.cfo_hz == pytest.approx(-0.0115 * 20e6, abs=50)
    assert result.clock_offset_ppm == pytest.approx(-40, abs=1)
    # Its interpolator is exact only within a quarter of the sample rate, which holds the middle three.
    echoed = samples + 0.25j * np.roll(samples, 2) - 0.1 * np.roll(samples, 7)
    truth_db = 10 * np.log10(band_powers(echoed) / (noise_voltage**2 * 38 / 256))
    np.testing.assert_allclose(
        [part.measured_snr_db for part in result.subchannels][1:4], truth_db[1:4], atol=0.5
    )

"""Arrays give what files give, which the `sigmf` package reads here."""

import numpy as np
import pytest

from swipt_phy import InputError, emulate, receive
from tests.sdr.bench import played

TONE = np.exp(0.3j * np.arange(4096))


@pytest.mark.parametrize("radio", ["generic", "hackrf"])
def test_an_exports_samples_travel_as_its_file(sent, payload, radio, tmp_path):
    filed = emulate(sent.meta_path, tmp_path / "rx.sigmf-meta", radio=radio)
    rate = {"sample_rate_hz": filed.sample_rate_hz}
    held = emulate(played(sent), reference=sent.meta_path, radio=radio, **rate)
    np.testing.assert_array_equal(held.capture, played(filed))
    assert (held.measured_harvest_w, held.meta_path) == (filed.measured_harvest_w, None)
    assert "capture" not in held.to_dict()
    result = receive(np.stack([0 * held.capture, held.capture]), sent.meta_path, channel=1, **rate)
    assert result.payload == payload
    assert result.subchannels == receive(filed.meta_path, sent.meta_path).subchannels


def test_other_samples_travel_as_a_raw_file(tmp_path):
    TONE[::2].astype(np.complex64).tofile(tmp_path / "tone.cf32")
    filed = emulate(tmp_path / "tone.cf32", sample_rate_hz=5e6)
    held = emulate(TONE[::2], tmp_path / "rx.sigmf-meta", sample_rate_hz=5e6)
    np.testing.assert_array_equal(played(held), filed.capture)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "words"),
    [
        (TONE.real, 20e6, "complex samples"),
        (TONE.tolist(), 20e6, "NumPy array"),
        (TONE[:, None], 20e6, "shape"),
        (TONE.reshape(2, 2, -1), 20e6, "shape"),
        (TONE[:0], 20e6, "no samples"),
        (np.r_[TONE, np.nan], 20e6, "NaN"),
        (TONE, None, "sample_rate_hz"),
    ],
)
def test_a_bad_array_gets_one_line(sent, samples, rate_hz, words):
    with pytest.raises(InputError, match=f"^<array>: .*{words}.*$"):
        emulate(samples, sample_rate_hz=rate_hz)
    with pytest.raises(InputError, match=f"^<array>: .*{words}.*$"):
        receive(samples, sent.meta_path, sample_rate_hz=rate_hz)


def test_a_reference_must_be_an_export(tmp_path):
    with pytest.raises(InputError, match=r"^reference: "):
        emulate(TONE, reference=tmp_path / "tone.cf32", sample_rate_hz=20e6)

import numpy as np
import pytest

from swipt_phy.iq import open_capture

N = 2**14
NOISE = np.random.default_rng(0).standard_normal((2, 2 * N)).view(complex)
OFDM = np.fft.ifft(np.fft.fft(NOISE[0]) * (abs(np.fft.fftfreq(N)) < 0.37)) + 0.03 * NOISE[1]
SIGNALS = {
    "noise": 0.05 * NOISE[0],
    "ofdm": 0.2 * OFDM,
    "full-scale tone": 0.99 * np.exp(0.3j * np.arange(N)),
    "tone bursts": 0.88 * np.exp(2j * np.pi * 77 / 256 * np.arange(N)) * (np.arange(N) % 6000 < 3000),
    "bursts": 0.1 * OFDM * (np.arange(N) % 4000 < 1000) + 0.005 * NOISE[0],
}
FORMATS = [
    ("cs8", lambda v: np.rint(127 * v).astype("i1")),
    ("cu8", lambda v: np.rint(127 * v + 128).astype("u1")),
    ("cs16", lambda v: np.rint(2047 * v).astype("<i2")),
    ("cs16", lambda v: np.rint(32767 * v).astype("<i2")),
    ("cf32", lambda v: v.astype("<f4")),
    ("cf32", lambda v: (np.rint(127 * v) / 128).astype("<f4")),
    ("cf64", lambda v: v),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize(("right", "store"), FORMATS, ids=[name for name, _ in FORMATS])
def test_only_a_wrong_format_gets_a_hint_and_it_names_the_right_one(tmp_path, signal, right, store):
    store(np.clip(SIGNALS[signal].view(float), -1, 1)).tofile(tmp_path / "x")
    for given in dict(FORMATS):
        hints = open_capture(tmp_path / "x", given, 1e6).warnings
        assert [hint.split()[-1] for hint in hints] == ([] if given == right else [right])
        assert all(hint.code == "format-unlikely" for hint in hints)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "data", [bytes(N), np.random.default_rng(1).bytes(N), bytes(range(64))], ids=range(3)
)
def test_silence_random_bytes_and_a_scrap_get_no_hint(tmp_path, data):
    (tmp_path / "x").write_bytes(data)
    assert not any(open_capture(tmp_path / "x", given, 1e6).warnings for given in dict(FORMATS))

"""The blocks of `swipt_phy.kernels`, against Sionna's figures and closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from benchmarks.accuracy.coding_evidence import SIONNA_POINTS
from swipt_phy import InputError, kernels
from tests.fec.test_vectors import BLOCKS, VECTORS, message_of


def gaussian(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.slow
def test_codewords_equal_sionnas():
    compared = 0
    for name in BLOCKS:
        graph, k, n = map(int, name.split()[1:])
        # Some vectors force a graph that the standard would not choose.
        if graph == (2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else 1):
            coded = kernels.Ldpc(k, n).encode(np.unpackbits(message_of(name, k // 8 + 1))[None, :k])
            np.testing.assert_array_equal(coded[0], np.unpackbits(VECTORS[name])[:n], err_msg=name)
            compared += 1
    assert compared > 50


@pytest.mark.slow
def test_the_example_lies_on_the_manuals_curve(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "coded_link.py"))
    snrs_db, blers = np.loadtxt(capsys.readouterr().out.splitlines()[1:]).T
    assert np.interp(-0.1, -blers, snrs_db) == pytest.approx(8.65, abs=0.05)


@pytest.mark.parametrize(("width", "rate", "sionna_db"), SIONNA_POINTS)
def test_a_tenth_is_lost_within_a_grid_step_of_sionnas_snr(width, rate, sionna_db):
    rng, code = np.random.default_rng(0), kernels.Ldpc(4200, width * round(4200 / rate / width), width)
    bits, blers = rng.integers(0, 2, (200, 4200)), []
    for snr_db in (sionna_db - 0.25, sionna_db + 0.25):
        symbols, noise_w = kernels.qam_map(code.encode(bits), width), 10 ** (-snr_db / 10)
        kernels.NoiseSource(rng).add(symbols, noise_w)
        decoded = code.decode(kernels.qam_demap(symbols, width, noise_w), max_iterations=10)
        blers.append((decoded != bits).any(axis=1).mean())
    assert blers[0] > 0.1 > blers[1]


@pytest.mark.parametrize(("k", "n"), [(12, 60), (101, 203), (333, 6000), (1001, 1200), (8448, 9000)])
def test_any_size_has_no_error_floor(k, n):
    rng, code = np.random.default_rng(k), kernels.Ldpc(k, n)
    bits = rng.integers(0, 2, (200, k))
    variance = n / k / 2 / 10**0.9  # Eb/N0 = 9 dB
    received = 1.0 - 2.0 * code.encode(bits) + rng.normal(0, variance**0.5, (200, n))
    np.testing.assert_array_equal(code.decode(2 * received / variance), bits)


@pytest.mark.parametrize("width", [2, 4, 8])
def test_llrs_equal_a_search_of_all_points(width):
    bits = np.arange(2**width)[:, None] >> np.arange(width) & 1
    points, symbols = kernels.qam_map(bits, width)[:, 0], 0.7 * gaussian(2, 50)
    np.testing.assert_array_equal(np.sign(points.imag), 1 - 2 * bits[:, 1])  # TS 38.211 5.1
    variances = np.linspace(0.02, 1, 50)
    costs = abs(symbols[..., None] - points) ** 2 / variances[:, None]
    llrs = np.stack([costs[..., bit == 1].min(-1) - costs[..., bit == 0].min(-1) for bit in bits.T], -1)
    found = kernels.qam_demap(symbols, width, variances)
    np.testing.assert_allclose(found, llrs.clip(-15, 15).reshape(2, -1), atol=1 / 12 + 1e-4)


@pytest.mark.parametrize("p", [0.1, 1, 2, 3.5, 100])
def test_amplifier_follows_rapp(p):
    x = gaussian(3, 500)
    expected = x / (1 + (abs(x) ** 2 / 1.5) ** p) ** (0.5 / p)
    np.testing.assert_allclose(kernels.rapp_amplifier(x, 1.5, p), expected, rtol=1e-4)


def test_quantiser_adds_a_twelfth_of_a_squared_step_on_each_rail():
    x = gaussian(100_000)
    assert np.var(kernels.quantise(x, 8, 6.0) - x) == pytest.approx((12 / 256) ** 2 / 6, rel=0.01)


def test_imbalance_gives_the_textbook_image():
    tone = np.exp(2j * np.pi * np.arange(64) / 64)
    powers = abs(np.fft.fft(kernels.iq_imbalance(tone, 1.0, 5.0))) ** 2
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    expected = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert powers[-1] / powers[1] == pytest.approx(expected, rel=1e-4)


def test_oscillator_drifts_by_its_offset_and_spreads_by_its_linewidth():
    turned = kernels.oscillator(
        np.ones(200_000), 1e6, cfo_hz=2e4, linewidth_hz=50, rng=np.random.default_rng(0)
    )
    steps = np.angle(turned[1:] / turned[:-1]) / (2 * np.pi)
    assert steps.mean() * 1e6 == pytest.approx(2e4, rel=2e-3)
    assert steps.var() * 2 * np.pi * 1e6 == pytest.approx(50, rel=0.015)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("k", lambda: kernels.Ldpc(9000, 18000)),
        ("k", lambda: kernels.Ldpc(100.5, 200)),
        ("n", lambda: kernels.Ldpc(100, 100)),
        ("n", lambda: kernels.Ldpc(12, 13)),
        ("n", lambda: kernels.Ldpc(100, 201, 4)),
        ("bits", lambda: kernels.Ldpc(100, 200).encode(np.zeros(100))),
        ("bits", lambda: kernels.Ldpc(100, 200).encode(np.full((1, 100), 2))),
        ("llrs", lambda: kernels.Ldpc(100, 200).decode(np.full((1, 200), np.nan))),
        ("llrs", lambda: kernels.Ldpc(100, 200).decode(np.zeros((1, 200), np.uint8))),
        ("bits", lambda: kernels.qam_map([0, 1, 1], 2)),
        ("noise_variance", lambda: kernels.qam_demap([1j], 2, -1)),
        ("noise_variance", lambda: kernels.qam_demap([1j], 2, [1, 2])),
        ("samples", lambda: kernels.rapp_amplifier([np.nan], 1)),
        ("saturation_w", lambda: kernels.rapp_amplifier([1], -1)),
        ("bits", lambda: kernels.quantise([1], 40, 1)),
        ("gain_db", lambda: kernels.iq_imbalance([1], "3")),
        ("cfo_hz", lambda: kernels.oscillator([1], 1e6, cfo_hz=6e5)),
        ("rng", lambda: kernels.oscillator([1], 1e6, linewidth_hz=10)),
    ],
)
def test_bad_input_is_named(name, call):
    with pytest.raises(InputError, match=f"^{name}:"):
        call()

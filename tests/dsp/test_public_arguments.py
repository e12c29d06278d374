"""`swipt_phy.kernels` hands users' arguments to loops that check nothing."""

import numpy as np
import pytest

from swipt_phy import InputError, kernels


def zeros(*shape, writable=True):
    array = np.zeros(shape, np.complex64)
    array.flags.writeable = writable
    return array


def noise():
    return kernels.NoiseSource(np.random.default_rng(0))


@pytest.mark.parametrize(
    ("dtype", "bins"),
    [(np.int8, [100, 101]), (np.uint8, [200, 255, 0]), (np.int16, [20_000]), (np.uint64, [3, 2])],
)
def test_bins_of_any_integer_type_mean_the_same(dtype, bins):
    grid, expected = zeros(1, max(bins) + 1), zeros(1, max(bins) + 1)
    symbols = np.arange(1, len(bins) + 1)
    expected[0, bins] = symbols
    bin_set = kernels.BinSet(np.array(bins, dtype))
    bin_set.place(symbols, 1.0, grid)
    np.testing.assert_array_equal(grid, expected)
    np.testing.assert_array_equal(bin_set.take(grid), symbols)


def test_narrow_integers_do_not_wrap():
    assert kernels.qam_modulate([0], np.uint8(8)) == pytest.approx(5 * (1 + 1j) / np.sqrt(170))
    assert kernels.random_labels((0,), np.uint8(200), 2).size == 200
    samples = kernels.ofdm_modulate(zeros(2, 256), np.uint8(16))
    assert kernels.ofdm_demodulate(samples, np.int16(256), np.uint8(16)).shape == (2, 256)


@pytest.mark.parametrize("place", [0, 500, 1000])
@pytest.mark.parametrize("label", [4, 4 << 8])
def test_a_label_outside_the_constellation_is_refused(place, label):
    labels = kernels.random_labels((0,), 1001, 4)
    labels[place] = label
    with pytest.raises(InputError, match=r"^labels: must be I \+ 256 Q"):
        kernels.qam_modulate(labels, 4)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("labels", lambda: kernels.qam_modulate([2**16], 16)),
        ("labels", lambda: kernels.qam_modulate([0.5], 2)),
        ("bits_per_symbol", lambda: kernels.qam_decide(zeros(1), 5)),
        ("sent", lambda: kernels.bit_errors([-1], [0])),
        ("decided", lambda: kernels.bit_errors([0], [0, 0])),
        ("key", lambda: kernels.random_labels(3, 4, 2)),
        ("key", lambda: kernels.random_labels((-1,), 4, 2)),
        ("n_symbols", lambda: kernels.random_labels((0,), -1, 2)),
        ("grid", lambda: kernels.ofdm_modulate(zeros(64), 4)),
        ("cyclic_prefix", lambda: kernels.ofdm_modulate(zeros(1, 64), 4.5)),
        ("cyclic_prefix", lambda: kernels.ofdm_demodulate(zeros(63), 64, -1)),
        ("fft_size", lambda: kernels.ofdm_demodulate(zeros(64), 0, 0)),
        ("bins", lambda: kernels.BinSet([-1])),
        ("grid", lambda: kernels.BinSet([8]).take(zeros(1, 8))),
        ("grid", lambda: kernels.BinSet([0]).place([1], 1.0, zeros(1, 8, writable=False))),
        ("symbols", lambda: kernels.BinSet([0]).place([1], 1.0, zeros(2, 8))),
        ("samples", lambda: noise().add(zeros(4, writable=False), 1.0)),
        ("power_w", lambda: noise().add(zeros(4), np.inf)),
    ],
)
def test_bad_input_is_named(name, call):
    with pytest.raises(InputError, match=f"^{name}:"):
        call()

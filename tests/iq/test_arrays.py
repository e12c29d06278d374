"""Arrays are read in parts, and give what NumPy, SciPy or h5py was handed."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pytest

import swipt_phy as sp
from swipt_phy.base.errors import InputError
from swipt_phy.iq import open_capture
from swipt_phy.iq.arrays import container_of, open_arrays
from swipt_phy.iq.damage import errors_naming
from tests.iq.files import hdf5, mat, mat73, npy, saved

STACK = np.arange(7 * 2 * 3 * 5).reshape(7, 2, 3, 5) * (1 - 2j) + 1j


def padded_pairs(array):
    layout = {"names": ["Re", "Im"], "formats": [">i2", "<f4"], "offsets": [0, 8], "itemsize": 16}
    pairs = np.zeros(array.shape, layout)
    pairs["Re"] = array.real
    pairs["Im"] = array.imag
    return pairs


WRITERS = {
    "npy": npy,
    "npy, big-endian": lambda array: npy(array.astype(">c8")),
    "npy, Fortran": lambda array: npy(np.asfortranarray(array)),
    "npz": lambda array: saved(lambda buffer: np.savez(buffer, H=array)),
    "npz, deflated": lambda array: saved(lambda buffer: np.savez_compressed(buffer, H=array)),
    "mat5": lambda array: mat(H=array),
    "mat5, deflated": lambda array: mat(True, H=array),
    "mat73": lambda array: mat73(H=array),
    "hdf5": lambda array: hdf5({"run/H": array}),
    "hdf5, big-endian": lambda array: hdf5({"H": array.astype(">c8")}),
    "hdf5, deflated": lambda array: hdf5({"H": array}, compression="gzip", chunks=(2, 1, 3, 2)),
    "hdf5, padded pairs": lambda array: hdf5({"H": padded_pairs(array)}),
}


def only_array(path):
    (array,) = open_arrays(path, container_of(path))
    return array


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("chunk_values", [3, 30, 1000])
def test_any_stretch_of_the_first_axis_is_read(tmp_path, monkeypatch, kind, chunk_values):
    monkeypatch.setattr("swipt_phy.iq.arrays.array._CHUNK_VALUES", chunk_values)
    (tmp_path / "a").write_bytes(WRITERS[kind](STACK))
    array = pickle.loads(pickle.dumps(only_array(tmp_path / "a")))  # as a worker gets it
    assert array.shape == STACK.shape
    for rows in (slice(None), slice(0, 1), slice(2, 5), slice(-1, None), slice(3, 3)):
        np.testing.assert_array_equal(array.values(rows), STACK[rows], strict=True)


@pytest.mark.parametrize("kind", ["npy", "hdf5"])
def test_one_snapshot_of_a_gigabyte_takes_only_its_own_memory(tmp_path, kind):
    path = tmp_path / "stack"
    shape = (2**14, 2, 8, 256)
    snapshot = np.arange(2 * 8 * 256).reshape(shape[1:]) * 1j
    if kind == "npy":
        stack = np.lib.format.open_memmap(path, "w+", complex, shape)
        stack[9000] = snapshot
        del stack
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("H", shape, complex, chunks=(1, *shape[1:]))[9000] = snapshot
    only_array(path)  # the imports are not to be counted
    tracemalloc.start()
    values = only_array(path).values(slice(9000, 9001))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_array_equal(values[0], snapshot)
    assert peak_bytes < 10 * snapshot.nbytes
    with pytest.raises(InputError, match="67,108,864 values; the limit"):
        only_array(path).values()
    path.unlink()


def test_a_flipped_bit_in_an_npz_fails_its_checksum(tmp_path):
    data = bytearray(WRITERS["npz"](np.ones(10_000, complex)))
    data[len(data) // 2] ^= 1
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=r"damaged.*CRC"), errors_naming(tmp_path / "a"):
        only_array(tmp_path / "a").values()


GAINS = np.linspace(0.02, 0.03, 256) * (1 + 1j)


def as_response(path):
    return sp.load_scenario(overrides={"channel.response_file": path}).channel.response.gains().ravel()


def as_capture(path):
    return np.concatenate(list(open_capture(path, sample_rate_hz=1e6).blocks(100)))


@pytest.mark.parametrize("read", [as_response, as_capture])
@pytest.mark.parametrize("user_block", [0, 512, 1024, 2**21])
def test_hdf5_is_found_behind_a_user_block(tmp_path, read, user_block):
    data = hdf5({"H": GAINS, "f_start": 5.79e9}, user_block)
    (tmp_path / "a.dat").write_bytes(b"Sounder 2".ljust(user_block)[:user_block] + data[user_block:])
    np.testing.assert_allclose(read(tmp_path / "a.dat"), GAINS, rtol=1e-7)


def test_hdf5_with_a_format_is_still_raw_samples_and_says_so(tmp_path):
    data = hdf5({"rx": GAINS.astype("c8")})
    (tmp_path / "a.h5").write_bytes(data)
    capture = open_capture(tmp_path / "a.h5", "cf32", 1e6)
    assert capture.n_samples == len(data) // 8
    assert "hdf5-read-raw" in [warning.code for warning in capture.warnings]


def with_one_chunk(path, compression, chunk, *, filter_mask=0, is_matlab=False):
    with h5py.File(path, "w", userblock_size=512) as file:
        options = {"chunks": GAINS.shape, "compression": compression, "allow_unknown_filter": True}
        dataset = file.create_dataset("H", GAINS.shape, complex, **options)
        dataset.id.write_direct_chunk((0,), chunk, filter_mask)
    if is_matlab:
        with path.open("r+b") as file:
            file.write(mat73()[:128])
    return path


@pytest.mark.parametrize("read", [as_response, as_capture])
@pytest.mark.parametrize("is_matlab", [False, True])
def test_a_missing_compression_plugin_is_told_from_damage(tmp_path, read, is_matlab):
    unknown = 305  # HDF5 keeps 256 to 511 for trials, so no installed plugin has it
    path = tmp_path / "a"
    with pytest.raises(InputError, match=r"a: 'H' is compressed with HDF5 filter 305, whose plugin.*gzip"):
        read(with_one_chunk(path, unknown, b"packed", is_matlab=is_matlab))
    with pytest.raises(InputError, match="is damaged"):
        read(with_one_chunk(path, "gzip", b"packed", is_matlab=is_matlab))
    skipped = with_one_chunk(path, unknown, GAINS.tobytes(), filter_mask=1, is_matlab=is_matlab)
    np.testing.assert_allclose(read(skipped), GAINS, rtol=1e-7)

"""Arrays are read in parts, and give what NumPy, SciPy or h5py was handed."""

import pickle
import tracemalloc

import h5py
import numpy as np
import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.iq.arrays import container_of, open_arrays
from swipt_phy.iq.damage import blaming
from tests.iq.files import mat, mat73, npy, saved

STACK = np.arange(7 * 2 * 3 * 5).reshape(7, 2, 3, 5) * (1 - 2j) + 1j


def hdf5(array, **options):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            file.create_dataset("run/H", data=array, **options)

    return saved(write)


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
    "hdf5": hdf5,
    "hdf5, big-endian": lambda array: hdf5(array.astype(">c8")),
    "hdf5, deflated": lambda array: hdf5(array, compression="gzip", chunks=(2, 1, 3, 2)),
    "hdf5, padded pairs": lambda array: hdf5(padded_pairs(array)),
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
    with pytest.raises(InputError, match=r"damaged.*CRC"), blaming(tmp_path / "a"):
        only_array(tmp_path / "a").values()

"""The named arrays in a .npy, .npz, .mat or HDF5 file, for captures and channel responses alike.

Opening reads only the headers. Nothing is unpickled, and no other file is read. Libraries' errors are left
for `damage.blaming` to word::

    with blaming(path):
        if container := container_of(path):
            stack = open_arrays(path, container)[0]
            tenth = stack.values(slice(9, 10))  # only this part is held in memory
"""

from pathlib import Path
from typing import Literal

from swipt_phy.inputs import open_file
from swipt_phy.iq.arrays import mat5, npy
from swipt_phy.iq.arrays.array import Array

__all__ = ["Array", "Container", "container_of", "open_arrays"]

Container = Literal["npy", "npz", "mat5", "mat73", "hdf5"]
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK_BYTES = 512
_MAT_HEADER_BYTES = 128


def container_of(path: Path) -> Container | None:
    """Tell the kind of file by its content. Return None if it is of no kind that holds arrays."""
    with open_file(path) as file:
        head = file.read(_MAT_HEADER_BYTES)
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    # MATLAB's header ends with two bytes of version, and two letters that show the byte order.
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return "mat73" if head[124:128] in (b"\0\2IM", b"\2\0MI") else "mat5"
    if head.startswith(b"PK\x03\x04"):
        return "npz"
    return "hdf5" if _is_hdf5(path) else None


def _is_hdf5(path: Path) -> bool:
    """The signature may follow a user block of 512, 1024, 2048, ... bytes."""
    with open_file(path) as file:
        offset = 0
        while candidate := file.read(len(_HDF5_SIGNATURE)):
            if candidate == _HDF5_SIGNATURE:
                return True
            offset = max(2 * offset, _SMALLEST_USER_BLOCK_BYTES)
            file.seek(offset)
    return False


def open_arrays(path: Path, container: Container) -> list[Array]:
    """Return the file's numeric arrays, of which no value has been read yet."""
    if container == "npy":
        return [npy.lone_array(path)]
    if container == "npz":
        return npy.zipped_arrays(path)
    if container == "mat5":
        return list(mat5.arrays(path))
    from swipt_phy.iq.arrays import hdf5  # h5py is slow to import

    return hdf5.arrays(path, is_matlab=container == "mat73")

"""Any of a channel's snapshots: from memory, or else from their file, which must not have changed."""

import functools
import hashlib
import math
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import open_file, shown
from swipt_phy.scenario.gains_file import read_gain_stack
from swipt_phy.scenario.snapshots.record import Snapshots, Stack

# A file of arrays is read in blocks of whole snapshots, with about this many values: 8 MiB.
_BLOCK_VALUES = 2**19
_PIECE_BYTES = 2**20  # hashed at a time
_KEY = "channel.snapshots"


def file_digest(path: Path) -> str:
    """Return a file's SHA-256. It is read again only if its size or its times of change differ."""
    status = path.stat()
    return _file_digest(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=256)
def _file_digest(path: Path, _stamp: tuple[int, ...]) -> str:
    sha256 = hashlib.sha256()
    with open_file(path) as file:
        while piece := file.read(_PIECE_BYTES):
            sha256.update(piece)
    return sha256.hexdigest()


def stack_around(snapshots: Snapshots, number: int) -> Stack:
    """Return consecutive snapshots that include this one. Of a table, they are all that are at hand."""
    if snapshots.stack and number in snapshots.stack.numbers:
        return snapshots.stack
    if snapshots.file is None:
        raise InputError(
            f"{_KEY}: snapshot {number} was given in memory, and a stored scenario or a worker has only "
            "those that it plans for; give the stack again, or save it and name it in channel.response_file"
        )
    path = Path(snapshots.file)
    if not path.is_file():
        raise InputError(
            f"{_KEY}: snapshot {number} is in {shown(path)}, which is not there; name the file again. A "
            "cluster's workers need it at the same path"
        )
    if snapshots.arrays is None:
        return _table(path, snapshots.sha256)
    block_size = _block_size(path, snapshots.sha256, snapshots.arrays)
    return _block(path, snapshots.sha256, snapshots.arrays, number - number % block_size, block_size)


@functools.lru_cache(maxsize=2)
def _table(path: Path, sha256: str) -> Stack:
    stack = read_gain_stack(path)
    if stack is None or stack.digest() != sha256:
        raise _changed(path)
    return stack


@functools.lru_cache(maxsize=256)
def _block_size(path: Path, sha256: str, names: tuple[str, ...]) -> int:
    first = _block(path, sha256, names, 0, 1)
    return math.ceil(_BLOCK_VALUES / first.directions[0].size)


@functools.lru_cache(maxsize=2)
def _block(path: Path, sha256: str, names: tuple[str, ...], first: int, count: int) -> Stack:
    # The file readers are slow to import.
    from swipt_phy.iq.arrays import container_of, open_arrays
    from swipt_phy.iq.damage import errors_naming

    container = container_of(path)
    if container is None or file_digest(path) != sha256:
        raise _changed(path)
    with errors_naming(path):
        arrays = {array.name: array for array in open_arrays(path, container)}
        if not names or not arrays.keys() >= set(names):
            raise InputError(f"lacks the arrays that {_KEY} lists; name it again in channel.response_file")
        directions = tuple(arrays[name].values(slice(first, first + count)) for name in names)
    return Stack(directions=directions, first=first)


def _changed(path: Path) -> InputError:
    return InputError(
        f"{_KEY}: {shown(path)} has changed since the scenario read it; name it again to use it as it is"
    )

"""One message for every way that a file's container can be broken."""

import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown

_DAMAGE_ERRORS = (
    EOFError,
    OSError,
    NotImplementedError,
    UnicodeDecodeError,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def as_damage() -> Iterator[None]:
    """h5py and zipfile also report damage by errors that elsewhere mean a bug.

    Pass those on to `errors_naming`.
    """
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise OSError(str(error)) from None


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Put the file's name before any message, and turn the libraries' errors into such messages."""
    name = shown(path)
    try:
        yield
    except InputError as error:
        is_named = str(error).startswith(f"{name}:")
        raise InputError(str(error) if is_named else f"{name}: {error}") from None
    except _DAMAGE_ERRORS as error:
        cause = " ".join(str(error).split())
        if isinstance(error, struct.error):
            cause = "its header is incomplete"
        raise InputError(f"{name}: is damaged or truncated: {cause[:200] or 'it ends early'}") from None

"""Small captures of every kind, written without our own code."""

import io
import json
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import scipy.io
import scipy.io.wavfile

# Multiples of 1/128, which every format holds exactly.
PAIRS = np.random.default_rng(0).integers(-64, 64, (200, 2)) / 128
SAMPLES = PAIRS[:, 0] + 1j * PAIRS[:, 1]
INT16 = (PAIRS * 32768).astype("<i2")


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def meta(fields=(), captures=(), annotations=()):
    core = {"core:datatype": "ci16_le", "core:version": "1.0.0", "core:sample_rate": 1e6}
    return json.dumps(
        {"global": core | dict(fields), "captures": captures, "annotations": annotations}
    ).encode()


PAIR = {"a/x.sigmf-meta": meta(), "a/x.sigmf-data": INT16.tobytes()}


def tar(members, mode="w"):
    def write(buffer):
        with tarfile.open(fileobj=buffer, mode=mode) as archive:
            for name, data in members.items():
                info = tarfile.TarInfo(name)
                if isinstance(data, str):
                    info.type, info.linkname, data = tarfile.SYMTYPE, data, b""
                info.size = len(data)
                archive.addfile(info, io.BytesIO(data))

    data = saved(write)
    return data[:4] + bytes(4) + data[8:] if mode == "w:gz" else data  # without gzip's time of day


def zipped(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, data in members.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)

    return saved(write)


def chunk(name, data, size=None):
    return name + struct.pack("<I", len(data) if size is None else size) + data + bytes(len(data) % 2)


def wav(data, bits=16, *, size=None, before=b"", after=b"", magic=b"RIFF"):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 10**6, 10**6 * bits // 4, bits // 4, bits))
    return chunk(magic, b"WAVE" + before + layout + chunk(b"data", data, size) + after)


def scipy_wav(pairs):
    return saved(lambda buffer: scipy.io.wavfile.write(buffer, 10**6, pairs))


def npy(array):
    return saved(lambda buffer: np.save(buffer, array))


def mat(compress=False, **variables):
    data = saved(lambda buffer: scipy.io.savemat(buffer, variables, do_compression=compress))
    return b"MATLAB 5.0".ljust(116) + data[116:]  # without the time of day


def mat73(options=(), **variables):
    """As MATLAB lays it out: a 512-byte header, axes reversed, and complex numbers as (real, imag)."""

    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            file.create_group("#refs#")
            for name, value in variables.items():
                if isinstance(value, h5py.ExternalLink):
                    file[name] = value
                    continue
                array = np.atleast_2d(value).T
                if np.iscomplexobj(array):
                    array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
                file.create_dataset(name, data=array, track_times=False, **dict(options))

    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + saved(write)[128:]


def hdf5(datasets, user_block=0, **options):
    def write(buffer):
        with h5py.File(buffer, "w", userblock_size=user_block) as file:
            for name, value in datasets.items():
                file.create_dataset(name, data=value, track_times=False, **options)

    return saved(write)


def meta_sink(*segments):
    """Segments of float pairs, each behind the 149 bytes of a header and an empty dictionary of tags."""
    data = b""
    for pairs in segments:
        fields = {
            "strt": struct.pack(">BQ", 11, 150),
            "bytes": struct.pack(">BQ", 11, 8 * len(pairs)),
            "rx_rate": struct.pack(">Bd", 4, 1e6),
            "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
            "cplx": b"\0",
        } | {key: struct.pack(">Bi", 3, value) for key, value in (("type", 5), ("size", 8), ("version", 0))}
        data += b"".join(struct.pack(">BBBH", 9, 7, 2, len(k)) + k.encode() + v for k, v in fields.items())
        data += b"\6\6" + pairs.astype("<f4").tobytes()
    return data


DS64 = chunk(b"ds64", struct.pack("<QQQI", 0, INT16.nbytes, len(INT16), 0))
FILES = {
    "x.cf32": PAIRS.astype("<f4").tobytes(),
    "x.CFILE": PAIRS.astype("<f4").tobytes(),
    "x.cf64": PAIRS.tobytes(),
    "x.sc16": INT16.tobytes(),
    "x.cs8": (PAIRS * 128).astype("i1").tobytes(),
    "x.complex16s": (PAIRS * 128).astype("i1").tobytes(),
    "x.cu8": (PAIRS * 128 + 128).astype("u1").tobytes(),
    "x.sigmf": tar(PAIR),
    "x.sigmf.gz": tar(PAIR, "w:gz"),
    "x.sigmf.xz": tar(PAIR, "w:xz"),
    "x.sigmf.zip": zipped(PAIR),
    "int16.wav": scipy_wav(INT16),
    "uint8.wav": scipy_wav((PAIRS * 128 + 128).astype("u1")),
    "int32.wav": scipy_wav((PAIRS * 2**31).astype("<i4")),
    "float.wav": scipy_wav(PAIRS.astype("<f4")),
    "int24.wav": wav(b"".join(int(v * 2**23).to_bytes(3, "little", signed=True) for v in PAIRS.flat), 24),
    "tagged.wav": wav(INT16.tobytes(), before=chunk(b"JUNK", b"odd"), after=chunk(b"LIST", bytes(40))),
    "rf64.wav": wav(INT16.tobytes(), size=2**32 - 1, before=DS64, after=chunk(b"LIST", b""), magic=b"RF64"),
    "wav-misnamed.cs8": scipy_wav(INT16),
    "vector.npy": npy(SAMPLES),
    "column.npy": npy(SAMPLES.astype(">c8")[:, None]),
    "pairs.npy": npy(INT16),
    "rails.npy": npy(np.ascontiguousarray(PAIRS.T)),
    "fortran.npy": npy(np.asfortranarray(PAIRS)),
    "plain.mat": mat(note="text", rx=SAMPLES, Fs=1e6, t=np.arange(200.0)),
    "packed.mat": mat(True, options={"a": 1}, rx=SAMPLES.astype("c8")[:, None], sample_rate=10**6),
    "rails.mat": mat(True, I=PAIRS[:, 0], Q=PAIRS[:, 1]),
    "pairs.mat": mat(iq=INT16),
    "row-7.3.mat": mat73(rx=SAMPLES, Fs=1e6, t=np.arange(200.0)),
    "column-7.3.mat": mat73({"compression": "gzip", "chunks": (1, 64)}, rx=SAMPLES.astype("c8")[:, None]),
    "rails-7.3.mat": mat73(I=PAIRS[:, 0], Q=PAIRS[:, 1]),
    "pairs-7.3.mat": mat73(iq=INT16),
    "pairs-across-7.3.mat": mat73(iq=INT16.T[None]),
    "plain.h5": hdf5({"run/rx": SAMPLES, "run/fs": 1e6}),
    "user-block.h5": hdf5({"iq": INT16}, 2048, compression="gzip"),
    "meta-sink.dat": meta_sink(PAIRS[:7], PAIRS[:0], PAIRS[7:]),
}

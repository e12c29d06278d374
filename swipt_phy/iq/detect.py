"""Telling what kind of capture a file is: by its first bytes, then by its name, never by guessing."""

from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.iq.archive import Member, plain_member
from swipt_phy.iq.arrays import container_of
from swipt_phy.iq.formats import SampleFormat, names_real_samples, parse_format
from swipt_phy.iq.gnuradio import read_meta_sink
from swipt_phy.iq.names import carrier_in_name, format_in_name, rate_in_name
from swipt_phy.iq.recordings import is_sigmf, read_sigmf
from swipt_phy.iq.storage import Stored, interleaved
from swipt_phy.iq.variables import read_variables
from swipt_phy.iq.wav import is_wav, read_wav

_HEAD_BYTES = 512
_CONTAINERS = ("auto", "sigmf", "wav", "rf64", "npy", "mat", "hdf5")  # found without being asked for
_ADVICE = {
    ".wav": "has no WAV header; if it is raw IQ, pass --format",
    ".npy": "has no .npy header; save the array with numpy.save",
    ".npz": "is a NumPy bundle; save the one array with numpy.save",
    ".mat": "is not a MATLAB file of version 5 to 7.3; save it again with the option -v7",
    ".ziq": "is compressed by SatDump; record as cs16 or cf32",
    ".coco": "is compressed by Universal Radio Hacker; save it again as .complex",
    ".sigmf-data": "which sample format is it? Its .sigmf-meta is missing; copy it too, or pass --format",
}


def describe_file(path: Path, format_name: str | None, recording: str | None) -> Stored:
    given = None if format_name is None or format_name.lower() in _CONTAINERS else parse_format(format_name)
    if is_sigmf(path):
        return read_sigmf(path, given, recording)
    member = plain_member(path)
    with member.open() as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("is empty")
    if stored := _self_described(path, head, given, recording):
        stored.is_format_fixed = True
        if given and given != stored.in_phase.format:
            stored.warnings.append("--format is ignored, because the file's header gives its format")
    elif head.startswith(b"BasebandVer"):
        stored = _matlab_baseband(member, given)
    else:
        stored = interleaved(member.open, given or _raw_format(path), 0, member.n_bytes)
        if container_of(path) == "hdf5":
            stored.warnings.append(
                "this HDF5 file is read as raw samples, headers and all; leave out --format to read its array"
            )
    stored.sample_rate_hz = stored.sample_rate_hz or rate_in_name(path.name)
    stored.carrier_hz = stored.carrier_hz or carrier_in_name(path.name)
    return stored


def _self_described(
    path: Path, head: bytes, given: SampleFormat | None, recording: str | None
) -> Stored | None:
    if is_wav(head):
        return read_wav(path)
    container = container_of(path)
    # With a format, the bytes of an HDF5 file are taken for samples, which suits one flat vector of I and Q.
    if container in ("npy", "mat5", "mat73") or (container == "hdf5" and given is None):
        return read_variables(path, container, recording)
    return read_meta_sink(path, head, given)


def _matlab_baseband(member: Member, given: SampleFormat | None) -> Stored:
    """MathWorks does not publish the header's layout. The samples follow it, up to the file's end."""
    if given is None:
        raise InputError(
            "is a MATLAB baseband file, whose layout is not published. Convert it in MATLAB: "
            "r = comm.BasebandFileReader('FILE.bb'); s = info(r); r.SamplesPerFrame = s.NumSamplesInData; "
            "rx = r(); fs = r.SampleRate; fc = r.CenterFrequency; save -v7.3 rx.mat rx fs fc. Or, if it "
            "has one channel, pass --sample-rate and --format (cs16 for int16, cf32 or cf64 for floats)"
        )
    offset = member.n_bytes % (2 * given.dtype.itemsize)
    stored = interleaved(member.open, given, offset, member.n_bytes - offset)
    stored.warnings.append(
        "the header of this MATLAB baseband file is not understood, and is read as samples"
    )
    return stored


def _raw_format(path: Path) -> SampleFormat:
    if found := format_in_name(path.name):
        return found
    if names_real_samples(path.suffix):
        raise InputError(f"is it IQ? {path.suffix} means real samples; if they are I, Q pairs, pass --format")
    question = "which sample format is it? Its name does not say; pass --format cf32, cs16, cs8 or cu8"
    raise InputError(_ADVICE.get(path.suffix.lower(), question))

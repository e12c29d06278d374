"""Telling what kind of capture a file is: by its first bytes, then by its name, never by guessing."""

from pathlib import Path

from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.iq.archive import Member, plain_member
from swipt_phy.iq.arrays import container_of
from swipt_phy.iq.formats import SampleFormat, names_real_samples, parse_format
from swipt_phy.iq.gnuradio import read_meta_sink
from swipt_phy.iq.layout import CaptureLayout, interleaved
from swipt_phy.iq.names import carrier_in_name, format_in_name, rate_in_name
from swipt_phy.iq.recordings import is_sigmf, read_sigmf
from swipt_phy.iq.variables import read_variables
from swipt_phy.iq.wav import is_wav, read_wav

_HEAD_BYTES = 512
_CONTAINERS = ("auto", "sigmf", "wav", "rf64", "npy", "mat", "hdf5")  # found without being asked for
_ADVICE_BY_EXTENSION = {
    ".wav": "has no WAV header; if it is raw IQ, pass --format",
    ".npy": "has no .npy header; save the array with numpy.save",
    ".npz": "is a NumPy bundle; save the one array with numpy.save",
    ".mat": "is not a MATLAB file of version 5 to 7.3; save it again with the option -v7",
    ".ziq": "is compressed by SatDump; record as cs16 or cf32",
    ".coco": "is compressed by Universal Radio Hacker; save it again as .complex",
    ".sigmf-data": "which sample format is it? Its .sigmf-meta is missing; copy it too, or pass --format",
}


def describe_file(path: Path, format_name: str | None, recording: str | None) -> CaptureLayout:
    """Return where a capture's samples lie. `format_name` and `recording` are the user's options.

    SigMF comes first, then the files with a header, then raw samples. Where the content gives no rate or
    carrier, the file's name may.
    """
    given = None if format_name is None or format_name.lower() in _CONTAINERS else parse_format(format_name)
    if is_sigmf(path):
        return read_sigmf(path, given, recording)
    member = plain_member(path)
    with member.open() as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError("is empty")
    layout = _self_described(path, head, given, recording)
    if layout is not None:
        layout.is_format_fixed = True
        if given and given != layout.in_phase.format:
            text = "--format is ignored, because the file's header gives its format"
            layout.warnings.append(Notice(text, "other", code="format-ignored"))
    elif head.startswith(b"BasebandVer"):
        layout = _matlab_baseband(member, given)
    else:
        layout = interleaved(member.open, given or _raw_format(path), 0, member.n_bytes)
        if container_of(path) == "hdf5":
            text = (
                "this HDF5 file is read as raw samples, headers and all; leave out --format to read its array"
            )
            layout.warnings.append(Notice(text, "other", code="hdf5-read-raw"))
    layout.sample_rate_hz = layout.sample_rate_hz or rate_in_name(path.name)
    layout.carrier_hz = layout.carrier_hz or carrier_in_name(path.name)
    return layout


def _self_described(
    path: Path, head: bytes, given: SampleFormat | None, recording: str | None
) -> CaptureLayout | None:
    """Read a file whose header gives its format; return None if it has no such header."""
    if is_wav(head):
        return read_wav(path)
    container = container_of(path)
    # With a format, the bytes of an HDF5 file are taken for samples, which suits one flat vector of I and Q.
    if container in ("npy", "mat5", "mat73") or (container == "hdf5" and given is None):
        return read_variables(path, container, recording)
    return read_meta_sink(path, head, given)


def _matlab_baseband(member: Member, given: SampleFormat | None) -> CaptureLayout:
    """MathWorks does not publish the header's layout. The samples follow it, up to the file's end."""
    if given is None:
        raise InputError(
            "is a MATLAB baseband file, whose layout is not published. Convert it in MATLAB: "
            "r = comm.BasebandFileReader('FILE.bb'); s = info(r); r.SamplesPerFrame = s.NumSamplesInData; "
            "rx = r(); fs = r.SampleRate; fc = r.CenterFrequency; save -v7.3 rx.mat rx fs fc. Or, if it "
            "has one channel, pass --sample-rate and --format (cs16 for int16, cf32 or cf64 for floats)"
        )
    offset = member.n_bytes % (2 * given.dtype.itemsize)
    layout = interleaved(member.open, given, offset, member.n_bytes - offset)
    text = "the header of this MATLAB baseband file is not understood, and is read as samples"
    layout.warnings.append(Notice(text, "other", code="baseband-header-read"))
    return layout


def _raw_format(path: Path) -> SampleFormat:
    if sample_format := format_in_name(path.name):
        return sample_format
    if names_real_samples(path.suffix):
        raise InputError(f"is it IQ? {path.suffix} means real samples; if they are I, Q pairs, pass --format")
    question = "which sample format is it? Its name does not say; pass --format cf32, cs16, cs8 or cu8"
    raise InputError(_ADVICE_BY_EXTENSION.get(path.suffix.lower(), question))

"""The warnings of `receive`: what was left out of its figures, and why it may have found nothing."""

import math
from collections.abc import Iterator

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive.levels import Levels
from swipt_phy.sdr.receive.scanning import Scan
from swipt_phy.sdr.receive.tuning import Tuning
from swipt_phy.sdr.reference import Reference


def scan_warnings(scan: Scan, levels: Levels, has_wrong_hash: bool) -> Iterator[Notice]:
    """Say what was corrected, what the figures leave out, and whether the reference is the right one."""
    if scan.tones:
        yield from scan.tones.warnings
    if scan.inverted:
        yield Notice(
            "the spectrum is inverted (I and Q are exchanged, or Q is negated); that was undone",
            code="spectrum-inverted",
        )
    if scan.tuning.image and scan.found:
        yield Notice(
            "the receiver's IQ imbalance, with an image rejection of "
            f"{-to_db(abs(scan.tuning.image) ** 2):.1f} dB, was corrected before mixing down",
            code="iq-imbalance-corrected-before-mixing",
        )
    yield from scan.corrections.warnings(scan.n_frames)
    yield from _frame_warnings(scan)
    yield from _level_warnings(levels)
    cure = "check that --reference is the export that was played"
    if has_wrong_hash:
        yield Notice(
            f"every block passed its CRC, but the payload's SHA-256 is wrong; {cure}",
            code="wrong-payload-hash",
        )
    elif scan.stray_frames or any(stream.foreign_frames for stream in scan.streams.values()):
        yield Notice(f"some frames are not those that the reference describes; {cure}", code="foreign-frames")


def _frame_warnings(scan: Scan) -> Iterator[Notice]:
    n_frames = scan.n_frames
    n_disturbed = sum(scan.is_disturbed)
    if scan.slipped_frames:
        yield Notice(
            f"in {scan.slipped_frames:,} of {n_frames:,} frames, samples were dropped or inserted",
            code="sample-slips",
        )
    if scan.lost_frames:
        yield Notice(
            f"frames are missing between those found ({scan.lost_frames:,}): samples were dropped, "
            "or interference hid a header",
            code="missing-frames",
        )
    if n_disturbed and n_disturbed == n_frames:
        yield Notice(
            "every frame is disturbed, so SNR, EVM and gain come from their unspoilt symbols",
            code="all-frames-disturbed",
        )
    elif n_disturbed:
        yield Notice(
            f"SNR, EVM and gain leave out the disturbed frames, {n_disturbed:,} of {n_frames:,}",
            code="disturbed-frames",
        )


def _level_warnings(levels: Levels) -> Iterator[Notice]:
    if levels.noisy_frames:
        yield Notice(
            f"the SNR is far lower in {levels.noisy_frames:,} of the frames than in the best, as in "
            "interference or a fade; SNR, EVM and gain leave them out",
            code="noisy-frames",
        )
    if levels.gain_range_db:
        yield Notice(
            f"the gain changes by {levels.gain_range_db:.1f} dB between frames; SNR, EVM and gain come from "
            "the frames near its median",
            code="gain-changes",
        )
    if levels.snr_range_db:
        yield Notice(
            f"the SNR varies by {levels.snr_range_db:.1f} dB between frames; their mean is reported",
            code="snr-varies",
        )


def unmeasured_warnings(out_of_band: list[int], in_noise: list[int], tuning: Tuning) -> Iterator[Notice]:
    """Name the sub-channels that have no SNR, and why."""
    if out_of_band:
        condition = " for this offset" if tuning.offset_hz else ""
        yield Notice(
            "SNR and gain are not measured on the sub-channels that reach outside the captured band "
            f"{_listed(out_of_band)}; {tuning.capture.sample_rate_hz:.10g} samples/s is too low a rate"
            f"{condition}",
            code="subchannels-out-of-band",
        )
    if in_noise:
        yield Notice(
            "SNR and gain are not measured on the sub-channels that are lost in the noise "
            f"{_listed(in_noise)}",
            code="subchannels-in-noise",
        )


def no_signal_warnings(
    tuning: Tuning, reference: Reference, frame_samples: int, carrier_hz: float | None
) -> Iterator[Notice]:
    """Yield the likely reasons for finding nothing."""
    capture = tuning.capture
    waveform = reference.waveform
    yield from map(Notice, capture.no_signal_hints)
    n_frames = capture.n_samples / capture.sample_rate_hz * waveform.sample_rate_hz / frame_samples
    if reference.has_data and n_frames < 2:
        yield Notice(
            f"the capture lasts only {n_frames:.2f} frames, and may hold no whole one", code="no-whole-frame"
        )
    if (
        carrier_hz
        and capture.carrier_hz
        and not math.isclose(carrier_hz, capture.carrier_hz + tuning.offset_hz, abs_tol=MAX_CFO_HZ)
    ):
        yield Notice(
            f"the capture is centred on {capture.carrier_hz:.10g} Hz, "
            f"but the export is for {carrier_hz:.10g} Hz",
            code="capture-on-other-carrier",
        )
    if capture.sample_rate_hz < waveform.sample_rate_hz * waveform.used_subcarriers / waveform.fft_size:
        yield Notice(
            f"the capture's rate of {capture.sample_rate_hz:.10g} samples/s is too low for the whole signal",
            code="capture-rate-too-low",
        )
    elif not capture.carrier_hz and not tuning.offset_hz:
        yield Notice(
            "if the receiver was tuned off the signal's centre, pass --offset-hz", code="offset-unknown"
        )
    if not reference.has_data:
        yield Notice(
            "this reference describes the power tones; a mobile's frames need that mobile's own .sigmf-meta",
            code="reference-of-tones",
        )


def _listed(subchannels: list[int]) -> str:
    return f"({', '.join(map(str, subchannels))})"

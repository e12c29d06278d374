"""The warnings of `receive`: what was left out of its figures, and why it may have found nothing."""

import math

from swipt_phy.base.units import to_db
from swipt_phy.receiver.preamble_search import MAX_CFO_HZ
from swipt_phy.sdr.receive.levels import Levels
from swipt_phy.sdr.receive.scanning import Scan
from swipt_phy.sdr.receive.tuning import Tuning
from swipt_phy.sdr.reference import Reference


def on_scan(scan: Scan, levels: Levels, is_wrong_payload: bool) -> list[str]:
    found = list(scan.tones.warnings) if scan.tones else []
    if scan.inverted:
        found.append("the spectrum is inverted (I and Q are exchanged, or Q is negated); that was undone")
    if scan.tuning.image and scan.found:
        found.append(
            "the receiver's IQ imbalance, with an image rejection of "
            f"{-to_db(abs(scan.tuning.image) ** 2):.1f} dB, was corrected before mixing down"
        )
    n_frames, n_disturbed = len(scan.is_disturbed), sum(scan.is_disturbed)
    found += scan.repairs.warnings(n_frames)
    if scan.slipped_frames:
        found.append(f"in {scan.slipped_frames:,} of {n_frames:,} frames, samples were dropped or inserted")
    if scan.lost_frames:
        found.append(
            f"frames are missing between those found ({scan.lost_frames:,}): samples were dropped, "
            "or interference hid a header"
        )
    if n_disturbed == n_frames > 0:
        found.append("every frame is disturbed, so SNR, EVM and gain come from their unspoilt symbols")
    elif n_disturbed:
        found.append(f"SNR, EVM and gain leave out the disturbed frames, {n_disturbed:,} of {n_frames:,}")
    if noisy := levels.noisy_frames:
        found.append(
            f"the SNR is far lower in {noisy:,} of the frames than in the best, as in interference "
            "or a fade; SNR, EVM and gain leave them out"
        )
    if range_db := levels.gain_range_db:
        found.append(
            f"the gain changes by {range_db:.1f} dB between frames; SNR, EVM and gain come from the frames "
            "near its median"
        )
    if range_db := levels.snr_range_db:
        found.append(f"the SNR varies by {range_db:.1f} dB between frames; their mean is reported")
    if is_wrong_payload:
        found.append(
            "every block passed its CRC, but the payload's SHA-256 is wrong; "
            "check that --reference is the export that was played"
        )
    elif scan.stray_frames or any(stream.foreign_frames for stream in scan.streams.values()):
        found.append(
            "some frames are not those that the reference describes; "
            "check that --reference is the export that was played"
        )
    return found


def on_unmeasured(outside: list[int], absent: list[int], tuning: Tuning) -> list[str]:
    found = []
    if outside:
        found.append(
            "SNR and gain are not measured on the sub-channels that reach outside the captured band "
            f"{_listed(outside)}; {tuning.capture.sample_rate_hz:.10g} samples/s is too low a rate"
            + (" for this offset" if tuning.offset_hz else "")
        )
    if absent:
        found.append(
            f"SNR and gain are not measured on the sub-channels that are lost in the noise {_listed(absent)}"
        )
    return found


def on_nothing(
    tuning: Tuning, reference: Reference, frame_samples: int, carrier_hz: float | None
) -> list[str]:
    """Return the likely reasons for finding nothing."""
    capture, waveform, hints = tuning.capture, reference.waveform, list(tuning.capture.no_signal_hints)
    frames = capture.n_samples / capture.sample_rate_hz * waveform.sample_rate_hz / frame_samples
    if reference.has_data and frames < 2:
        hints.append(f"the capture lasts only {frames:.2f} frames, and may hold no whole one")
    if (
        carrier_hz
        and capture.carrier_hz
        and not math.isclose(carrier_hz, capture.carrier_hz + tuning.offset_hz, abs_tol=MAX_CFO_HZ)
    ):
        hints.append(
            f"the capture is centred on {capture.carrier_hz:.10g} Hz, "
            f"but the export is for {carrier_hz:.10g} Hz"
        )
    if capture.sample_rate_hz < waveform.sample_rate_hz * waveform.used_subcarriers / waveform.fft_size:
        hints.append(
            f"the capture's rate of {capture.sample_rate_hz:.10g} samples/s is too low for the whole signal"
        )
    elif not capture.carrier_hz and not tuning.offset_hz:
        hints.append("if the receiver was tuned off the signal's centre, pass --offset-hz")
    if not reference.has_data:
        hints.append(
            "this reference describes the power tones; a mobile's frames need that mobile's own .sigmf-meta"
        )
    return hints


def _listed(subchannels: list[int]) -> str:
    return f"({', '.join(map(str, subchannels))})"

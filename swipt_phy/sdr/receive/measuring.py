"""From a capture's samples to what they hold: payload, SNRs and gains. Nothing here opens or writes a file.

Streams are numbered by their rows in the reference. Several may share a sub-channel, in different layers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Floats
from swipt_phy.base.notices import Notice
from swipt_phy.base.units import from_db, to_db
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.compute.parallel import Progress
from swipt_phy.sdr.receive.levels import Level
from swipt_phy.sdr.receive.payload import PayloadAssembler
from swipt_phy.sdr.receive.scanning import Scan, StreamTotals
from swipt_phy.sdr.receive.tuning import Tuning
from swipt_phy.sdr.receive.warnings import no_signal_warnings, scan_warnings, unmeasured_warnings
from swipt_phy.sdr.reference import Reference
from swipt_phy.sdr.results import ReceivedSubchannel, ReceiveResult


def layer_scans(
    tuning: Tuning, reference: Reference, transmitter: Transmitter, mobile: int | None
) -> list[Scan]:
    """Return a scan, not yet run, of each layer that holds a wanted stream. They fill one payload."""
    wanted = list(transmitter.codecs)
    if len(transmitter.layers) > 1 and mobile is not None:
        # The other mobiles' streams lie under this one's, so only its own can be decoded.
        served = reference.served
        mobiles_streams = [stream for stream in wanted if served[stream] == mobile]
        if mobiles_streams:
            wanted = mobiles_streams
    assembler = None
    if reference.payload_bytes is not None and reference.payload_sha256 is not None:
        assembler = PayloadAssembler(transmitter, reference.payload_bytes, reference.payload_sha256)

    scans = []
    for layer, layer_streams in enumerate(transmitter.layers):
        streams = [stream for stream in wanted if stream in layer_streams]
        if streams:
            scans.append(Scan(tuning, reference, transmitter, layer, streams, assembler))
    if not scans:  # a recording of tones alone
        scans.append(Scan(tuning, reference, transmitter, 0, [], assembler))
    return scans


def find_signal(
    candidates: Sequence[tuple[Tuning, list[Notice]]],
    reference: Reference,
    transmitter: Transmitter,
    mobile: int | None,
    workers: int,
    progress: Progress | None,
) -> tuple[list[Scan], list[Notice]]:
    """Scan with each tuning in turn, and return the scans and warnings of the first that finds the signal.

    If none does, return the scans of the likeliest. Each tuning and each layer reads the samples anew.
    """
    attempts = []
    for tuning, warnings in candidates:
        scans = layer_scans(tuning, reference, transmitter, mobile)
        for index, scan in enumerate(scans):
            pass_progress = partial(_report_pass, progress, index, len(scans)) if progress else None
            scan.run(tuning.blocks(scan.piece_samples), workers, pass_progress)
        if any(scan.found for scan in scans):
            return scans, warnings
        attempts.append(scans)
    return attempts[0], []


def _report_pass(progress: Progress, index: int, n_passes: int, done: int, total: int) -> None:
    progress(index * total + done, n_passes * total)


@dataclass(kw_only=True)
class Measurement:
    """What the scans of all layers hold together. The dictionaries are keyed by stream."""

    reference: Reference
    scans: Sequence[Scan]
    calibration_db: float | None
    payload: bytes | None = None
    missing: tuple[tuple[int, int], ...] = ()
    levels: dict[int, Level] = field(default_factory=dict)  # of the data; without data, of the tones
    tone_levels: dict[int, Level] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        scans: Sequence[Scan],
        reference: Reference,
        carrier_hz: float | None,
        calibration_db: float | None,
    ) -> "Measurement":
        """Sum up the scans. `carrier_hz` is the export's, which may explain why nothing was found."""
        measurement = cls(reference=reference, scans=scans, calibration_db=calibration_db)
        scan = measurement.best_scan
        has_wrong_hash = False
        if scan.assembler:
            measurement.payload, measurement.missing, has_wrong_hash = scan.assembler.finish()
        for layer_scan in scans:
            measurement._add_layer(layer_scan, has_wrong_hash)
        if not scan.found:
            frame_samples = scan.layout.n_samples
            measurement.warnings += no_signal_warnings(scan.tuning, reference, frame_samples, carrier_hz)
        return measurement

    @property
    def best_scan(self) -> Scan:
        """The scan with the most frames. Its timing and offsets hold for all layers."""
        return max(self.scans, key=lambda scan: scan.n_frames)

    @property
    def gains(self) -> Floats:
        """Each stream's captured power over its power in the export, calibrated; 0 if not measured."""
        sent_w = self.reference.powers_w
        gains = np.zeros(sent_w.size)
        for stream, level in self.levels.items():
            gains[stream] = level.signal * self._watts_per_unit / sent_w[stream]
        return gains

    def result(self, reference_path: Path, mobile: int | None) -> ReceiveResult:
        """Return the result, without a verdict. Its `noise_w` is on the scale of `gains`."""
        reference = self.reference
        scan = self.best_scan
        cfo_hz, clock_offset_ppm = scan.offsets()
        # Count both the image that was taken out before mixing and those found in the frames.
        image_power = abs(scan.tuning.image) ** 2 + scan.corrections.image_power
        noise_w = None
        if self.levels:
            noise_w = float(np.mean([level.noise for level in self.levels.values()])) * self._watts_per_unit
        return ReceiveResult(
            capture=scan.tuning.capture.path,
            reference=reference_path,
            direction=reference.direction,
            content=reference.content,
            found=scan.found,
            samples=scan.tuning.capture.n_samples,
            sample_rate_hz=reference.waveform.sample_rate_hz,
            frames=scan.n_frames,
            offset_hz=scan.tuning.offset_hz,
            cfo_hz=cfo_hz,
            clock_offset_ppm=clock_offset_ppm,
            image_rejection_db=-to_db(image_power) if image_power and scan.found else None,
            inverted=scan.inverted,
            subchannels=self._rows(),
            calibrated=self.calibration_db is not None,
            noise_w=noise_w,
            payload_bytes=reference.payload_bytes,
            complete=None if self.payload is None else scan.found and not self.missing,
            missing=self.missing,
            mobile=mobile,
            warnings=tuple(self.warnings),
            payload=self.payload,
            symbols={stream: symbols for layer in self.scans for stream, symbols in layer.symbols.items()},
            excerpt=scan.excerpt,
        )

    @property
    def _watts_per_unit(self) -> float:
        """The power in watts that a captured power of 1 stands for."""
        return from_db(self.calibration_db or 0.0) / self.reference.power_per_w

    def _add_layer(self, scan: Scan, has_wrong_hash: bool) -> None:
        """Take the levels that lie within the captured band, and warn of the others."""
        subchannels = scan.subchannels
        by_subchannel = scan.tones.levels if scan.tones else {}
        tones = {
            stream: by_subchannel[subchannel]
            for stream, subchannel in enumerate(subchannels.tolist())
            if subchannel in by_subchannel
        }
        is_tone_in_band = scan.in_band(scan.layout.tone_subcarriers[subchannels, None])
        self.tone_levels = {stream: level for stream, level in tones.items() if is_tone_in_band[stream]}

        data = scan.levels()
        if self.reference.has_data:
            self.levels |= data.streams
            is_in_band = scan.in_band(scan.layout.subcarriers[subchannels])
            sent = list(scan.streams) if scan.found else []
            out_of_band = [stream for stream in sent if not is_in_band[stream]]
            in_noise = [stream for stream in sent if is_in_band[stream] and stream not in data.streams]
        else:
            self.levels |= self.tone_levels
            out_of_band = [stream for stream in tones if not is_tone_in_band[stream]]
            in_noise = []

        warnings = [
            *unmeasured_warnings(
                subchannels[out_of_band].tolist(), subchannels[in_noise].tolist(), scan.tuning
            ),
            *scan_warnings(scan, data, has_wrong_hash),
        ]
        self.warnings += [warning for warning in warnings if warning not in self.warnings]

    def _rows(self) -> tuple[ReceivedSubchannel, ...]:
        totals_by_stream: dict[int, StreamTotals] = {}
        for scan in self.scans:
            totals_by_stream |= scan.streams
        served = self.reference.served
        subchannels = self.best_scan.subchannels.tolist()
        gains = self.gains
        rows = []
        for stream, planned in enumerate(self.reference.subchannels):
            level = self.levels.get(stream)
            tone = self.tone_levels.get(stream)
            totals = totals_by_stream.get(stream)
            row = ReceivedSubchannel(
                mobile=served[stream],
                subchannel=subchannels[stream],
                measured_snr_db=to_db(level.signal / level.noise) if level else None,
                predicted_snr_db=planned.predicted_snr_db,
                tolerance_db=level.tolerance_db if level else None,
                evm_percent=100 * level.evm if level and level.evm is not None else None,
                required_snr_db=planned.required_snr_db,
                gain_db=to_db(gains[stream]) if level else None,
                tone_power_db=to_db(tone.signal) if tone else None,
                qam=planned.qam,
                code_rate=planned.code_rate,
                filler=planned.filler,
                bits=totals.bits if totals else 0,
                bit_errors=totals.bit_errors if totals else 0,
                blocks=totals.blocks if totals and planned.code_rate else None,
                block_errors=totals.block_errors if totals and planned.code_rate else None,
                goodput=totals.goodput if totals else 0.0,
            )
            rows.append(row)
        return tuple(rows)

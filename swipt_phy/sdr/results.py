"""What `export`, `emulate` and `receive` return. A field that does not apply is None."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from swipt_phy.base.arrays import Samples
from swipt_phy.base.records import NOT_STORED, Record
from swipt_phy.radios import Commands
from swipt_phy.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class ExportedSubchannel(Record):
    """A stream, and the tone that goes with it."""

    mobile: int | None  # None: it carries only energy. In a recording of tones, whom the tone is for
    subchannel: int = 0
    power_w: float  # planned, of the data
    tone_power_w: float
    predicted_snr_db: float | None
    dac_ceiling_db: float | None  # the SNR that the DAC's steps alone leave
    qam: int | None
    code_rate: float | None
    filler: bool
    required_snr_db: float | None  # what `receive` must measure for the stream to decode


@dataclass(frozen=True, kw_only=True)
class ExportedRecording(Record):
    name: str
    content: Literal["data", "tones", "tones and data"]
    data_path: Path
    meta_path: Path
    channels: int
    samples: int  # of each channel
    loop_samples: int  # the file holds whole loops, then any silence that the radio's player needs
    frames: int  # in a loop
    payload_bytes: int | None
    papr_db: float
    backoff_db: float  # of the mean power, below a tone at full scale
    full_scale_w: float  # what a full-scale tone on one channel must radiate to give the planned powers
    occupied_bandwidth_hz: float  # holds 99 % of the power
    channel_bandwidth_hz: float
    out_of_channel_db: float | None  # power outside the channel over power inside, after the DAC
    ramp_samples: int  # of each prefix, spent on shaping
    dac_ceiling_db: float | None  # the lowest of the sub-channels'
    subchannels: tuple[ExportedSubchannel, ...]
    play: Commands
    capture: Commands  # ends with the `swipt receive` line


@dataclass(frozen=True, kw_only=True)
class ExportResult(Record):
    """What `export` returns: the recordings that were written. See docs/reference/captures.md.

    Attributes:
        folder: where they are.
        recordings: `tx` first, then in an uplink each mobile; of these, all that send. Each has a
            `data_path`, a `meta_path`, `papr_db`, and `full_scale_w`: what a full-scale tone must radiate
            to give the planned powers, in W.
        notes: what to know before playing them.

    Example:
        >>> result = sp.export("single-downlink-variable", "generic", "bench", payload=b"hello")
        >>> [each.meta_path.name for each in result.recordings]
        ['tx.sigmf-meta']
    """

    format: int = 1
    scenario: Scenario = field(repr=False)
    radio: str
    folder: Path
    recordings: tuple[ExportedRecording, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    # That an aware plan counts on.
    dac_headroom_db: float | None = None
    adc_headroom_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class EmulateResult(Record):
    """What `emulate` returns: what was played, harvested and captured. See docs/reference/captures.md.

    Attributes:
        meta_path: the capture's SigMF metadata, beside its samples at `data_path`.
        power_w: the mean power that was played, in W.
        rf_input_w: the rectenna's input, in W; None where the base station receives.
        measured_harvest_w: its DC output, in W.
        captured_w: the power at the input of the receiving radio, in W.
        calibration_db: for `receive`, if an export was played.

    Example:
        >>> sent = sp.export("single-downlink-variable", "generic", "bench", payload=b"hello").recordings[0]
        >>> result = sp.emulate(sent.meta_path, "rx.sigmf-meta")
        >>> 0 < result.rf_input_w < result.power_w
        True
    """

    format: int = 1
    scenario: Scenario = field(repr=False)
    recording: Path  # <array> for samples
    data_path: Path | None  # None without `out`, like the next
    meta_path: Path | None
    radio: str
    direction: Literal["downlink", "uplink"]
    mobile: int
    samples: int  # in the capture
    sample_rate_hz: float
    power_w: float  # the mean that was played, ahead of the transmitter's parts
    split_ratio: float | None  # None: there is no splitter on the way
    rf_input_w: float | None  # at the rectenna; None where the base station receives
    measured_harvest_w: float | None
    captured_w: float  # at the input of the receiving radio
    full_scale_w: float  # the power there of a captured sample of magnitude 1
    calibration_db: float | None  # for `receive`, if an export was played
    warnings: tuple[str, ...]
    # Without `out`: the samples that the file would hold.
    capture: Samples | None = field(default=None, repr=False, compare=False, metadata=NOT_STORED)


@dataclass(frozen=True, kw_only=True)
class ReceivedSubchannel(Record):
    mobile: int | None  # as in `ExportedSubchannel`
    subchannel: int = 0
    measured_snr_db: float | None = None  # of the data; in a recording of tones alone, of the tone
    predicted_snr_db: float | None = None  # by the export's plan, at its mobile
    tolerance_db: float | None = None  # three standard deviations
    evm_percent: float | None = None  # RMS error vector over RMS constellation
    required_snr_db: float | None = None
    gain_db: float | None = None  # power captured over power in the export, plus any calibration
    tone_power_db: float | None = None  # 0 dB is a sample of magnitude 1
    qam: int | None = None
    code_rate: float | None = None
    filler: bool = False
    bits: int = 0  # before decoding, in the frames whose content is known or was decoded
    bit_errors: int = 0
    blocks: int | None = None
    block_errors: int | None = None
    goodput: float = 0.0  # over the frames found


@dataclass(frozen=True, kw_only=True)
class ReceiveResult(Record):
    """What `receive` returns: what a capture held. docs/reference/captures.md lists the other fields.

    Attributes:
        found: whether there was a frame or, in a recording of tones alone, a tone.
        cfo_hz: the carrier frequency offset, in Hz.
        subchannels: a row for each stream, with `measured_snr_db`, `evm_percent` and `block_errors`.
        payload: the bytes, zero where `missing`; `complete` says that all arrived.
        verdict: with `check`, "pass" or "fail"; `failures` says why.

    Example:
        >>> sent = sp.export("single-downlink-variable", "generic", "bench", payload=b"hello").recordings[0]
        >>> result = sp.receive(sent.meta_path, sent.meta_path)  # a loopback
        >>> result.found, result.payload
        (True, b'hello')
    """

    format: int = 1
    capture: Path  # <array> for samples
    reference: Path
    direction: Literal["downlink", "uplink"]  # in which the recording travels
    content: Literal["data", "tones", "tones and data"]
    found: bool  # a frame or, in a recording of tones alone, a tone
    samples: int  # in the capture, at its own rate
    sample_rate_hz: float  # of the waveform, and of `excerpt`
    frames: int
    offset_hz: float = 0.0  # of the signal's centre above the capture's; the CFO comes on top
    cfo_hz: float | None
    clock_offset_ppm: float | None  # positive when the receiver's clock is the faster
    image_rejection_db: float | None = None  # before correction; None if no image stands out of the noise
    inverted: bool
    subchannels: tuple[ReceivedSubchannel, ...]
    gains_path: Path | None = None  # of `gains_out`, if it was written
    calibrated: bool
    noise_w: float | None  # a sub-channel's noise, on the scale of the planned powers and the gains file
    payload_bytes: int | None
    complete: bool | None  # every byte arrived, and the whole has the export's SHA-256
    missing: tuple[tuple[int, int], ...]  # (start, stop) of each run of missing bytes
    mobile: int | None = None  # whose capture it is, if that is known
    verdict: Literal["pass", "fail"] | None = None  # with `check`, like the next three
    failures: tuple[str, ...] = ()
    common_offset_db: float | None = None  # the median of measured less planned SNR
    spread_db: float | None = None  # the highest of those less the lowest
    rf_input_w: float | None = None  # with a calibration: the capture's mean power
    measured_harvest_w: float | None = None  # what the scenario's rectenna would make of its samples
    warnings: tuple[str, ...]
    # As long as what was sent, and zero where missing.
    payload: bytes | None = field(repr=False, metadata=NOT_STORED)
    # Some equalised symbols of each stream, and some samples from the first frame's start.
    symbols: dict[int, Samples] = field(repr=False, compare=False, metadata=NOT_STORED)
    excerpt: Samples = field(repr=False, compare=False, metadata=NOT_STORED)

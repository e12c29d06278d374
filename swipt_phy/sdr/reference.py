"""The `swipt` SigMF extension: all that a receiver needs except the payload.

Formats and layout are spelt out, so an export stays readable whatever later happens to the scenario's
defaults or the table of codes. A reference may come from anyone, so it is checked like any input.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from swipt_phy.base.arrays import Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import (
    MAX_FFT_SIZE,
    MAX_FRAME_SAMPLES,
    MAX_PAYLOAD_BYTES,
    MAX_STREAMS_A_SUBCHANNEL,
    MAX_SUBCHANNELS,
)
from swipt_phy.chain.codec import StreamFormat
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.header import FRAME_NUMBERS
from swipt_phy.inputs import Settings, StrPath, shown
from swipt_phy.iq import read_metadata
from swipt_phy.iq.recordings import is_sigmf
from swipt_phy.receiver import check_synchronisable
from swipt_phy.rf.streams import Streams
from swipt_phy.scenario.waveform import Waveform

EXTENSION = "swipt"
EXTENSION_VERSION = "1.2.0"
EMULATED = "emulated"  # the one field of a capture that `emulate` wrote
_Level = Annotated[float, Field(ge=-3000, le=3000)]
_Index = Annotated[int, Field(ge=0, lt=MAX_SUBCHANNELS)]
_Count = Annotated[int, Field(ge=1, le=MAX_SUBCHANNELS)]
_Power = Annotated[float, Field(ge=0, le=1e15)]


class Subchannel(Settings):
    """A stream, and the tone that goes with it."""

    mobile: _Index
    subchannel: _Index | None = None  # None: its place in the list
    aim: _Index | None = None  # whom its tone, or its energy, is for. None: `mobile`
    energy_only: bool = False
    first_subcarrier: int
    power_w: _Power
    tone_power_w: _Power
    tone_subcarrier: int | None = None  # None: the middle one, or the upper of two
    tone_phase_rad: float = 0.0
    qam: Literal[4, 16, 64, 256, 1024, 4096, 16384, 65536] | None = None  # None: no data
    code_rate: Annotated[float, Field(gt=0, lt=1)] | None = None
    filler: bool = False
    frame_bytes: int = Field(default=0, ge=0)
    required_snr_db: float | None = None
    predicted_snr_db: _Level | None = None
    predicted_gain_db: _Level | None = None
    dac_ceiling_db: _Level | None = None

    @property
    def stream_format(self) -> StreamFormat | None:
        if self.qam is None or self.power_w == 0:
            return None
        return StreamFormat(
            bits_per_symbol=self.qam.bit_length() - 1, code_rate=self.code_rate, filler=self.filler
        )


class Reference(Settings):
    """What a recording holds. docs/reference/swipt.sigmf-ext.md defines each field."""

    format: Literal[1]
    link: Literal["downlink", "uplink"]
    waveform: Waveform
    lead_symbols: int
    pilot_columns: tuple[int, ...] = Field(max_length=MAX_FFT_SIZE)
    subchannels: tuple[Subchannel, ...] = Field(min_length=1, max_length=MAX_SUBCHANNELS)
    seed: int = Field(ge=0, lt=2**63)
    frames: int = Field(ge=0, le=FRAME_NUMBERS)
    gap_samples: int = Field(ge=0, le=2 * MAX_FRAME_SAMPLES)
    power_per_w: float = Field(ge=1e-100, le=1e100)
    payload_bytes: Annotated[int, Field(ge=0, le=MAX_PAYLOAD_BYTES)] | None = None
    payload_sha256: Annotated[str, Field(pattern="^[0-9a-f]{64}$")] | None = None
    ramp_samples: int = Field(default=0, ge=0, multiple_of=2)
    full_scale: float = Field(default=1.0, gt=0, le=1e9)
    file_bits: Annotated[int, Field(ge=1)] | None = None  # None: floats
    split_ratios: tuple[Annotated[float, Field(ge=0, le=1)], ...] | None = None  # None: no plan is recorded
    leak_powers_w: tuple[_Power, ...] = ()
    other_powers_w: tuple[_Power, ...] = ()  # of the mobiles that send at the same time
    subchannel_count: _Count | None = None  # None: one for each stream
    mobile_count: _Count | None = None  # None: those that have a stream
    feeds_elements: bool = False  # a channel for each of the array's, so the samples hold the beams

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> Self:
        return cls.parse({key: fields[key] for key in cls.model_fields if key in fields})

    def to_dict(self) -> dict[str, Any]:
        """Leave out the row fields of 1.2.0 at their defaults, so that readers of 1.1.0 take the file."""
        fields = super().to_dict()
        for row in fields["subchannels"]:
            for key in ("subchannel", "aim", "energy_only"):
                if row[key] is Subchannel.model_fields[key].default:
                    del row[key]
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_content()
        self._check_plan()
        self._check_streams()
        return self

    def _check_content(self) -> None:
        if not (self.has_data or self.has_tones):
            raise InputError("subchannels: none carries data or a tone")
        if self.has_data != (self.frames > 0):
            raise InputError("frames: must be above 0 exactly when a sub-channel carries data")
        if (self.payload_bytes is None) != (self.payload_sha256 is None):
            raise InputError("payload_bytes and payload_sha256: give both or neither")
        if (self.payload_bytes or 0) > self.frames * sum(row.frame_bytes for row in self.subchannels):
            raise InputError("payload_bytes: is more than the frames hold")
        if self.ramp_samples > self.waveform.cyclic_prefix:
            raise InputError("ramp_samples: is longer than the cyclic prefix")

    def _check_plan(self) -> None:
        n_splits = self.n_mobiles if self.link == "downlink" else 0
        if self.split_ratios is not None and len(self.split_ratios) not in (n_splits, self.n_mobiles):
            raise InputError("split_ratios: must have one for each mobile")
        for key in ("leak_powers_w", "other_powers_w"):
            if len(getattr(self, key)) not in (0, len(self.subchannels)):
                raise InputError(f"{key}: must have one for each stream")
        if any(self.other_powers_w) and self.direction != "uplink":
            raise InputError("other_powers_w: only an uplink mobile's recording has them")

    def _check_streams(self) -> None:
        streams = self.streams
        if streams.subchannels.max() >= self.n_subchannels:
            raise InputError("subchannels.subchannel: must be below subchannel_count")
        if max(streams.owners.max(), streams.beam_targets.max()) >= self.n_mobiles:
            raise InputError("subchannels: each mobile and aim must be below mobile_count")
        may_share = self.feeds_elements and self.link == "downlink" and not self.has_tones
        if np.bincount(streams.subchannels).max() > (MAX_STREAMS_A_SUBCHANNEL if may_share else 1):
            raise InputError("subchannels.subchannel: too many streams share one sub-channel")

    @property
    def has_data(self) -> bool:
        return any(row.stream_format for row in self.subchannels)

    @property
    def has_tones(self) -> bool:
        return any(row.tone_power_w for row in self.subchannels)

    @property
    def has_leak(self) -> bool:
        """Whether power tones play during these frames, and so leak into their capture."""
        return any(self.leak_powers_w) and not self.gap_samples

    @property
    def content(self) -> Literal["data", "tones", "tones and data"]:
        if not self.has_data:
            return "tones"
        return "tones and data" if self.has_tones else "data"

    @property
    def direction(self) -> Literal["downlink", "uplink"]:
        return self.link if self.has_data else "downlink"

    @property
    def tone_powers_w(self) -> Floats:
        return np.array([row.tone_power_w for row in self.subchannels])

    @property
    def data_powers_w(self) -> Floats:
        return np.array([row.power_w for row in self.subchannels])

    @property
    def powers_w(self) -> Floats:
        """Of what is measured: the data, or else the tones."""
        return self.data_powers_w if self.has_data else self.tone_powers_w

    @property
    def mean_power_w(self) -> float:
        if not self.gap_samples:
            return float(self.powers_w.sum())
        n_symbols = self.lead_symbols + self.waveform.frame_symbols
        lengths = self.gap_samples, n_symbols * self.waveform.numerology.symbol_samples
        return float(np.average([self.tone_powers_w.sum(), self.data_powers_w.sum()], weights=lengths))

    @property
    def n_mobiles(self) -> int:
        return self.mobile_count or len({row.mobile for row in self.subchannels})

    @property
    def n_subchannels(self) -> int:
        return self.subchannel_count or len(self.subchannels)

    @property
    def streams(self) -> Streams:
        """Without their beams: the samples hold those, or else the array steers."""
        rows = self.subchannels
        subchannels = [index if row.subchannel is None else row.subchannel for index, row in enumerate(rows)]
        owners = [row.mobile for row in rows]
        beam_targets = [row.mobile if row.aim is None else row.aim for row in rows]
        return Streams(
            subchannels=np.array(subchannels), owners=np.array(owners), beam_targets=np.array(beam_targets)
        )

    @property
    def served(self) -> list[int | None]:
        """Each stream's mobile, or None if it carries only energy. In a recording of tones, each tone's."""
        if not self.has_data:
            return list(self.streams.beam_targets.tolist())
        return [None if row.energy_only else row.mobile for row in self.subchannels]

    @property
    def mobiles(self) -> list[int]:
        """Those with data in this recording; failing that, those that it powers."""
        is_sent = self.powers_w > 0
        served = [mobile for mobile, sent in zip(self.served, is_sent, strict=True) if sent]
        with_data = {mobile for mobile in served if mobile is not None}
        return sorted(with_data or set(self.streams.beam_targets[is_sent].tolist()))

    def by_subchannel(self, values: Floats) -> Floats:
        """Sum over each sub-channel's streams."""
        return np.bincount(self.streams.subchannels, values, self.n_subchannels).astype(np.float64)

    def transmitter(self) -> Transmitter:
        """Return the transmitter that made the recording, having checked it against what is spelt out."""
        layout = FrameLayout(self.waveform.numerology, self.n_subchannels, self.waveform.frame_symbols)
        check_synchronisable(layout)
        subchannels = self.streams.subchannels
        subcarriers = layout.subcarriers[subchannels]
        stated = (
            self.lead_symbols,
            list(self.pilot_columns),
            [row.first_subcarrier for row in self.subchannels],
        )
        if stated != (layout.lead_symbols, layout.pilot_columns.tolist(), subcarriers[:, 0].tolist()):
            raise InputError("lead_symbols, pilot_columns and first_subcarrier: do not fit the waveform")
        for k, row, band in zip(subchannels, self.subchannels, subcarriers.tolist(), strict=True):
            if row.tone_subcarrier is not None and row.tone_subcarrier not in band:
                raise InputError(f"subchannels.tone_subcarrier: lies outside sub-channel {k}")
            layout.tone_subcarriers[k] = row.tone_subcarrier or band[len(band) // 2]
        transmitter = Transmitter(
            layout,
            [row.stream_format for row in self.subchannels],
            self.data_powers_w,
            self.seed,
            subchannels,
        )
        for k, row in enumerate(self.subchannels):
            if row.frame_bytes != (transmitter.codecs[k].payload_bytes if k in transmitter.codecs else 0):
                raise InputError(f"subchannels.frame_bytes: does not fit stream {k}'s QAM and code rate")
        return transmitter


def metadata_path(path: StrPath) -> Path:
    """An export's folder stands for the base station's recording."""
    return Path(path, "tx.sigmf-meta") if os.path.isdir(path) else Path(path)  # noqa: PTH112


def fields_of(path: Path, recording: str | None = None) -> Mapping[str, Any]:
    """Return the extension's fields; none for a file that is not SigMF."""
    return read_metadata(path, recording).extension(EXTENSION) if is_sigmf(path) else {}


def is_export(fields: Mapping[str, Any]) -> bool:
    return bool(fields) and EMULATED not in fields


def read_reference(path: StrPath, flag: str = "--reference") -> tuple[Reference, Transmitter, float | None]:
    """Return the reference in an export's metadata or folder, its transmitter, and its carrier."""
    metadata = read_metadata(metadata_path(path))
    where = f"{flag}: {shown(Path(path))}"
    fields = metadata.extension(EXTENSION)
    if not is_export(fields):
        raise InputError(f"{where} is not from `swipt export`; its metadata describes no frames or tones")
    version = metadata.extension_version(EXTENSION) or EXTENSION_VERSION
    if version.partition(".")[0] != EXTENSION_VERSION.partition(".")[0]:
        raise InputError(f"{where} has version {shown(version)}; update swipt-phy to read it")
    try:
        reference = Reference.of(fields)
        return reference, reference.transmitter(), metadata.carrier_hz
    except InputError as error:
        raise InputError(f"{where}: {error}") from None

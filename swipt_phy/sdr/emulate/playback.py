"""A recording that is to be played: where its symbols lie, and its level, from a first pass through it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.inputs import shown
from swipt_phy.iq import Capture
from swipt_phy.sdr.block_rectenna import energy
from swipt_phy.sdr.emulate.streaming import Slots
from swipt_phy.sdr.reference import Reference, fields_of, is_export, read_reference

_BLOCK_SAMPLES = 2**15
_STEADY = 0.1  # the power's RMS deviation over its mean


def reference_of(path: Path) -> tuple[Reference | None, Slots | None]:
    """Return an export's reference and where its symbols lie. Tones that never stop have no symbols."""
    if not is_export(fields_of(path)):
        return None, None
    reference, _, _ = read_reference(path, flag="RECORDING")
    return reference, slots_of(reference) if reference.has_data or reference.gap_samples else None


def slots_of(reference: Reference) -> Slots:
    numerology = reference.waveform.numerology
    return Slots(
        fft_size=numerology.fft_size,
        symbol_samples=numerology.symbol_samples,
        burst_samples=reference.gap_samples,
        frame_samples=(reference.lead_symbols + reference.waveform.frame_symbols) * numerology.symbol_samples,
        ramp_samples=reference.ramp_samples,
    )


@dataclass(frozen=True, kw_only=True)
class Playback:
    channels: Sequence[Capture]  # that are played: one, or one for each of the array's elements
    reference: Reference | None
    slots: Slots | None  # None: it has no symbols that we know of
    sounding_samples: int  # without the silence that ends an export
    mean_power: float  # over those and summed over the channels, in the file's units
    strongest_share: float  # of that, in one channel
    loudest: Samples  # the block with the most energy, (n_channels, n)

    @classmethod
    def survey(
        cls, channels: Sequence[Capture], reference: Reference | None, slots: Slots | None
    ) -> "Playback":
        """Read the file once. One that lacks the symbols that its metadata promises gets no `slots`."""
        capture = channels[0]
        channel_energies = np.zeros(len(channels))
        loudest = np.zeros(0, np.complex64)
        loudest_energy = 0.0
        position = 0
        signal_end = 0  # from where all is silent
        for block in _blocks(channels, slots):
            if slots and not slots.holds(block):
                return cls.survey(channels, reference, None)
            position += block.shape[1]
            energies = [energy(samples) for samples in block]
            channel_energies += energies
            block_energy = sum(energies)
            if block_energy:
                signal_end = position
                if not slots and not block[:, -1].any():
                    signal_end -= int(np.argmax(block[:, ::-1].any(axis=0)))
            if block_energy > loudest_energy:
                loudest = block
                loudest_energy = block_energy
        total = float(channel_energies.sum())
        if not total:
            raise InputError("; ".join([f"{shown(capture.path)}: holds only silence", *capture.warnings]))
        n_samples = signal_end if reference else capture.n_samples
        return cls(
            channels=channels,
            reference=reference,
            slots=slots,
            sounding_samples=n_samples,
            mean_power=total / n_samples,
            strongest_share=float(channel_energies.max()) / total,
            loudest=loudest,
        )

    @property
    def capture(self) -> Capture:
        return self.channels[0]

    @property
    def is_steady(self) -> bool:
        """Whether the envelope keeps near its mean, where it is loudest."""
        ratios = np.square(np.abs(self.loudest), dtype=np.float64) / self.mean_power
        return bool(np.mean((ratios - 1) ** 2) < _STEADY**2)

    def blocks(self) -> Iterator[Samples]:
        return _blocks(self.channels, self.slots)

    def spectrum(self) -> tuple[Floats, Floats]:
        """Read the file again. Return offsets from the carrier, and the share of the power at each."""
        blocks = self.capture.blocks(_BLOCK_SAMPLES)
        powers = sum(abs(np.fft.fft(block.astype(np.complex128), _BLOCK_SAMPLES)) ** 2 for block in blocks)
        offsets_hz = np.fft.fftfreq(_BLOCK_SAMPLES, 1 / self.capture.sample_rate_hz)
        return np.asarray(offsets_hz, np.float64), np.asarray(powers / np.sum(powers))

    def harvested(self, first: int, count: int, rate: float) -> slice | Bools:
        """Pick what reaches a rectenna: the tone bursts, if any, and never an export's final silence.

        It picks among `count` samples from `first` on, which are taken `rate` times as fast as the file's.
        """
        if self.slots and self.slots.burst_samples:
            times = np.arange(first, first + count) / rate
            return (times % self.slots.n_samples < self.slots.burst_samples) & (times < self.sounding_samples)
        return slice(max(round(self.sounding_samples * rate) - first, 0))


def _blocks(channels: Sequence[Capture], slots: Slots | None) -> Iterator[Samples]:
    """Yield (n_channels, n) at a time."""
    size = slots.n_samples if slots else _BLOCK_SAMPLES
    for blocks in zip(*(channel.blocks(size) for channel in channels), strict=True):
        yield np.stack(blocks) if len(blocks) > 1 else blocks[0][None]

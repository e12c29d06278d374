"""What is to be played: where its symbols lie, and its level, which is fixed before it plays."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from swipt_phy.base.arrays import Bools, Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import from_db
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.inputs import shown
from swipt_phy.iq import Capture
from swipt_phy.scenario import Scenario
from swipt_phy.sdr.block_rectenna import energy
from swipt_phy.sdr.emulate.streaming import Slots
from swipt_phy.sdr.reference import Reference, fields_of, is_export, read_reference

_BLOCK_SAMPLES = 2**15
_STEADY = 0.1  # the power's RMS deviation over its mean
_STAND_IN_STREAM = 2  # of random numbers; the noise of the link has those before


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
    """A file is played once. A stream repeats its export, if it has one, and may end anywhere."""

    is_stream: bool = False
    sample_rate_hz: float
    carrier_hz: float | None
    n_channels: int  # that are played: one, or one for each of the array's elements
    n_stored_channels: int  # that the recording has
    reference: Reference | None
    slots: Slots | None  # None: it has no symbols that we know of
    pass_samples: float  # the length of the file or of the export; infinite for another stream
    sounding_samples: float  # of those, without the silence that ends an export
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
        for block in blocks_of(channels, slots):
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
            sample_rate_hz=capture.sample_rate_hz,
            carrier_hz=capture.carrier_hz,
            n_channels=len(channels),
            n_stored_channels=capture.n_channels,
            pass_samples=capture.n_samples,
            reference=reference,
            slots=slots,
            sounding_samples=n_samples,
            mean_power=total / n_samples,
            strongest_share=float(channel_energies.max()) / total,
            loudest=loudest,
        )

    @classmethod
    def of_unknown_stream(cls, scenario: Scenario, sample_rate_hz: float) -> "Playback":
        """Set the radios for white noise that lies the DAC's headroom below a full scale of 1 on I and Q."""
        mean_power = 2 / from_db(scenario.impairments.dac_headroom_db)
        noise = np.zeros((1, _BLOCK_SAMPLES), np.complex64)
        NoiseSource(scenario.seeds.stream(Purpose.DATA_FRAME, _STAND_IN_STREAM)).add(noise, mean_power)
        return cls(
            is_stream=True,
            sample_rate_hz=sample_rate_hz,
            carrier_hz=None,
            n_channels=1,
            n_stored_channels=1,
            reference=None,
            slots=None,
            pass_samples=math.inf,
            sounding_samples=math.inf,
            mean_power=mean_power,
            strongest_share=1.0,
            loudest=noise,
        )

    @property
    def is_steady(self) -> bool:
        """Whether the envelope keeps near its mean, where it is loudest."""
        ratios = np.square(np.abs(self.loudest), dtype=np.float64) / self.mean_power
        return bool(np.mean((ratios - 1) ** 2) < _STEADY**2)

    def block_lengths(self) -> Iterator[int]:
        """Yield without end. An export comes slot by slot, and then its shorter rest, in every pass."""
        if not self.slots:
            return repeat(_BLOCK_SAMPLES)
        n_slots, n_rest = divmod(int(self.pass_samples), self.slots.n_samples)
        one_pass = [self.slots.n_samples] * n_slots
        if n_rest:
            one_pass.append(n_rest)
        return chain.from_iterable(repeat(one_pass))

    def sounding_among(self, n_played: int) -> float:
        """Count the samples among the first `n_played` that are not an export's final silence."""
        if self.sounding_samples == self.pass_samples:
            return n_played
        n_passes, n_rest = divmod(n_played, self.pass_samples)
        return n_passes * self.sounding_samples + min(n_rest, self.sounding_samples)

    def harvested(self, first: int, count: int, rate_ratio: float, n_played: int) -> slice | Bools:
        """Pick what reaches a rectenna: the tone bursts, if any, and never silence after the signal.

        It picks among `count` samples from `first` on, which are taken `rate_ratio` times as fast as those
        played. Of those there have been `n_played` so far.
        """
        has_bursts = bool(self.slots and self.slots.burst_samples)
        n_sounding_ahead = self.sounding_samples - first / rate_ratio % self.pass_samples
        is_all_sounding = count / rate_ratio <= n_sounding_ahead or self.sounding_samples == self.pass_samples
        if is_all_sounding and not has_bursts:
            return slice(max(round(n_played * rate_ratio) - first, 0))
        indices = np.arange(first, first + count)
        # Where the signal ends within a sample, that sample counts if its middle lies before the end.
        times = (indices if has_bursts else indices + 0.5) / rate_ratio
        times_in_pass = times % self.pass_samples
        is_harvested: Bools = (times < n_played) & (times_in_pass < self.sounding_samples)
        if self.slots and has_bursts:
            is_harvested &= times_in_pass % self.slots.n_samples < self.slots.burst_samples
        return is_harvested


def blocks_of(channels: Sequence[Capture], slots: Slots | None = None) -> Iterator[Samples]:
    """Read a file. Yield (n_channels, n) at a time."""
    size = slots.n_samples if slots else _BLOCK_SAMPLES
    for blocks in zip(*(channel.blocks(size) for channel in channels), strict=True):
        yield np.stack(blocks) if len(blocks) > 1 else blocks[0][None]


def spectrum(blocks: Iterable[Samples], sample_rate_hz: float) -> tuple[Floats, Floats]:
    """Return offsets from the carrier, and the share of the first channel's power at each."""
    powers = sum(abs(np.fft.fft(block[0].astype(np.complex128), _BLOCK_SAMPLES)) ** 2 for block in blocks)
    offsets_hz = np.fft.fftfreq(_BLOCK_SAMPLES, 1 / sample_rate_hz)
    return np.asarray(offsets_hz, np.float64), np.asarray(powers / np.sum(powers))

"""What the receiver removed from a capture or left out of it, in sum and in words."""

import math
from array import array
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.units import to_db
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.receiver import FrameReception
from swipt_phy.receiver.iq_images import Images

UNCORRECTED = {
    "image": "an IQ image is too strong to correct, and counts as noise; is I or Q dead?",
    "noise": "most of the noise lies on one axis, as with impulses on I or Q alone; it counts in the SNR",
}
_LISTED = 5
_LEAST_TURN = 0.3  # cycles of one side's image against the other's in a frame, to tell them apart


@dataclass(frozen=True, kw_only=True, slots=True)
class FrameRepairs:
    """A frame's faults, without their arrays. Frequencies are from the centre of the samples."""

    tones: tuple[tuple[float, float], ...]  # hertz, and power over the signal's
    tones_wander: bool
    images: Images
    are_sides_apart: bool
    gain_step_db: float
    ripple: float
    bad_subcarriers: tuple[int, ...]
    bad_symbols: int

    @classmethod
    def of(cls, frame: FrameReception, layout: FrameLayout) -> "FrameRepairs":
        faults, rate_hz = frame.faults, layout.numerology.sample_rate_hz
        signal = layout.subcarriers.shape[1] * sum(stream.gain for stream in frame.streams.values())
        gains = np.ones(1) if faults.gains is None else np.abs(faults.gains) ** 2
        return cls(
            tones=tuple((t.frequency * rate_hz, t.power / signal) for t in faults.tones if not t.is_dc),
            tones_wander=any(tone.walk_variances.all() and not tone.is_dc for tone in faults.tones),
            images=faults.images,
            are_sides_apart=2 * abs(frame.cfo_hz) * (layout.n_samples / rate_hz) > _LEAST_TURN,
            gain_step_db=to_db(gains.max() / gains.min()),
            ripple=frame.ripple,
            bad_subcarriers=faults.bad_subcarriers,
            bad_symbols=faults.bad_symbols,
        )

    @property
    def is_disturbed(self) -> bool:
        """Whether something befell this frame in particular; tones and images are in all."""
        return bool(self.bad_symbols or self.gain_step_db)


@dataclass(slots=True)
class _SeenTone:
    hz: float
    total_power: float = 0.0
    frames: int = 0


class Repairs:
    """`shift_hz` is how far the samples' centre lies above the capture's."""

    def __init__(self, numerology: Numerology, shift_hz: float) -> None:
        self._spacing_hz, self._shift_hz = numerology.spacing_hz, shift_hz
        self._tones: list[_SeenTone] = []
        self._images = array("d")  # in each frame that has any: the powers of both sides' and of the whole
        self._sides_apart = self._frames_with_wander = 0
        self._uncorrected: set[str | None] = set()
        self._subcarriers: set[int] = set()
        self._frames_with_symbols = self._symbols = self._frames_with_steps = 0
        self._largest_step_db = self._ripple = 0.0

    def add(self, frame: FrameRepairs, inverted: bool) -> None:
        for hz, power in frame.tones:
            hz = self._shift_hz + (-hz if inverted else hz)
            seen = next((tone for tone in self._tones if abs(tone.hz - hz) < self._spacing_hz), None)
            if seen is None:
                self._tones.append(seen := _SeenTone(hz))
            seen.total_power += power
            seen.frames += 1
        self._frames_with_wander += frame.tones_wander
        self._uncorrected.add(frame.images.uncorrected)
        if any(images := (frame.images.receiver, frame.images.transmitter)):
            powers = [abs(image) ** 2 for image in images]
            self._images.extend((*powers, sum(powers)))
            self._sides_apart += frame.are_sides_apart
        self._subcarriers.update(frame.bad_subcarriers)
        self._frames_with_symbols += frame.bad_symbols > 0
        self._symbols += frame.bad_symbols
        self._frames_with_steps += frame.gain_step_db > 0
        self._largest_step_db = max(self._largest_step_db, frame.gain_step_db)
        self._ripple = max(self._ripple, frame.ripple)

    @property
    def image_power(self) -> float:
        """Both sides' images over the signal; 0 if none was found."""
        return float(np.median(self._images[2::3])) if self._images else 0.0

    def warnings(self, n_frames: int) -> list[str]:
        found = []
        if self._tones:
            found.append(self._tone_warning())
        if 2 * self._frames_with_wander > n_frames:
            found.append("the subtracted tones have phase noise, whose skirts remain and may lower the SNR")
        if self._images:
            found.append(self._image_warning())
        found += [text for kind, text in UNCORRECTED.items() if kind in self._uncorrected]
        if self._subcarriers:
            found.append(
                f"narrowband interference spoils subcarriers {_ranges(sorted(self._subcarriers))}; "
                "the decoder gives them less weight, and SNR and EVM leave them out"
            )
        if self._frames_with_symbols:
            found.append(
                f"in {self._frames_with_symbols:,} of {n_frames:,} frames, some symbols are far noisier "
                f"than the rest ({self._symbols:,} in all), as from a burst of interference or dropped "
                "samples; the decoder gives them less weight"
            )
        if self._frames_with_steps:
            found.append(
                f"in {self._frames_with_steps:,} of {n_frames:,} frames, the gain steps by up to "
                f"{self._largest_step_db:.1f} dB, as with an AGC; the receiver tracked the steps"
            )
        if self._ripple:
            found.append(
                f"the gain ripples by about ±{20 / math.log(10) * self._ripple:.2g} dB within a frame, "
                "as from a supply or a hunting AGC; that counts as noise, and lowers the SNR"
            )
        return found

    def _tone_warning(self) -> str:
        tones = sorted(self._tones, key=lambda tone: -tone.total_power)
        listed = [
            f"{to_db(tone.total_power / tone.frames):+z.1f} dB at {tone.hz / 1e6:+z.3f} MHz"
            for tone in tones[:_LISTED]
        ]
        more = f", and {len(tones) - _LISTED} more" if len(tones) > _LISTED else ""
        return (
            "steady tones (spurs or power tones) were subtracted, and SNR and EVM leave out the subcarriers "
            "that they spoil; their levels relative to the signal, and offsets from the capture's centre, "
            f"are {', '.join(listed)}{more}"
        )

    def _image_warning(self) -> str:
        powers = np.median(np.reshape(self._images, (-1, 3)), axis=0)
        sides = [
            f"the {side}'s {-to_db(power):.1f} dB"
            for side, power in zip(("receiver", "transmitter"), powers, strict=False)
            if power and 2 * self._sides_apart > len(self._images) // 3
        ]
        detail = f" ({', '.join(sides)})" if sides else ""
        return f"an IQ imbalance with an image rejection of {-to_db(powers[2]):.1f} dB{detail} was corrected"


def _ranges(numbers: list[int]) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    listed = [f"{run[0]}" if run.size == 1 else f"{run[0]} to {run[-1]}" for run in runs[:_LISTED]]
    return ", ".join(listed) + (" and more" if len(runs) > _LISTED else "")

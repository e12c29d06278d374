"""What the receiver removed from a capture or left out of it, in sum and in words."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.notices import Notice
from swipt_phy.base.units import to_db
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.dsp.numerology import Numerology
from swipt_phy.receiver import FrameReception
from swipt_phy.receiver.iq_images import Images

IMAGE_TOO_STRONG = Notice(
    "an IQ image is too strong to correct, and counts as noise; is I or Q dead?", code="iq-image-too-strong"
)
_MAX_LISTED = 5  # tones or ranges of subcarriers in one warning
# Under a CFO f, the receiver's image turns at 2 f against the transmitter's. They can be told apart if that
# comes to this many cycles in a frame.
_MIN_IMAGE_CYCLES = 0.3
_DB_PER_NEPER = 20 / math.log(10)


@dataclass(frozen=True, kw_only=True, slots=True)
class FrameCorrections:
    """A frame's faults, without their arrays. Frequencies are from the centre of the samples."""

    tones: tuple[tuple[float, float], ...]  # hertz, and power over the signal's
    tones_wander: bool  # they have phase noise
    images: Images
    are_images_separable: bool  # the receiver's from the transmitter's
    gain_step_db: float
    ripple: float  # of the amplitude, relative
    bad_subcarriers: tuple[int, ...]
    bad_symbols: int

    @classmethod
    def of(cls, frame: FrameReception, layout: FrameLayout) -> "FrameCorrections":
        faults = frame.faults
        rate_hz = layout.numerology.sample_rate_hz
        signal_power = layout.subcarriers.shape[1] * sum(stream.gain for stream in frame.streams.values())
        symbol_gains = np.ones(1) if faults.gains is None else np.abs(faults.gains) ** 2
        tones = [tone for tone in faults.tones if not tone.is_dc]
        return cls(
            tones=tuple((tone.frequency * rate_hz, tone.power / signal_power) for tone in tones),
            tones_wander=any(tone.walk_variances.all() for tone in tones),
            images=faults.images,
            are_images_separable=2 * abs(frame.cfo_hz) * (layout.n_samples / rate_hz) > _MIN_IMAGE_CYCLES,
            gain_step_db=to_db(symbol_gains.max() / symbol_gains.min()),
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


class Corrections:
    """The frames' corrections in sum. `shift_hz` is how far the samples' centre lies above the capture's."""

    def __init__(self, numerology: Numerology, shift_hz: float) -> None:
        self._spacing_hz = numerology.spacing_hz
        self._shift_hz = shift_hz
        self._tones: list[_SeenTone] = []
        self._frames_with_wander = 0
        # Image over signal power, in each frame that has an image.
        self._receiver_images = array("d")
        self._transmitter_images = array("d")
        self._frames_with_separable_images = 0
        self._uncorrected: set[str | None] = set()
        self._bad_subcarriers: set[int] = set()
        self._bad_symbols = 0
        self._frames_with_bad_symbols = 0
        self._frames_with_steps = 0
        self._largest_step_db = 0.0
        self._largest_ripple = 0.0

    def add(self, frame: FrameCorrections, inverted: bool) -> None:
        """Count a frame. If its spectrum was `inverted`, its tones lie on the other side in the capture."""
        for frequency_hz, power in frame.tones:
            tone = self._tone_at(self._shift_hz + (-frequency_hz if inverted else frequency_hz))
            tone.total_power += power
            tone.frames += 1
        if frame.tones_wander:
            self._frames_with_wander += 1
        self._uncorrected.add(frame.images.uncorrected)
        if frame.images.receiver or frame.images.transmitter:
            self._receiver_images.append(abs(frame.images.receiver) ** 2)
            self._transmitter_images.append(abs(frame.images.transmitter) ** 2)
            if frame.are_images_separable:
                self._frames_with_separable_images += 1
        self._bad_subcarriers.update(frame.bad_subcarriers)
        if frame.bad_symbols:
            self._frames_with_bad_symbols += 1
            self._bad_symbols += frame.bad_symbols
        if frame.gain_step_db > 0:
            self._frames_with_steps += 1
            self._largest_step_db = max(self._largest_step_db, frame.gain_step_db)
        self._largest_ripple = max(self._largest_ripple, frame.ripple)

    @property
    def image_power(self) -> float:
        """The median power of both radios' images over the signal's; 0 if none was found."""
        if not self._receiver_images:
            return 0.0
        return float(np.median(np.add(self._receiver_images, self._transmitter_images)))

    def warnings(self, n_frames: int) -> Iterator[Notice]:
        if self._tones:
            yield self._tone_warning()
        if 2 * self._frames_with_wander > n_frames:
            yield Notice(
                "the subtracted tones have phase noise, whose skirts remain and may lower the SNR",
                code="spur-skirts-remain",
            )
        if self._receiver_images:
            yield self._image_warning()
        if "image" in self._uncorrected:
            yield IMAGE_TOO_STRONG
        if "noise" in self._uncorrected:
            yield Notice(
                "most of the noise lies on one axis, as with impulses on I or Q alone; it counts in the SNR",
                code="noise-on-one-axis",
            )
        if self._bad_subcarriers:
            yield Notice(
                f"narrowband interference spoils subcarriers {_ranges(sorted(self._bad_subcarriers))}; "
                "the decoder gives them less weight, and SNR and EVM leave them out",
                code="narrowband-interference",
            )
        if self._frames_with_bad_symbols:
            yield Notice(
                f"in {self._frames_with_bad_symbols:,} of {n_frames:,} frames, some symbols are far noisier "
                f"than the rest ({self._bad_symbols:,} in all), as from a burst of interference or dropped "
                "samples; the decoder gives them less weight",
                code="noisy-symbols",
            )
        if self._frames_with_steps:
            yield Notice(
                f"in {self._frames_with_steps:,} of {n_frames:,} frames, the gain steps by up to "
                f"{self._largest_step_db:.1f} dB, as with an AGC; the receiver tracked the steps",
                code="gain-steps",
            )
        if self._largest_ripple:
            yield Notice(
                f"the gain ripples by about ±{_DB_PER_NEPER * self._largest_ripple:.2g} dB within a frame, "
                "as from a supply or a hunting AGC; that counts as noise, and lowers the SNR",
                code="gain-ripple",
            )

    def _tone_at(self, frequency_hz: float) -> _SeenTone:
        """Return the tone seen before within a subcarrier of this frequency, or else a new one."""
        for tone in self._tones:
            if abs(tone.hz - frequency_hz) < self._spacing_hz:
                return tone
        self._tones.append(_SeenTone(frequency_hz))
        return self._tones[-1]

    def _tone_warning(self) -> Notice:
        tones = sorted(self._tones, key=lambda tone: -tone.total_power)
        listed = [
            f"{to_db(tone.total_power / tone.frames):+z.1f} dB at {tone.hz / 1e6:+z.3f} MHz"
            for tone in tones[:_MAX_LISTED]
        ]
        more = f", and {len(tones) - _MAX_LISTED} more" if len(tones) > _MAX_LISTED else ""
        return Notice(
            "steady tones (spurs or power tones) were subtracted, and SNR and EVM leave out the subcarriers "
            "that they spoil; their levels relative to the signal, and offsets from the capture's centre, "
            f"are {', '.join(listed)}{more}",
            code="spurs-subtracted",
        )

    def _image_warning(self) -> Notice:
        """Give each radio's share too, if most frames could tell them apart."""
        sides = []
        if 2 * self._frames_with_separable_images > len(self._receiver_images):
            for side, powers in (
                ("receiver", self._receiver_images),
                ("transmitter", self._transmitter_images),
            ):
                power = float(np.median(powers))
                if power:
                    sides.append(f"the {side}'s {-to_db(power):.1f} dB")
        detail = f" ({', '.join(sides)})" if sides else ""
        rejection_db = -to_db(self.image_power)
        return Notice(
            f"an IQ imbalance with an image rejection of {rejection_db:.1f} dB{detail} was corrected",
            code="iq-imbalance-corrected",
        )


def _ranges(numbers: list[int]) -> str:
    """Write sorted numbers as in "3 to 5, 9"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    listed = [f"{run[0]}" if run.size == 1 else f"{run[0]} to {run[-1]}" for run in runs[:_MAX_LISTED]]
    return ", ".join(listed) + (" and more" if len(runs) > _MAX_LISTED else "")

"""What was found wrong with a frame, beyond noise, offsets and echoes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.receiver.iq_images import Images
from swipt_phy.receiver.tone_tracking import Tone


@dataclass(frozen=True, kw_only=True, slots=True)
class Faults:
    """The corrections and weights with which a frame is demodulated. False if there are no faults."""

    tones: Sequence[Tone] = ()
    images: Images = field(default_factory=Images)
    gains: Complexes | None = None  # (n_symbols,), or None if the gain is steady
    bad_subcarriers: tuple[int, ...] = ()
    bad_symbols: int = 0  # how many
    # (n_subchannels, n_symbols, width): the noise that tones, bad subcarriers and bad symbols add.
    excess_noise: Floats | None = None
    # (n_subchannels, width): the noise that neighbouring sub-channels leak in at the edges.
    # It is no fault, and only the decoder is told.
    edge_leakage: Floats | None = None

    @property
    def kinds(self) -> tuple[int, bool, bool, bool]:
        """The count of tones, and whether there are gain changes, bad subcarriers and bad symbols."""
        return len(self.tones), self.gains is not None, bool(self.bad_subcarriers), bool(self.bad_symbols)

    def __bool__(self) -> bool:
        return bool(self.images) or any(self.kinds)

    def undo_gains(self, grid: Samples) -> None:
        """Divide the frame's first FFTs by their gains, in place."""
        if self.gains is not None:
            grid *= (1 / self.gains[: len(grid), None]).astype(np.complex64)

"""What was found wrong with a frame, beyond noise, offsets and echoes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Samples
from swipt_phy.receiver.iq_images import Images
from swipt_phy.receiver.tones import Tone


@dataclass(frozen=True, kw_only=True, slots=True)
class Faults:
    """False if there are none."""

    tones: Sequence[Tone] = ()
    images: Images = field(default_factory=Images)
    gains: Complexes | None = None  # of each symbol, where the gain is not steady
    bad_subcarriers: tuple[int, ...] = ()
    bad_symbols: int = 0
    # (n_subchannels, n_symbols, width): the noise that tones, bad subcarriers and bad symbols add.
    excess: Floats | None = None
    # (n_subchannels, width): what neighbours leak in. It is no fault, and only the decoder is told.
    leakage: Floats | None = None

    @property
    def kinds(self) -> tuple[int, bool, bool, bool]:
        """Which faults other than images there are."""
        return len(self.tones), self.gains is not None, bool(self.bad_subcarriers), bool(self.bad_symbols)

    def __bool__(self) -> bool:
        return bool(self.images) or any(self.kinds)

    def level(self, grid: Samples) -> None:
        """Divide the frame's first FFTs by their gains, in place."""
        if self.gains is not None:
            grid *= (1 / self.gains[: len(grid), None]).astype(np.complex64)

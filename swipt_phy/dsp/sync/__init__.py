"""Finding frames in samples and undoing what the radios and the channel did to them.

`search` proposes starts, `lock` confirms one by its header, and `demodulator` equalises the frame.
"""

from swipt_phy.dsp.sync.demodulator import noise_readings
from swipt_phy.dsp.sync.synchroniser import FrameReception, Synchroniser, check_synchronisable

__all__ = ["FrameReception", "Synchroniser", "check_synchronisable", "noise_readings"]

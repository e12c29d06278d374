"""Finding frames in samples and undoing what the radios and the channel did to them.

`search` proposes starts, `lock` confirms one by its header, and `demodulator` equalises the frame.
"""

from swipt_phy.dsp.sync.synchroniser import FrameReception, Synchroniser

__all__ = ["FrameReception", "Synchroniser"]

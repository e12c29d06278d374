"""Finding frames in samples and undoing what the radios and the channel did to them.

`Synchroniser` runs four stages. Each hands the next an `Alignment` (start, CFO, SFO, DC and the FFT
window's position) that is a little better than the one it took.

stage        takes                  estimates                         hands on
search       samples                start to half a prefix, and CFO   `Candidate`s
                                    to 0.3 cycles over the preamble
lock         a candidate, or the    frame number, strongest path,     a `Lock`, if the header's
             last frame's end       CFO, rough channel and noise      CRC passes
demodulator  a lock, and lead and   each symbol's phase, SFO, DC,     `Equalised` streams, and the
             pilots of its frame    channel and noise                 alignment for the next frame
repair       that frame's errors    its `Faults`                      the faults, for another
             on the known cells                                       run of the demodulator

CFO is the carrier frequency offset, in cycles a sample. SFO is the sampling-frequency offset: the samples
received for each one sent, less 1. ICI is inter-carrier interference. The "lead" is preamble and header,
a "cell" is one subcarrier of one symbol, and the "known cells" are lead and pilots. "Noise" is a cell's
noise variance, and a cell's "weight" is its sub-channel's usual noise over its own.
The stages share three tools:

spectra              samples + alignment -> FFTs, and any cells of them; also places the FFT window
channel_estimation   noisy readings -> the strongest delay, and a Wiener estimate of the channel
phase_tracking       known cells + channel -> each symbol's phase, and the clock's drift

`repair` is the loop, and `diagnosis` one round of it, which has a module for each kind of fault:

tones        samples, then errors -> each tone's frequency and amplitudes, and what subtracting it leaves
iq_images    errors -> the IQ imbalance of each radio
gain_steps   pilots -> each symbol's gain
outliers     squared errors -> the noise of bad subcarriers and bad symbols

`screen` spares a clean frame all of these but the first. `spectral_lines` finds the tones in a spectrum,
and `tone_tracking` follows one. Tones that would hide a frame are also taken out ahead of search and lock.
`gain_ripple` measures a periodic change of gain, which nothing corrects. Each module says what its
estimate leaves, and `plan/costs/pilots.py` predicts those errors from the settings in `thresholds`.
`replica` rebuilds a stream's samples through these estimates, for a mobile that cancels it.
The user's account is docs/methods/receiver.md.

Only the CRC decides that there is a frame. Every other threshold trades work against loss, and its
reason stands beside it. They lean on each other in a chain, where each stage must land inside the
range that the next can pull in:

- CFO. The search's grid misses by up to 0.3 cycles over the preamble; the lock resolves half a cycle
  a symbol. It leaves about 0.1 rad a symbol, which is the tracker's prior.
- Time. The search is right to about half a prefix, so the lock puts its window in mid-prefix. The
  demodulator then measures on parts of the frame short enough that the clock cannot drift it out.
- ICI. What is left of CFO and SFO leaks between subcarriers. The demodulator starts again from the
  samples until that is a hundredth of the noise.
- Faults. Their thresholds lie above what noise, distortion and phase noise give, so that a frame
  without any is demodulated once, and its SNR can be predicted.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from swipt_phy.receiver.demodulator import noise_readings
    from swipt_phy.receiver.synchroniser import FrameReception, Synchroniser, check_synchronisable

__all__ = ["FrameReception", "Synchroniser", "check_synchronisable", "noise_readings"]


def __getattr__(name: str) -> object:
    """Import the kernels only when they are asked for, so that a planner can read `thresholds` without."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "demodulator" if name == "noise_readings" else "synchroniser"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)

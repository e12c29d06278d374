"""The power tones that leak into a full-duplex uplink's capture, and their cancellation.

The tones repeat every FFT period, and so does all that a DAC, a modulator and an amplifier make of them.
So the leak is one spectral line for each of the N bins,

    l[n] = Σ_k c_k exp(2πj f_k n),    f_k = cfo + k (1 + clock offset) / N,

whatever the hardware and the path. Both offsets are 0 if the two radios share a reference. The lines are
fitted to windows of N samples. Over M windows a line errs by 1/M of what else its bin holds: at first the
data, and once the frames are known and subtracted, only the noise.

`model` makes the samples, `offsets` and `amplitudes` fit its parameters, and `estimator` runs them.
"""

from swipt_phy.sdr.receive.leak.estimator import LeakEstimator
from swipt_phy.sdr.receive.leak.model import LeakLines, Windows

__all__ = ["LeakEstimator", "LeakLines", "Windows"]

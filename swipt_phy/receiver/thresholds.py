"""The receiver's settings on which the prediction of its losses depends (`plan/costs/pilots.py`).

A planner imports this module, so it must import no kernel.
"""

# A wider sub-channel's channel is smoothed in segments of at most this width, which keeps the filters small.
SEGMENT_SUBCARRIERS = 48
# The delay spreads about the strongest path, in FFT lengths, for which the channel estimator has a Wiener
# filter. The first stands for a flat channel, and the last smooths nothing.
DELAY_SPREADS = (0.0, 1 / 400, 1 / 80, 1 / 20, 1 / 8, 1 / 4, 1.0)
# One more filter spans this many cyclic prefixes, and is centred by the FFT window's position instead.
PREFIX_SPREAD = 1.1

# The log-likelihood that each radio's IQ image must add to be corrected. Noise adds it once in 10⁷ frames.
IMAGE_EVIDENCE_NATS = 16.0

# The demodulator stops refining once inter-carrier interference is below this share of the noise (0.04 dB),
NEGLIGIBLE_ICI = 0.01
# and the power of the DC left is below this many variances of its estimate. Noise alone exceeds that once
# in 3,000 frames.
NEGLIGIBLE_DC_VARIANCES = 8.0

# The standard deviation of the prior on the sampling-frequency offset. It matters only for very short frames.
SFO_PRIOR_DEVIATION = 100e-6

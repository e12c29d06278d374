"""Why a closed form may not hold, in the user's words. Each is a clause that ends a warning."""

COARSE_CONVERTER = (
    "the signal is so small against a converter's step (LSB) that the quantisation error is not white noise; "
    "use more bits"
)
HIGH_ORDERS = (
    "much of the amplifiers' distortion is intermodulation of high orders, which is only estimated; "
    "raise impairments.pa_backoff_db"
)
UNEVEN_DRIVE = (
    "beams from noisy training drive the amplifiers unevenly, which the prediction leaves out; "
    "raise impairments.training_power_w"
)
COHERENT_IMAGES = (
    "the transmitter's and the receiver's IQ images of a neighbouring mobile add coherently, "
    "but the prediction adds their powers"
)
COARSE_LEAK_ESTIMATE = (
    "the ADC's quantisation error biases the estimate of the power tones that leak into the receiver; "
    "raise impairments.adc_bits"
)
REMOVED_SPURS = (
    "the pilot receiver removes some spurs of the power tones that leak into it, "
    "so the SNR may be higher than predicted"
)
REMOVED_IMAGES = (
    "the pilot receiver removes some IQ images of other streams, so the SNR may be higher than predicted"
)
NO_PREFIX = (
    "without a cyclic prefix, the clock offset moves symbols out of the FFT window; "
    "set waveform.cyclic_prefix"
)
STRONG_IMAGE = (
    "the IQ imbalance is so large that its correction also copies distortion from the mirror subcarriers, "
    "which the prediction leaves out"
)
MOVED_WINDOW = (
    "echoes outlast the cyclic prefix, and the pilot receiver moves its FFT window to suit them; "
    "lengthen waveform.cyclic_prefix"
)

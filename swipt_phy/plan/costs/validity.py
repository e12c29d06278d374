"""Validity warnings: why a closed form may not hold. Each is a clause, which `reworded` makes a sentence."""

from swipt_phy.base.notices import Notice

_COARSE_CONVERTER = (
    "the signal is so small against a converter's step (LSB) that the quantisation error is not white noise; "
    "use more bits"
)
COARSE_ADC = Notice(_COARSE_CONVERTER, "model", code="coarse-adc")
COARSE_DAC = Notice(_COARSE_CONVERTER, "model", code="coarse-dac")
LEAK_FILLS_ADC = Notice(
    "the power tones that leak into the receiver make the ADC's step (LSB) so large against the signal that "
    "the quantisation error is not white noise; raise impairments.tone_isolation_db, bring the mobiles "
    'closer, or use policy = "time-switching"',
    "model",
    code="leak-fills-adc",
)
HIGH_ORDERS = Notice(
    "much of the amplifiers' distortion is intermodulation of high orders, which is only estimated; "
    "raise impairments.pa_backoff_db",
    "model",
    code="high-order-intermodulation",
)
UNEVEN_DRIVE = Notice(
    "beams from noisy training drive the amplifiers unevenly, which the prediction leaves out; "
    "raise impairments.training_power_w",
    "model",
    code="uneven-amplifier-drive",
)
COHERENT_IMAGES = Notice(
    "the transmitter's and the receiver's IQ images of a neighbouring mobile add coherently, "
    "but the prediction adds their powers",
    "model",
    code="coherent-iq-images",
)
COARSE_LEAK_ESTIMATE = Notice(
    "the ADC's quantisation error biases the estimate of the power tones that leak into the receiver; "
    "raise impairments.adc_bits",
    "model",
    code="coarse-leak-estimate",
)
REMOVED_SPURS = Notice(
    "the pilot receiver removes some spurs of the power tones that leak into it, "
    "so the SNR may be higher than predicted",
    "model",
    code="leak-spurs-removed",
)
REMOVED_IMAGES = Notice(
    "the pilot receiver removes some IQ images of other streams, so the SNR may be higher than predicted",
    "model",
    code="iq-images-removed",
)
FAST_PHASE_NOISE = Notice(
    "phase noise changes the phase so much in one OFDM symbol that the pilot receiver may miss frames; "
    "lower impairments.phase_noise_linewidth_hz, or use a waveform with a wider subcarrier spacing",
    "model",
    code="fast-phase-noise",
)
NO_PREFIX = Notice(
    "without a cyclic prefix, the clock offset moves symbols out of the FFT window; "
    "set waveform.cyclic_prefix",
    "model",
    code="clock-offset-without-prefix",
)
STRONG_IMAGE = Notice(
    "the IQ imbalance is so large that its correction also copies distortion from the mirror subcarriers, "
    "which the prediction leaves out",
    "model",
    code="large-iq-imbalance",
)
MOVED_WINDOW = Notice(
    "echoes outlast the cyclic prefix, and the pilot receiver moves its FFT window to suit them; "
    "lengthen waveform.cyclic_prefix",
    "model",
    code="fft-window-moved",
)

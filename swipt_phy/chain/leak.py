"""Self-interference: the power tones that leak into the base station's receiver, and their cancellation."""

import numpy as np

from swipt_phy.arrays import Samples
from swipt_phy.chain.responses import Responses
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.transmitter import tone_grid
from swipt_phy.dsp import ofdm

# To estimate the leak, the base station listens for this many FFT periods before each frame.
TRAINING_PERIODS = 16


class Leak:
    def __init__(self, settings: RadioSettings, responses: Responses) -> None:
        layout, weights = responses.layout, responses.uplink_beams.weights
        # It arrives over the elements in such a way that every beam sees the stated isolation.
        self.arrival = np.linalg.lstsq(weights, np.ones(len(weights)), rcond=1e-3)[0]
        self._beam_gains = (weights @ self.arrival).astype(np.complex64)
        self._cancellation = settings.front_ends.tone_cancellation
        leaks_w = settings.tone_powers_w * responses.leak_gain
        self._tone_bins = layout.tone_subcarriers[leaks_w > 0]
        self._period = ofdm.modulate(tone_grid(layout, leaks_w, 1), 0)
        self.training_samples = TRAINING_PERIODS * self._period.size * (self._cancellation == "estimated")

    def samples(self, n_samples: int) -> Samples:
        return _repeated(self._period, n_samples)

    def cancel(self, samples: Samples, leak: Samples, beam: int) -> Samples:
        """Return a beam's samples without the training. Only `ideal` cancellation looks at the `leak`."""
        if self._cancellation == "ideal":
            return np.asarray(samples - self._beam_gains[beam] * leak, np.complex64)
        if self._cancellation == "estimated":
            heard = ofdm.demodulate(samples[: self.training_samples], self._period.size, 0)
            tones = np.zeros_like(heard[:1])
            tones[0, self._tone_bins] = heard[:, self._tone_bins].mean(axis=0)
            samples = samples - _repeated(ofdm.modulate(tones, 0), samples.size)
        return samples[self.training_samples :]


def _repeated(period: Samples, n_samples: int) -> Samples:
    return np.tile(period, -(-n_samples // period.size))[:n_samples]

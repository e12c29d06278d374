"""Self-interference: what leaks from the base station's transmitter into its receiver, and its cancellation.

The leak is the tones as the DAC, the modulator and one element's amplifier leave them. It shares the
receiver's clock and oscillator, so their errors drop out, and it repeats with each FFT period. Every receive
beam sees the stated isolation.
"""

import math

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import to_db
from swipt_phy.chain.array_transmitter import amplify_in_phase
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import IqMixer, OwnPart, Signal, apply_stages, transmit
from swipt_phy.chain.transmitter import tone_grid
from swipt_phy.dsp import ofdm
from swipt_phy.rf.responses import Responses

# To estimate the leak, the base station listens for this many FFT periods before each frame.
TRAINING_PERIODS = 16
# A user's part may have memory. It is taken to have settled by the last of this many periods.
_SETTLING_PERIODS = 4
# Over a sample's noise. The rounding of a stronger leak would add more than 0.02 dB to it.
_MOST_LEAK_DB = 110
# A bin with less than this share of the strongest one's amplitude holds only rounding.
_LEAST_LINE = 1e-6


class Leak:
    training_samples: int  # of the leak alone, ahead of each frame
    # Whether the chain must add it. If nothing but mixers lies between adding it and cancelling it ideally,
    # that would leave nothing but rounding.
    is_felt: bool

    def __init__(self, settings: RadioSettings, responses: Responses) -> None:
        front_ends = settings.front_ends
        layout = responses.layout
        self._cancellation = front_ends.tone_cancellation
        self._tone_bins = layout.tone_subcarriers[settings.tone_powers_w > 0]
        self.training_samples = 0
        if self._cancellation == "estimated":
            self.training_samples = TRAINING_PERIODS * layout.numerology.fft_size

        rng = settings.seeds.stream(Purpose.TONE_FRAME)
        power_w = float(settings.tone_powers_w.sum())
        grid = tone_grid(layout, settings.tone_powers_w, _SETTLING_PERIODS, settings.tone_phases_rad)
        grid = transmit(front_ends.transmitter, grid, rng)
        is_trained = settings.training is not None
        grid = amplify_in_phase(grid, responses, front_ends.amplifier, power_w, is_trained=is_trained)
        self._period = ofdm.modulate(grid[-1:] * np.float32(responses.leak_gain**0.5), 0)

        # Ideal cancellation removes all that is linear in the leak, its image in the demodulator too.
        mixers = tuple(stage for stage in front_ends.receiver if isinstance(stage, IqMixer))
        self._cancellable_period = apply_stages(mixers, Signal(self._period, 0), rng).samples
        last_stage = front_ends.receiver[-1] if front_ends.receiver else None
        if isinstance(last_stage, OwnPart) and power_w:
            self._cancellable_period = _on_input_lines(last_stage, self._cancellable_period)

        self.is_felt = self._cancellation != "ideal" or mixers != front_ends.receiver
        level_db = to_db(power_w * responses.leak_gain / responses.sample_noise_w())
        if self.is_felt and level_db > _MOST_LEAK_DB:
            raise InputError(
                f"impairments.tone_isolation_db: the leak is {level_db:.0f} dB above the noise, and "
                f"single-precision samples hold {_MOST_LEAK_DB} dB; raise the isolation"
            )

    def samples(self, n_samples: int) -> Samples:
        return _repeated(self._period, n_samples)

    def cancel(self, samples: Samples) -> Samples:
        """Return a beam's samples without the training and, as far as it can be cancelled, the leak."""
        if self._cancellation == "ideal" and self.is_felt:
            return samples - _repeated(self._cancellable_period, samples.size)
        if self._cancellation == "estimated":
            # Each tone's amplitude is its bin's mean over the training periods.
            training_grid = ofdm.demodulate(samples[: self.training_samples], self._period.size, 0)
            tones = np.zeros_like(training_grid[:1])
            tones[0, self._tone_bins] = training_grid[:, self._tone_bins].mean(axis=0)
            samples = samples - _repeated(ofdm.modulate(tones, 0), samples.size)
        return samples[self.training_samples :]


def _on_input_lines(part: OwnPart, period: Samples) -> Samples:
    """Return a period of a part's settled output, with only those spectral lines that its input has."""
    input_lines = ofdm.demodulate(period, period.size, 0)
    output_lines = part.on_grids(input_lines.repeat(_SETTLING_PERIODS, axis=0), 0)[-1:]
    is_line = abs(input_lines) > _LEAST_LINE * abs(input_lines).max()
    return ofdm.modulate(np.where(is_line, output_lines, 0), 0)


def _repeated(period: Samples, n_samples: int) -> Samples:
    return np.tile(period, math.ceil(n_samples / period.size))[:n_samples]

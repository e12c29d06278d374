"""Self-interference: what leaks from the base station's transmitter into its receiver, and its cancellation.

The leak is the tones as the DAC, the modulator and one element's amplifier leave them. It shares the
receiver's clock and oscillator, so their errors drop out. Every receive beam sees the stated isolation.
"""

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import to_db
from swipt_phy.chain import elements
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import IqMixer, OwnPart, Signal, through, transmit
from swipt_phy.chain.transmitter import tone_grid
from swipt_phy.dsp import ofdm
from swipt_phy.rf.responses import Responses

# To estimate the leak, the base station listens for this many FFT periods before each frame.
TRAINING_PERIODS = 16
_SETTLING_PERIODS = 4
# Over a sample's noise. The rounding of a stronger leak would add more than 0.02 dB to it.
_MOST_LEAK_DB = 110


class Leak:
    def __init__(self, settings: RadioSettings, responses: Responses) -> None:
        front_ends, layout = settings.front_ends, responses.layout
        self._cancellation = front_ends.tone_cancellation
        self._tone_bins = layout.tone_subcarriers[settings.tone_powers_w > 0]
        self.training_samples = (
            TRAINING_PERIODS * layout.numerology.fft_size * (self._cancellation == "estimated")
        )

        rng, power_w = settings.seeds.stream(Purpose.TONE_FRAME), float(settings.tone_powers_w.sum())
        # A part with memory has settled by the last period.
        grid = tone_grid(layout, settings.tone_powers_w, _SETTLING_PERIODS, settings.tone_phases_rad)
        grid = transmit(front_ends.transmitter, grid, rng)
        if isinstance(front_ends.amplifier, OwnPart) and (
            settings.training or not responses.has_one_envelope
        ):
            grid = elements.radiate_in_phase(grid, front_ends.amplifier, elements.count_of(responses))
        else:
            grid = elements.radiate_one(grid, front_ends.amplifier, power_w)[0]
        self._period = ofdm.modulate(grid[-1:] * np.float32(responses.leak_gain**0.5), 0)
        # Ideal cancellation removes all that is linear in the leak, its image in the demodulator too.
        mixers = tuple(stage for stage in front_ends.receiver if isinstance(stage, IqMixer))
        self._demodulated = through(mixers, Signal(self._period, 0), rng).samples
        if front_ends.receiver and isinstance(own := front_ends.receiver[-1], OwnPart) and power_w:
            lines = ofdm.demodulate(self._demodulated, self._period.size, 0)
            passed = own.on_grids(lines.repeat(_SETTLING_PERIODS, axis=0), 0)[-1:]
            self._demodulated = ofdm.modulate(passed * (abs(lines) > 1e-6 * abs(lines).max()), 0)
        # Without a converter in between, adding it and taking it away would leave nothing but rounding.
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
            return samples - _repeated(self._demodulated, samples.size)
        if self._cancellation == "estimated":
            heard = ofdm.demodulate(samples[: self.training_samples], self._period.size, 0)
            tones = np.zeros_like(heard[:1])
            tones[0, self._tone_bins] = heard[:, self._tone_bins].mean(axis=0)
            samples = samples - _repeated(ofdm.modulate(tones, 0), samples.size)
        return samples[self.training_samples :]


def _repeated(period: Samples, n_samples: int) -> Samples:
    return np.tile(period, -(-n_samples // period.size))[:n_samples]

"""What a plan expects of its samples, beyond the paper's figures."""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_phy.base.arrays import Bools, Floats


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Arrays are by sub-channel. The defaults are those of ideal parts."""

    subcarrier_snrs: Floats  # (n_subchannels, n_data_subcarriers, or 1 where they are alike)
    # The same for a decoder that takes the noise to be even; None if it knows better.
    decoder_snrs: Floats | None = None
    ideal_snrs: Floats | None = None  # the paper's formula at the same powers and split
    losses_db: dict[str, Floats] = field(default_factory=dict)  # by part; together, ideal less predicted
    signals_w: Floats | None = None  # at the detectors, over the split ratio
    dac_shares: Floats | float = 0.0  # of the noise
    estimate_errors: Floats | float = 0.0  # of the pilot receiver's channel, over the other noise
    neglected_w: Floats | None = None  # by mobile: noise and others' sidelobes at the rectenna
    # Of each part that is not Gaussian: its share of the noise, and its relative variance between symbols.
    bursts: tuple[tuple[Floats, Floats], ...] = ()
    is_gaussian: Bools | bool = True  # so QAM theory gives the bit errors
    snr_error_db: Floats | float = 0.0  # of the model itself
    power_error: float = 0.0  # likewise, relative
    # One training leaves a beam a little better or worse than expected. By mobile, the reach of that in the
    # harvest; by sub-channel, in the SNR, and the share of the SNR that an MCS can count on.
    training_reach_w: Floats | float = 0.0
    training_reach_db: Floats | float = 0.0
    trained_share: Floats | float = 1.0
    doubts: tuple[str, ...] = ()  # where a closed form does not hold
    faint_streams: tuple[int, ...] = ()  # sent, but too weak for the pilot receiver to find

    @property
    def effective_snrs(self) -> Floats:
        return effective(self.subcarrier_snrs)

    def noise_rise(self, k: int, n_symbols: float, sigmas: float) -> float:
        """Return how far bursts can lift the mean noise of so many symbols, if each part's is log-normal."""
        rises = []
        for shares, scatters in self.bursts:
            spread = math.sqrt(math.log1p(scatters[k] / n_symbols))
            rises.append(shares[k] * max(math.expm1(sigmas * spread - spread**2 / 2), 0.0))
        return 1 + math.hypot(*rises)

    def of_stream(self, name: str, k: int) -> float:
        return float(np.broadcast_to(getattr(self, name), len(self.subcarrier_snrs))[k])


def effective(snrs: Floats) -> Floats:
    """Return the flat SNR with the capacity of those on the last axis."""
    return snrs[..., 0] if snrs.shape[-1] == 1 else np.expm1(np.log1p(snrs).mean(axis=-1))

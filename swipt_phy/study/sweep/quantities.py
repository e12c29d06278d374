"""What a sweep averages, and the names under which a journal stores it.

At every level:
    spectral_efficiency  predicted, in bit/s/Hz; one for each draw, so its count is the count of draws
    harvest_w            predicted; the mean over the mobiles and the whole slot; one for each draw
    snr                  predicted and linear; one for each stream that arrives
    outage               predicted; the share of the mobiles that are in outage; one for each draw
    unpowered            1 or 0 for each draw, if there is a mobile that must be powered
At the waveform level, one for each run:
    measured_spectral_efficiency, goodput, throughput_bps, measured_harvest_w, passed (1 or 0),
    measured_outage, bits, bit_errors, bits_plus_errors, and the same three for blocks
    measured_snr         one for each stream
Under a user's policy, only for the plans concerned:
    over_budget_w        the power that a plan asked for
    scaled_down          1 for a plan that asked a mobile to send more than it could
    uncancelled          1 for a plan in which a mobile cannot decode a stream that it was to cancel

The names are part of the stored format. Work that an earlier release saved lacks those added since.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Bools, Floats
from swipt_phy.study.sweep.moments import Moments, Tally

# By name, what one or more draws give of each quantity: any count of values.
Quantities = dict[str, Any]

# Under this name, and only if draws are kept: each mobile's columns and their `draw`. They are not averaged.
BY_MOBILE = "by_mobile"
# Begins the name that counts the runs which left a mobile off. The rest is the key that cures it.
LEFT_OFF = "left_off:"
# These begin the names of an own policy's shortfalls: of a stream's SNR in dB, and of a mobile's harvest
# as a share of its need. The rest is the number of that stream or mobile.
SHORT_STREAM = "short_stream:"
SHORT_MOBILE = "short_mobile:"


def tally_of(batches: Iterable[Quantities]) -> Tally:
    """Return the moments of each quantity that has any values, over all batches."""
    pieces = defaultdict(list)
    for quantities in batches:
        for name, values in quantities.items():
            if name != BY_MOBILE:
                pieces[name].append(np.ravel(values))
    joined = {name: np.concatenate(arrays) for name, arrays in pieces.items()}
    return {name: Moments.of(values) for name, values in joined.items() if values.size}


def shortfall_quantities(
    snr_shortfalls_db: Floats, harvest_shortfalls: Floats, is_lowered: Bools
) -> Quantities:
    """Return where a user's plans fell short. A stream or mobile gets a value only from those plans.

    Args:
        snr_shortfalls_db: how far each stream is below its SNR threshold, or 0; (plans, streams).
        harvest_shortfalls: the share of its circuit power that each mobile lacks, or 0; (plans, mobiles).
        is_lowered: whether an uplink stream is sent with less power than was asked; (plans, streams).
    """
    n_scaled_down = np.count_nonzero(is_lowered.any(axis=1))
    quantities = {"scaled_down": np.ones(n_scaled_down)}
    for prefix, shortfalls in ((SHORT_STREAM, snr_shortfalls_db), (SHORT_MOBILE, harvest_shortfalls)):
        for index in np.flatnonzero(shortfalls.any(axis=0)):
            by_plan = shortfalls[:, index]
            quantities[f"{prefix}{index}"] = by_plan[by_plan > 0]
    return quantities

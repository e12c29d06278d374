"""`adaptive` against an offline bound, `threshold` and the plan without a store.

python -m benchmarks.accuracy.timeline
"""

import itertools

import numpy as np

import swipt_phy as sp
from swipt_phy import control
from swipt_phy.channel import frame_layout
from swipt_phy.channel.draws import draw_coefficients
from swipt_phy.channel.motion import Motion
from swipt_phy.fec import TransportCode
from swipt_phy.fec.schemes import scheme_ladder
from swipt_phy.plan.problem import problem_of

SLOT_S = 0.01


def lone(link, circuit_share, snr_db, n_subchannels=1, variance=1.0, seed=0):
    """One mobile that fades 25 times a second. Its circuit takes this share of what a mean path brings."""
    keys = {
        "link": link,
        "base_station": {"power_w": 1, "elements": [1, 1]},
        "mobile": {"distances_m": 5, "antennas": 1, "speed_m_per_s": 0.5},
        "channel": {"subchannels": n_subchannels, "fading_variance": 0},
    }
    gain = abs(sp.draw_channel(sp.load_scenario(keys)).downlink.ravel()[0]) ** 2 * (1 + variance)
    changes = {
        "channel.fading_variance": variance,
        "channel.noise_w": gain ** (1 if link == "downlink" else 2) / 10 ** (snr_db / 10),
        "mobile.circuit_power_w": circuit_share * gain,
        "storage": {"capacitance_f": 20 * gain, "start_v": 1.25},  # it holds four minutes' harvest
    }
    return sp.load_scenario(keys, changes, seed)


def gains_over(scenario, n_slots):
    """-> (direction, slots, sub-channels)."""
    paths = draw_coefficients(scenario, 0, 1, Motion(scenario, SLOT_S).over(0, n_slots))
    return (abs(paths[..., 0]) ** 2).swapaxes(0, 1)


def payload_bps(scenario, snrs):
    """The best MCS on each sub-channel, summed over the last axis."""
    layout = frame_layout(scenario)
    ladder = scheme_ladder(layout.stream_symbols)
    sizes = [
        TransportCode(s.bits_per_symbol, s.code_rate, layout.stream_symbols, 0).payload_bytes for s in ladder
    ]
    steps = np.searchsorted([10 ** (s.threshold_db / 10) for s in ladder], snrs, "right")
    return 8 * np.append(0, sizes)[steps].sum(axis=-1) * layout.numerology.sample_rate_hz / layout.n_samples


def offline_bits(scenario, n_slots):
    """Bound the bits of one or two sub-channels: all slots are known, and energy may be borrowed."""
    (down, up), channel = gains_over(scenario, n_slots), scenario.channel
    circuit_w, asleep_w, early = (
        scenario.mobile.circuit_power_w,
        down.max(axis=1),
        channel.noise_before_splitter,
    )
    parts = np.array(
        [[1.0]] if channel.subchannels == 1 else [[x, 1 - x] for x in (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)]
    )
    if scenario.link == "downlink":
        splits = np.r_[np.geomspace(0.003, 0.2, 20), np.linspace(0.23, 1, 28)]
        arrived_w = down[:, None, None] * parts[:, None]
        snrs = arrived_w * (splits / (early * splits + 1 - early))[:, None] / channel.noise_w
        nets_w = (1 - splits) * arrived_w.sum(axis=3) - circuit_w
    else:
        sent_w = asleep_w.mean() * np.geomspace(0.003, 30, 80)
        snrs = up[:, None, None] * parts[:, None] * sent_w[:, None] / channel.noise_w
        nets_w = np.broadcast_to(asleep_w[:, None, None] - sent_w - circuit_w, snrs.shape[:3])
    rates, nets_w = payload_bps(scenario, snrs).reshape(n_slots, -1), nets_w.reshape(n_slots, -1)
    storage = scenario.storage
    spare_w = storage.capacitance_f * (storage.start_v**2 - storage.off_v**2) / 2 / (n_slots * SLOT_S)

    def dual(log_price):
        price = np.exp(log_price) * rates.max() / asleep_w.mean()
        return np.maximum((rates + price * nets_w).max(axis=1), price * asleep_w).mean() + price * spare_w

    low, high = -12.0, 4.0
    for _ in range(22):
        third = (high - low) / 3
        low, high = (low, high - third) if dual(low + third) < dual(high - third) else (low + third, high)
    return dual(low) * n_slots * SLOT_S


def storeless_bits(scenario, n_slots):
    """What the paper's optimum delivers slot by slot."""

    snrs = control.solve(problem_of(scenario), "optimal", *gains_over(scenario, n_slots)).snr
    return payload_bps(scenario, snrs).sum() * SLOT_S


def delivered(scenario, n_slots, **more):
    return sp.timeline(scenario, n_slots * SLOT_S, slot_s=SLOT_S, **more).mobiles[0].delivered_bits


if __name__ == "__main__":
    print("link      circuit  SNR dB  K   adaptive over: offline  threshold  no store")
    for case in itertools.product(("downlink", "uplink"), (0.05, 0.5, 3), (5, 30), (1, 2)):
        scenario, n = lone(*case), 20_000
        bits = delivered(scenario, n, policy="adaptive")
        others = offline_bits(scenario, n), delivered(scenario, n), storeless_bits(scenario, n)
        print(
            "{:9} {:7} {:7} {:2}".format(*case),
            " " * 12,
            *(f"{bits / each:10.3f}" for each in others),
            flush=True,
        )

"""Count the frames that the pilot receiver misses where the plan's acquisition margin is exactly 1.

A stream is limited either by noise or by a stronger neighbour. Each frame has a random carrier offset, and
starts either at once, as in a run, or late, as in a capture.
"""

import numpy as np

from swipt_phy.dsp import ofdm
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.plan.costs import acquisition
from swipt_phy.receiver import Synchroniser
from swipt_phy.scenario.waveform import load_waveform

CASES = {"narrow": (2, 5, 16), "default": (2, 4, 8, 20), "dense": (4, 32)}  # counts of sub-channels
N_FRAMES = 100
PHASE_STEPS_RAD = (0.2, 0.35)


def limits(layout):
    """Return the least SNR of stream 0 alone, and the most power beside it when its SNR is 100 times that."""
    least_snr = 1 / acquisition.search_margins(layout, np.zeros(1, int), np.ones(1))[0]
    neighbour = layout.bin_powers_w(layout.width * np.eye(layout.n_subchannels)[1])
    sidelobes = acquisition.sidelobes_w(layout, np.zeros(1, int), neighbour)[0]
    return least_snr, 0.99 / (least_snr * sidelobes)


def missed_frames(layout, snr, neighbour_power, n_frames, seed=0, step_rad=0.0):
    """`step_rad` is the RMS by which phase noise moves the phase in one OFDM symbol."""
    rng = np.random.default_rng(seed)
    numerology = layout.numerology
    amplitudes = np.zeros(layout.n_subchannels)
    amplitudes[0] = 1
    synchroniser = Synchroniser(layout, amplitudes)
    amplitudes[1] = np.sqrt(neighbour_power)
    n_missed = 0
    for number in range(n_frames):
        grid = layout.known_cells(number, amplitudes * np.exp(2j * np.pi * rng.random(amplitudes.size)))
        for k in (0, 1):
            quarter_turns = rng.integers(4, size=(layout.data_symbols, layout.data_columns.size))
            grid[layout.lead_symbols :, layout.data_bins[k]] = amplitudes[k] * 1j**quarter_turns
        frame = ofdm.modulate(grid, numerology.cyclic_prefix)
        subcarrier_power = np.mean(abs(frame) ** 2) / (layout.width * np.sum(amplitudes**2))
        n_silent_symbols = 2 + 4 * layout.preamble_symbols * (number % 2)
        samples = np.pad(frame, np.array([n_silent_symbols, 2]) * numerology.symbol_samples)
        cfo = rng.uniform(-0.5, 0.5) / numerology.fft_size
        samples = samples * np.exp(2j * np.pi * cfo * np.arange(samples.size))
        if step_rad:
            steps_rad = rng.normal(scale=step_rad / np.sqrt(numerology.symbol_samples), size=samples.size)
            samples *= np.exp(1j * np.cumsum(steps_rad))
        noise = rng.normal(size=(samples.size, 2)) @ [1, 1j]
        samples += np.sqrt(subcarrier_power * numerology.fft_size / snr / 2) * noise
        n_missed += not synchroniser.receive(samples.astype(np.complex64))
    return n_missed


def main():
    print(f"missed of {N_FRAMES} frames, at the limit and 6 dB beyond it")
    print("waveform  width   least SNR dB  missed  beyond   most neighbour dB  missed  beyond")
    for waveform, counts in CASES.items():
        for n_subchannels in counts:
            layout = FrameLayout(load_waveform(waveform).numerology, n_subchannels, data_symbols=8)
            snr, neighbour = limits(layout)
            in_noise = [missed_frames(layout, snr / more, 0, N_FRAMES) for more in (1, 4)]
            beside = [missed_frames(layout, 100 * snr, neighbour * more, N_FRAMES) for more in (1, 4)]
            print(
                f"{waveform:9} {layout.width:5} {10 * np.log10(snr):14.1f} {in_noise[0]:7} {in_noise[1]:7}"
                f" {10 * np.log10(neighbour):19.1f} {beside[0]:7} {beside[1]:7}",
                flush=True,
            )
    print(f"under phase noise of {PHASE_STEPS_RAD} rad RMS a symbol: at the limit, and at an SNR of 20 dB")
    for waveform, counts in CASES.items():
        for n_subchannels in counts:
            layout = FrameLayout(load_waveform(waveform).numerology, n_subchannels, data_symbols=8)
            missed = [
                [missed_frames(layout, snr, 0, N_FRAMES, step_rad=step_rad) for step_rad in PHASE_STEPS_RAD]
                for snr in (limits(layout)[0], 100)
            ]
            print(f"{waveform:9} {layout.width:5}", *missed, flush=True)


if __name__ == "__main__":
    main()

"""Interference cancellation at a mobile: decode a stream, check its CRCs, encode it again, and subtract it.

A canceller is given the receiver's input and the frame's number, and never what was sent. Filler needs no
decoding: it is a fixed sequence, like the pilots. A code block that fails its CRC stays in the signal.

A stream's *cells* are all that it puts on its sub-channel in a frame, at unit energy: (n_symbols, width).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import TINY, Bools, Complexes, Floats, Samples, abs_squared
from swipt_phy.chain.decoding import CancellationOutcome
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Signal
from swipt_phy.chain.timing import demodulate_with_true_timing
from swipt_phy.chain.transmitter import Transmitter
from swipt_phy.dsp import qam
from swipt_phy.dsp.meter import Equalised
from swipt_phy.rf.responses import Responses

_LEAST_SINR = 1e-12  # dividing by a weaker channel could overflow single precision
# By sub-channel: the streams to subtract there, in order.
_Orders = dict[int, tuple[int, ...]]


@dataclass(frozen=True)
class Cancelled:
    """A receiver's input after cancellation."""

    signal: Signal
    outcomes: dict[int, CancellationOutcome]  # by sub-channel, where anything was to be subtracted


Canceller = Callable[[Signal, int], Cancelled]


def canceller_of(
    settings: RadioSettings,
    layers: Sequence[Responses],
    transmitter: Transmitter,
    mobile: int,
    gains: Complexes,
) -> Canceller | None:
    """Return a mobile's canceller, or None if it is to subtract nothing. `gains` are as in `detectors_of`."""
    orders = {}
    for stream, order in enumerate(settings.cancelled):
        subchannel = int(transmitter.subchannels[stream])
        if order and layers[transmitter.layer_of_stream[stream]].owners[subchannel] == mobile:
            orders[subchannel] = order
    if not orders:
        return None
    if settings.front_ends.uses_pilots:
        return _PilotCanceller(transmitter, orders)
    echo_samples = layers[0].echoes[mobile].span_samples
    return _PerfectCanceller(transmitter, orders, gains, echo_samples, settings.front_ends.impairs(mobile))


def _known_cells(transmitter: Transmitter, stream: int, frame_number: int) -> Samples:
    """Return a stream's cells with its preamble, header and pilots, and 0 for its data."""
    layout = transmitter.layouts[transmitter.layer_of_stream[stream]]
    subchannel = transmitter.subchannels[stream]
    cells = np.zeros((layout.n_symbols, layout.width), np.complex64)
    cells[: layout.lead_symbols] = layout.lead(frame_number)[subchannel]
    cells[layout.lead_symbols :, layout.pilot_columns] = layout.pilots[subchannel]
    return cells


def _rebuilt_cells(
    transmitter: Transmitter, stream: int, frame_number: int, heard: Equalised, outcome: CancellationOutcome
) -> Samples:
    """Return a stream's cells as the receiver rebuilds them, with 0 for lost blocks. Update `outcome`."""
    layout = transmitter.layout
    codec = transmitter.codecs[stream]
    if codec.code is None:
        symbols = qam.modulate(codec.encode(frame_number), codec.format.bits_per_symbol)
    else:
        labels, block_ok = codec.code.regenerate(codec.soft_bits(heard))
        symbols = qam.modulate(labels, codec.format.bits_per_symbol)
        symbols[~codec.code.symbols_in(block_ok)] = 0
        outcome.enter(codec.code, block_ok)
    cells = _known_cells(transmitter, stream, frame_number)
    cells[layout.lead_symbols :, layout.data_columns] = symbols.reshape(layout.data_symbols, -1)
    return cells


@dataclass(frozen=True)
class _PerfectCanceller:
    """With perfect CSI: y − h_n x̂ on subcarrier n, with its true amplitude h_n and the rebuilt cells x̂."""

    transmitter: Transmitter
    orders: _Orders
    gains: Complexes  # of linear hardware, (n_layers, fft_size)
    echo_samples: int
    is_impaired: bool

    def __call__(self, signal: Signal, frame_number: int) -> Cancelled:
        layout = self.transmitter.layout
        grid = demodulate_with_true_timing(signal, layout, self.echo_samples).copy()
        outcomes = {}
        for subchannel, order in self.orders.items():
            bins = layout.subcarriers[subchannel]
            received = grid[:, bins]
            channels, noise_w = self._channels_and_noise(received, subchannel, frame_number)
            outcome = CancellationOutcome(np.ones(layout.stream_symbols, np.bool_))
            for stream in order:
                channel = channels.pop(stream)
                interference_w = sum(abs_squared(other) for other in channels.values())
                heard = self._equalise(received, channel, noise_w + interference_w)
                received -= channel * _rebuilt_cells(self.transmitter, stream, frame_number, heard, outcome)
            grid[:, bins] = received
            outcomes[subchannel] = outcome
        return Cancelled(Signal(grid, signal.prefix), outcomes)

    def _channels_and_noise(
        self, received: Samples, subchannel: int, frame_number: int
    ) -> tuple[dict[int, Complexes], float]:
        """Return the amplitudes h of each stream on a sub-channel, (width,), and a cell's noise power.

        Hardware impairments give stream s a further gain g_s, such as an amplifier's compression. All g_s are
        fitted together to the known cells x, by least squares on y = Σ_s g_s h_s x_s. So no stream disturbs
        another's fit, and n known cells leave 1 / n of the noise. What the sum does not explain is the noise.
        """
        transmitter = self.transmitter
        bins = transmitter.layout.subcarriers[subchannel]
        streams = np.flatnonzero((transmitter.subchannels == subchannel) & (transmitter.powers_w > 0))
        layers = [transmitter.layer_of_stream[stream] for stream in streams]
        channels = self.gains[layers][:, bins] * transmitter.amplitudes[streams, None]
        known = np.array([_known_cells(transmitter, stream, frame_number) for stream in streams.tolist()])
        is_known: Bools = known[0] != 0
        expected = (known * channels[:, None])[:, is_known].T  # (n_known_cells, n_streams)
        further_gains = np.ones(streams.size, np.complex128)
        if self.is_impaired:
            further_gains[:] = np.linalg.lstsq(expected, received[is_known], rcond=None)[0]
        noise_w = float(abs_squared(received[is_known] - expected @ further_gains).mean())
        return dict(zip(streams.tolist(), channels * further_gains[:, None], strict=True)), noise_w + TINY

    def _equalise(self, received: Samples, channel: Complexes, disturbance_w: Floats | float) -> Equalised:
        """Zero-force a stream's data. `disturbance_w` is each subcarrier's noise and interference."""
        layout = self.transmitter.layout
        columns = layout.data_columns
        # A stream in a null has no symbols to give, and its SINR of 0 says so.
        is_audible = abs_squared(channel) > _LEAST_SINR * disturbance_w
        inverses = np.divide(1, channel, out=np.zeros_like(channel), where=is_audible)
        sinrs = abs_squared(channel) / disturbance_w
        return Equalised(
            symbols=(received * inverses)[layout.lead_symbols :, columns].astype(np.complex64).ravel(),
            weights=None,
            noise_variance=1.0,  # `snrs` stands in for it
            gain=float(abs_squared(channel).mean()),
            snrs=np.tile(sinrs[columns].astype(np.float32), layout.data_symbols),
        )


class _PilotCanceller:
    """The pilot receiver finds each stream, and subtracts it from the samples through its estimates.

    Those were made under the interference of all later streams, so their errors leave a residue that grows
    with the mobile's own signal. A stream that it cannot find stays in the samples.
    """

    def __init__(self, transmitter: Transmitter, orders: _Orders) -> None:
        from swipt_phy.receiver import Synchroniser  # slow to import, and most runs do without

        self._transmitter = transmitter
        self._orders = orders
        subchannels = np.arange(transmitter.layout.n_subchannels)
        self._synchronisers = {
            stream: Synchroniser(
                transmitter.layouts[transmitter.layer_of_stream[stream]], subchannels == subchannel
            )
            for subchannel, order in orders.items()
            for stream in order
        }

    def __call__(self, signal: Signal, frame_number: int) -> Cancelled:
        from swipt_phy.receiver.replica import replica

        transmitter = self._transmitter
        layout = transmitter.layout
        samples = signal.samples.copy()
        outcomes = {}
        for subchannel, order in self._orders.items():
            outcome = CancellationOutcome(np.ones(layout.stream_symbols, np.bool_))
            for stream in order:
                frames = self._synchronisers[stream].receive(samples)
                code = transmitter.codecs[stream].code
                if frames:
                    heard = frames[0].streams[subchannel]
                    cells = _rebuilt_cells(transmitter, stream, frame_number, heard, outcome)
                    samples -= replica(layout, frames[0], subchannel, cells, samples.size)
                elif code:
                    outcome.enter(code, np.zeros(code.n_blocks, np.bool_))
            outcomes[subchannel] = outcome
        return Cancelled(signal.with_values(samples), outcomes)

"""All the hardware impairments of a link together: each mobile's RF input and each subcarrier's SINR."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from swipt_phy.base.arrays import Bools, Complexes, Floats, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.plan.cancellation import cancellation_obstacle
from swipt_phy.plan.costs import acquisition, leakage, validity
from swipt_phy.plan.costs.cells import Cells
from swipt_phy.plan.costs.ledger import Ledger
from swipt_phy.plan.costs.pilot_losses import PilotLosses, with_one_image
from swipt_phy.plan.costs.receiving import Receiving
from swipt_phy.plan.costs.transmitting import TransmitCosts
from swipt_phy.plan.design import Design
from swipt_phy.plan.impairment_names import (
    AMPLIFIER,
    ANTENNA_NOISE,
    ECHOES,
    IQ_IMBALANCE,
    LEAK_ESTIMATE,
    OTHER_MOBILES,
    PROCESSING_NOISE,
    TONE_LEAKAGE,
)
from swipt_phy.plan.link_model import Arrival, LinkModel
from swipt_phy.plan.reception import Reception
from swipt_phy.plan.training import HARVEST_OUTAGE, TrainingSpread

# Past these the closed forms were seen to drift, so the plan warns.
_EVEN_TRAINING_SNR = 20.0  # an element's; below it the amplifiers are driven unevenly
_MOST_CORRECTED_IMAGE = 0.08  # the amplitude of an IQ image
_COARSE_STEP = 1.0  # a DAC's step, over a rail's RMS
_MOST_GUESSED_SHARE = 0.25  # of the amplifiers' distortion, which lies beyond the orders worked out

_MOST_CELLS = 2**25  # probes or layers, times mobiles, times bins


class ImpairedLink(LinkModel):
    """The link model with hardware impairments. It follows a `Ledger` from transmitter to detector."""

    power_error = 0.01
    snr_error_db = (0.1, 0.4)

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        channel = self.channel
        self._responses = responses = channel.responses
        self._layout = responses.layout
        self._parts = channel.impairments
        if (
            max(self._layout.n_subchannels + 1, len(channel.layers)) * responses.mobile_masks.size
            > _MOST_CELLS
        ):
            raise InputError(
                "impairments.aware: mobiles times sub-channels times the FFT size is too large to predict "
                "what the impairments cost; reduce one of them, or leave out impairments.aware"
            )
        self._transmitting = self._tone_transmitting = TransmitCosts(channel, responses)
        if channel.tone_responses is not responses:
            self._tone_transmitting = TransmitCosts(channel, channel.tone_responses)
        self._receiving = Receiving(channel)
        self._cells = Cells(channel)
        trainings = self._transmitting.trainings
        if trainings:
            self.input_derating[:] *= np.minimum(trainings[0].quantile(HARVEST_OUTAGE), 1)
        # Whether the tones disturb the data.
        self.leaks = bool(
            responses.leak_gain and (self._parts.adc_bits or self._parts.tone_cancellation != "ideal")
        )

    def arrival(self, design: Design) -> Arrival:
        """Follow the tones, or else the data, up to each combiner's output."""
        layout = self._layout
        tones = None
        data = None
        if design.has_tones:
            tones = self._tone_transmitting.tones(design.tones_w, design.tone_phases_rad)
            spectra_w = abs_squared(tones.lines)
            sent_w = tones.sent_w
            gains = abs_squared(tones.gains[:, layout.tone_subcarriers[self.channel.subchannels]])
            if self.tone_shape is not None:
                gains = np.full(gains.shape, gains @ abs_squared(self.tone_shape))
        else:
            data = self._sent(design, design.powers_w)
            spectra_w = data.total[0]
            sent_w = float(data.sent_w)
            gains = abs_squared(self._cells.paths(data.amplitudes)).mean(axis=1).T
        all_w = spectra_w.sum(axis=1)
        counted_w = self.accounting.counted_bins(self.channel, spectra_w).sum(axis=1)
        gains = self.accounting.counted_gains(design, gains)
        # The gains are of the linear stages, and are scaled to the power that really arrives. A mobile that
        # gets nothing yet counts as compressed like the rest.
        linear_w = gains @ design.supply_w
        mean_compression = min(sent_w / design.supply_w.sum(), 1.0) if design.supply_w.any() else 1.0
        compressions = np.divide(
            counted_w, linear_w, out=np.full(counted_w.size, mean_compression), where=linear_w > 0
        )
        gains = gains * compressions[:, None]
        return Arrival(counted_w=counted_w, all_w=all_w, gains=gains, sent_w=sent_w, tones=tones, data=data)

    def tone_lines(self, design: Design, arrival: Arrival) -> Complexes:
        assert arrival.tones is not None
        return arrival.tones.lines

    def reception(self, design: Design, arrival: Arrival) -> Reception:
        """Follow the data on to the detectors."""
        if any(design.cancellation.cancelled):
            self._check_cancellation()
        ledger = self._sent(design, design.powers_w) if arrival.data is None else copy.copy(arrival.data)
        dither_shortfalls = self._digitise(ledger, design, arrival)
        cells = self._cells.after_cancellation(design.cancellation) if design.may_cancel else self._cells
        reception = replace(cells.explained(ledger), dither_shortfalls=dither_shortfalls[cells.owners])
        if self._parts.uses_pilots:
            losses = PilotLosses.of(
                reception, ledger.amplitudes, self._responses, self._receiving, self._cells, design.has_data
            )
            reception = self._with_acquisition(losses.added_to(reception), ledger, design)
            is_received = design.has_receiver_on & reception.signal_w.any(axis=-1)
            is_faint = is_received & (reception.acquisition_margins < 1)
            reception = replace(reception, with_estimates=losses.added_to, fails_acquisition=is_faint)
        reception = with_one_image(reception)
        if (
            self._parts.uses_pilots
            and self._parts.has_imbalance("transmitter")
            and self.accounting.couples_mobiles
        ):
            reception = replace(reception, removable_w=self._removable_w(reception))
        return replace(reception, validity_warnings=tuple(self._doubts(reception)))

    def levels_at_mobiles(self, design: Design, arrival: Arrival) -> tuple[Floats, Floats]:
        """The noise here holds the distortion of all streams."""
        assert arrival.data is not None
        ledger = copy.copy(arrival.data)
        self._digitise(ledger, design, arrival)
        return self._cells.at_mobiles(ledger)

    def _check_cancellation(self) -> None:
        """Refuse where a stream is subtracted through an estimate whose residue has no closed form here."""
        cause = cancellation_obstacle(self.channel)
        if cause is None:
            return
        raise InputError(
            f"impairments.aware: cannot predict what mobile.cancellation leaves {cause}; "
            "set impairments.aware = false, and a run measures it"
        )

    def probed(self, design: Design, arrival: Arrival, near: Reception, powers_w: Floats) -> Reception:
        """Return the reception of each row of `powers_w`, with the radios still set for `design`."""
        ledger = self._sent(design, powers_w)
        self._digitise(ledger, design, arrival)
        reception = self._cells.reception(ledger)
        if near.with_estimates:
            reception = self._with_acquisition(near.with_estimates(reception), ledger, design)
        return with_one_image(reception)

    def neglected_w(self, design: Design, arrival: Arrival) -> Floats:
        return arrival.all_w - arrival.counted_w

    def training_spread(self, design: Design, arrival: Arrival) -> TrainingSpread:
        """Split each mobile's RF input into what its own beams bring, and the other beams' sidelobes."""
        trainings = self._transmitting.trainings
        if not trainings:
            return super().training_spread(design, arrival)
        assert arrival.gains is not None
        is_aimed_elsewhere = design.streams.beam_targets != np.arange(design.n_mobiles)[:, None]
        counted_sidelobes_w = (arrival.gains * is_aimed_elsewhere) @ design.supply_w
        stray_w = self._tone_transmitting.training_scatter_w(design.supply_w)
        sidelobes_w = self.neglected_w(design, arrival) + counted_sidelobes_w
        own_w = arrival.counted_w - counted_sidelobes_w
        data_training = trainings[1] if design.is_uplink else trainings[0]
        return TrainingSpread.of(trainings[0], data_training, own_w, sidelobes_w, stray_w)

    def _sent(self, design: Design, powers_w: Floats) -> Ledger:
        """Transmitter, beams, channel, combiner and echoes."""
        send = self._transmitting.uplink if design.is_uplink else self._transmitting.downlink
        ledger = send(powers_w, design.powers_w)
        self._receiving.echo(ledger)
        return ledger

    def _digitise(self, ledger: Ledger, design: Design, arrival: Arrival) -> Floats:
        """Other mobiles, offsets, noise, demodulator and ADC. Return what `Receiving.digitise` does."""
        receiving = self._receiving
        bin_noise_w = self._responses.noise_w / self._layout.width
        arriving_w = ledger.total if design.is_uplink and self._responses.n_mobiles > 1 else None
        receiving.offsets(ledger)
        if arriving_w is not None:
            others_w, variance = receiving.other_mobiles(arriving_w)
            ledger.add(OTHER_MOBILES, others_w, variance)
        antenna_share = self.antenna_noise_share
        ledger.add(ANTENNA_NOISE, np.full(1, antenna_share * bin_noise_w))
        # Noise from behind the splitter is referred to its input.
        split_ratios = np.where(design.splits > 0, design.splits, 1.0)
        ledger.add(PROCESSING_NOISE, (1 - antenna_share) * bin_noise_w / split_ratios[:, None])
        receiving.demodulator(ledger)
        return receiving.digitise(ledger, arrival.tones if design.is_uplink else None)

    def _with_acquisition(self, reception: Reception, ledger: Ledger, design: Design) -> Reception:
        """Add how well the pilot receiver can find each stream's frames."""
        cells = self._cells
        spectra_w = ledger.total[..., 0, cells.owners, :]
        sidelobes_w = acquisition.sidelobes_w(self._layout, cells.subchannels, spectra_w)
        snrs = (reception.signal_w / (reception.noise_w + sidelobes_w[..., None])).mean(axis=-1)
        searched_snrs = np.where(design.has_data, snrs, 0.0)
        search_margins = acquisition.search_margins(self._layout, cells.receivers, searched_snrs)
        margins = np.minimum(search_margins, acquisition.estimate_margins(reception))
        return replace(reception, sidelobes_w=sidelobes_w, acquisition_margins=margins)

    def _removable_w(self, reception: Reception) -> Floats:
        """Return the power of others' IQ images that the pilot receiver may take for its own, and remove.

        They resemble its own where layers share its sub-channels, or under half a cycle of CFO a frame.
        """
        cfo_cycles = self._receiving.cfos_bins * self._layout.n_samples / self._layout.numerology.fft_size
        images_w = reception.added_w[IQ_IMBALANCE].mean(axis=-1)
        if len(self.channel.layers) == 1:
            images_coincide = abs(cfo_cycles) < 0.5
            return np.where(images_coincide[self.channel.owners], np.maximum(images_w, 0), 0.0)
        _, interference_changes_w = reception.effects()
        return np.asarray(np.maximum(images_w + interference_changes_w.get(IQ_IMBALANCE, 0.0), 0))

    def _doubts(self, reception: Reception) -> Iterator[tuple[Notice, Bools]]:
        """Yield where a closed form does not hold, and the streams on which that matters.

        Those are the streams that owe more than the given share of their noise to the impairment.
        """
        parts = self._parts
        transmitting = self._transmitting
        share = reception.noise_share
        everywhere = np.ones(self.channel.owners.size, np.bool_)
        if transmitting.dac and transmitting.dac.step >= _COARSE_STEP:
            yield validity.COARSE_DAC, everywhere
        elif self._receiving.has_coarse_adc:
            yield validity.COARSE_ADC, everywhere
        else:
            yield validity.LEAK_FILLS_ADC, np.asarray(reception.dither_shortfalls) > 1
        if transmitting.guessed_share > _MOST_GUESSED_SHARE:
            yield validity.HIGH_ORDERS, share(AMPLIFIER) > 0.2
        if transmitting.trainings and transmitting.trainings[0].snrs.min() < _EVEN_TRAINING_SNR:
            yield validity.UNEVEN_DRIVE, share(AMPLIFIER) > 0.05
        if parts.iq_side == "both":
            beats = (share(OTHER_MOBILES) > 0.1) & (share(IQ_IMBALANCE) > 0.1)
            yield validity.COHERENT_IMAGES, beats
        yield validity.COARSE_LEAK_ESTIMATE, share(LEAK_ESTIMATE) > 0.1
        if not parts.uses_pilots:
            return
        yield validity.REMOVED_SPURS, share(TONE_LEAKAGE) > 0.05
        is_imaged = reception.removable_w > 0.1 * reception.mean_noise_w
        yield validity.REMOVED_IMAGES, is_imaged
        if acquisition.phase_outruns_header(self._layout, self._receiving.linewidth_bins):
            yield validity.FAST_PHASE_NOISE, everywhere
        if parts.clock_offset_ppm and not self._layout.numerology.cyclic_prefix:
            yield validity.NO_PREFIX, everywhere
        if abs(leakage.mixer(parts.iq_gain_db, parts.iq_phase_deg)[1]) > _MOST_CORRECTED_IMAGE:
            yield validity.STRONG_IMAGE, everywhere
        if self._receiving.missing.any():
            yield validity.MOVED_WINDOW, share(ECHOES) > 0.05

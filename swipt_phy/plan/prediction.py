"""What given powers achieve with real parts: who is powered, each split ratio, and each subcarrier's SINR."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy import control
from swipt_phy.base.arrays import Bools, Complexes, Floats
from swipt_phy.channel import Channel
from swipt_phy.control.interference import Powers
from swipt_phy.control.problem import MIN_SPLIT, inverted
from swipt_phy.control.uplink import surplus_w
from swipt_phy.plan.costs.link import Arrival, LinkModel, Streams
from swipt_phy.plan.costs.pilots import LEAST_SYMBOL_SNR
from swipt_phy.plan.forecast import Forecast, effective

# The closed forms' own error in power, which plans keep in reserve.
POWER_ERROR = 0.01
# And in SNR: the first always, and up to the second more as the parts' share of the noise goes to 1.
SNR_ERROR_DB = (0.1, 0.4)
# The chances with which one training may turn out worse than the harvest, and than the MCS, allow for.
_RARE, _SELDOM = 1e-5, 5e-3
PROBE = 1e-4  # of the data's power, added to each stream in turn to find how it disturbs the others
# Above this share of the noise, what is not Gaussian spoils QAM theory's count of bit errors.
_GAUSSIAN_ENOUGH = 0.02


@dataclass(frozen=True, kw_only=True)
class Prediction:
    powers: Powers
    split_ratios: Floats
    active: Bools
    arrival: Arrival  # of whatever the mobiles live on
    excess: float  # what the base station sends, over what was planned
    streams: Streams
    is_faint: Bools  # sent, but too weak for the pilot receiver to find
    subcarrier_snrs: Floats

    @property
    def effective_snrs(self) -> Floats:
        return effective(self.subcarrier_snrs)


class Predictor:
    def __init__(
        self, channel: Channel, problem: control.Problem, tone_shape: Complexes | None = None
    ) -> None:
        self.channel, self.problem, self.model = channel, problem, LinkModel(channel, tone_shape)
        self._owners, self._has_tones = channel.owners, channel.scenario.has_tones
        # What a mobile can count on of the RF power predicted for it.
        self.trusted = np.full(channel.scenario.n_mobiles, 1 / (1 + POWER_ERROR))
        if trainings := self.model.transmitting.trainings:
            self.trusted *= np.minimum(trainings[0].quantile(_RARE), 1)

    def predict(
        self,
        powers: Powers,
        *,
        split_ratios: Floats | None = None,
        probes: bool = False,
        is_blind: bool = False,
    ) -> Prediction:
        """By default each split is the largest that powers the circuit.

        With `is_blind` the powers were planned for ideal parts: nothing is kept in reserve, and a downlink
        mobile that stays off is still measured.
        """
        problem, owners, model = self.problem, self._owners, self.model
        data_w, is_uplink = powers.data_w, problem.link == "uplink"
        excesses = []
        splits: Floats
        if self._has_tones:
            arrival, tones = model.tones(powers.tones_w)
            # Half of the reserve is left to the planner, whose own estimate is a round old.
            trusted_w = arrival.all_w if is_blind else arrival.own_w * self.trusted * (1 + POWER_ERROR / 2)
            active = (trusted_w > 0) & (trusted_w >= problem.turn_on_w)
            excesses.append(arrival.sent_w / (powers.tones_w.sum() or 1.0))
        if is_uplink:
            asked_w = np.maximum(np.bincount(owners, data_w), 1e-300)
            data_w = data_w * (np.minimum(surplus_w(problem, trusted_w), asked_w) / asked_w)[owners]
        batch_w = data_w + probe_w(data_w) * np.eye(1 + probes * data_w.size, data_w.size, -1)
        if is_uplink:
            splits, streams = np.zeros(active.size), model.uplink(batch_w, tones)
        else:
            data_arrival, ledger, amplitudes = model.downlink(batch_w)
            excesses.append(data_arrival.sent_w / (data_w.sum() or 1.0))
            if self._has_tones:
                splits = ((active | is_blind) & (np.bincount(owners, data_w) > 0)).astype(np.float64)
            else:
                arrival = data_arrival
                splits = self._splits(arrival.own_w, split_ratios, is_blind)
            active = splits > 0
            streams = model.after_splitters(ledger, amplitudes, np.where(active, splits, 1.0))
        snrs = streams.signal_w[0] / streams.noise_w[0] * active[owners, None]
        symbol_snrs = np.bincount(owners, snrs.mean(axis=1))[owners] * self.channel.responses.layout.width
        least_snrs = LEAST_SYMBOL_SNR * np.bincount(owners, snrs[:, 0] > 0)[owners] ** 0.25
        is_faint = self.channel.parts.uses_pilots & (snrs[:, 0] > 0) & (symbol_snrs < least_snrs)
        return Prediction(
            powers=Powers(data_w=data_w, tones_w=model.shaped_w(powers.tones_w)),
            split_ratios=splits,
            active=active,
            arrival=arrival,
            excess=max(excesses),
            streams=streams,
            is_faint=is_faint,
            subcarrier_snrs=snrs * ~is_faint[:, None],
        )

    def _splits(self, arriving_w: Floats, given: Floats | None, is_blind: bool) -> Floats:
        turn_on_w = self.problem.turn_on_w
        if given is None:
            largest = 1 - np.minimum(inverted(turn_on_w, self.trusted * arriving_w), 1)
            return np.where(largest >= MIN_SPLIT / 2, largest, 0.0)
        return np.where(is_blind | ((1 - given) * arriving_w >= turn_on_w), given, 0.0)

    def nats(self, prediction: Prediction) -> float:
        snrs, threshold = prediction.effective_snrs, self.problem.snr_threshold
        return float(
            np.log1p((snrs >= threshold) * threshold if self.problem.coding == "fixed" else snrs).sum()
        )

    def outcome(self, prediction: Prediction) -> tuple[control.Allocations, Forecast]:
        problem, streams, arrival = self.problem, prediction.streams, prediction.arrival
        signal_w, noise_w = streams.signal_w[0].mean(axis=-1), streams.noise_w[0].mean(axis=-1)
        reached, is_uplink = prediction.effective_snrs, problem.link == "uplink"
        is_on, data_w, tones_w = reached > 0, prediction.powers.data_w, prediction.powers.tones_w
        to_rectenna = 1.0 if self._has_tones else 1 - prediction.split_ratios
        time_share = 0.5 if self.channel.scenario.divides_slot else 1.0
        allocations = control.Allocations(
            downlink_power_w=(tones_w if is_uplink else data_w)[None],
            tone_power_w=tones_w[None],
            uplink_power_w=(data_w * is_uplink)[None],
            snr=(signal_w / noise_w * is_on)[None],
            served=(reached >= problem.snr_threshold if problem.coding == "fixed" else is_on)[None],
            split_ratio=prediction.split_ratios[None],
            active=prediction.active[None],
            rf_input_w=(to_rectenna * arrival.own_w)[None],
            harvest_w=problem.harvest_w(to_rectenna * arrival.own_w)[None],
            spectral_efficiency=np.array([time_share * self.nats(prediction) / (math.log(2) * is_on.size)]),
            optimality_gap=np.full(1, np.nan),
            time_share=time_share,
        )
        thermal_w = (streams.early_w + streams.late_w)[0].mean(axis=-1)
        antenna_noise_w = self.channel.responses.sample_noise_w(problem.noise_before_splitter)
        forecast = Forecast(
            subcarrier_snrs=prediction.subcarrier_snrs,
            decoder_snrs=prediction.subcarrier_snrs * np.minimum(streams.noise_w[0] / noise_w[:, None], 1)
            if self.channel.parts.uses_pilots
            else None,
            ideal_snrs=self._ideal_snrs(prediction) * is_on,
            losses_db=_losses_db(streams, is_on),
            signals_w=signal_w * self.channel.responses.layout.width,
            dac_shares=streams.added_w.get("DAC", 0 * streams.signal_w)[0].mean(axis=-1) / noise_w,
            estimate_errors=streams.estimate_errors,
            neglected_w=to_rectenna * (arrival.all_w - arrival.own_w + antenna_noise_w),
            bursts=tuple((each_w / noise_w, scatter) for scatter, each_w in streams.scatters),
            is_gaussian=sum(each_w for _, each_w in streams.scatters) < _GAUSSIAN_ENOUGH * noise_w,
            snr_error_db=SNR_ERROR_DB[0] + SNR_ERROR_DB[1] * (1 - thermal_w / noise_w),
            power_error=POWER_ERROR,
            doubts=tuple(doubt for doubt, where in streams.doubts if (where & is_on).any()),
            faint_streams=tuple(np.flatnonzero(prediction.is_faint).tolist()),
        )
        return allocations, self._with_training(forecast, prediction, to_rectenna)

    def _with_training(
        self, forecast: Forecast, prediction: Prediction, to_rectenna: Floats | float
    ) -> Forecast:
        if not (trainings := self.model.transmitting.trainings):
            return forecast
        arrival, powers, of_data = (
            prediction.arrival,
            prediction.powers,
            trainings[self.problem.link == "uplink"],
        )
        low, high = trainings[0].quantile(_RARE), trainings[0].quantile(1 - _RARE)
        # What others' beams scatter is Rayleigh, and beats with their steady sidelobes.
        stray_w = self.model.transmitting.stray_w(
            powers.tones_w if self._has_tones else powers.data_w
        ) * -math.log(_RARE)
        beat_w = 2 * np.sqrt(stray_w * np.maximum(arrival.all_w - arrival.own_w, 0))
        reach = np.maximum(1 / of_data.quantile(_RARE), of_data.quantile(1 - _RARE))
        return replace(
            forecast,
            training_reach_w=to_rectenna * (arrival.own_w * np.maximum(1 - low, high - 1) + stray_w + beat_w),
            training_reach_db=10 * np.log10(reach)[self._owners],
            trained_share=np.minimum(of_data.quantile(_SELDOM), 1)[self._owners],
            is_gaussian=forecast.is_gaussian & (reach < 1.01)[self._owners],
        )

    def _ideal_snrs(self, prediction: Prediction) -> Floats:
        problem, channel, data_w = self.problem, self.channel, prediction.powers.data_w
        if channel.uplink_gains is not None:
            return np.asarray(data_w * channel.uplink_gains[0] / problem.noise_w)
        early, splits = problem.noise_before_splitter, prediction.split_ratios[self._owners]
        noises_w = problem.noise_w * (early + (1 - early) / np.maximum(splits, 1e-300))
        return np.asarray(data_w * channel.downlink_gains[0] / noises_w)


def probe_w(data_w: Floats) -> float:
    return float(PROBE * data_w.sum()) or 1e-30


@np.errstate(all="ignore")
def _losses_db(streams: Streams, is_on: Bools) -> dict[str, Floats]:
    """A part loses what it takes from the signal, and its share of what all parts add to the noise."""
    added_w = {name: each_w[0].mean(axis=-1) for name, each_w in streams.added_w.items()}
    thermal_w, all_added_w = (streams.early_w + streams.late_w)[0].mean(axis=-1), sum(added_w.values())
    # The ADC scales noise and signal alike.
    losses_db = {name: -10 * np.log10(gain) for name, gain in streams.gains().items() if name != "ADC"}
    rise_db = 10 * np.log10(1 + all_added_w / thermal_w)
    for name, each_w in added_w.items():
        losses_db[name] = losses_db.get(name, 0.0) + np.where(
            all_added_w > 0, rise_db * each_w / all_added_w, 0.0
        )
    return {
        name: np.where(is_on, each, 0.0)
        for name, each in losses_db.items()
        if (abs(each[is_on]) > 1e-6).any()
    }

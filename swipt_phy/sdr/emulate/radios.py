"""The radios of an emulation: the scenario's, set for one recording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swipt_phy.base.arrays import Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.notices import Notice
from swipt_phy.base.seeds import Purpose
from swipt_phy.base.units import from_db
from swipt_phy.chain.settings import RadioSettings
from swipt_phy.chain.stages import Converter, Stages, with_fixed_full_scale
from swipt_phy.channel import Channel
from swipt_phy.dsp.noise import NoiseSource
from swipt_phy.plan.planning import make_plan
from swipt_phy.plan.settings import front_ends_of, training_of
from swipt_phy.radios import Radio
from swipt_phy.rf import combiner
from swipt_phy.rf.streams import by_layer
from swipt_phy.sdr.block_rectenna import BlockRectenna, energy
from swipt_phy.sdr.emulate.other_mobiles import other_mobiles
from swipt_phy.sdr.emulate.playback import Playback
from swipt_phy.sdr.emulate.propagation import Propagation
from swipt_phy.sdr.emulate.steps import Cascade, Step

_FLOAT_RANGE = 2.0**30  # √W; a power of two, so that scaling by it changes no digit
_HEADROOM_DB = 15.0  # of an ADC that the scenario does not describe: about that of an export's DAC
_MIN_LEVEL_W = 1e-30  # so that silence still gives a full scale


class EmulatedLink:
    """Propagation, noise and splitter. Without a splitter, radio and rectenna each get everything."""

    def __init__(
        self,
        channel: Channel,
        playback: Playback,
        mobile: int,
        mean_w: float,
        split_ratio: float | None,
    ) -> None:
        """`mean_w` is the mean power to send. Without `split_ratio`, the plan's is taken."""
        reference = playback.reference
        settings = _settings(channel, playback, mean_w)
        self._playback = playback
        self._impairments = channel.impairments
        self._settings = settings
        self.is_uplink = bool(reference and reference.direction == "uplink")
        has_tones = reference.has_tones if reference else channel.scenario.has_tones
        is_split = not has_tones and not self.is_uplink
        if split_ratio is not None and reference and not is_split:
            raise InputError(
                "--split-ratio: only a downlink without power tones passes a power splitter; leave it out"
            )
        if split_ratio is None and is_split:
            splits = reference.split_ratios if reference else make_plan(channel).design.splits
            split_ratio = float(np.asarray(splits)[mobile])
        self.split_ratio = split_ratio
        self._path = Propagation(
            channel, settings, playback, mobile, uplink_beam=mobile if self.is_uplink else None
        )
        self._others = other_mobiles(channel, settings, playback, mobile)
        self.scale_sqrt_w = np.float32(math.sqrt(mean_w / playback.mean_power))  # of a sample of 1
        # Antenna noise enters ahead of the splitter, and processing noise behind it.
        antenna_share = 1.0 if self.is_uplink else channel.responses.noise_before_splitter
        self.antenna_noise_w = antenna_share * self._path.noise_w
        self.processing_noise_w = (1 - antenna_share) * self._path.noise_w
        self._subcarrier_noise_w = channel.responses.noise_w / channel.responses.layout.width
        self.harvested_noise_w = self.antenna_noise_w * (1 - (self.split_ratio or 0))

    def rings(self, samples: Samples, mean_w: float) -> bool:
        """Say whether the steps between sub-channels would cause more ISI than a subcarrier has noise."""
        share = 1.0 if self.split_ratio is None else self.split_ratio
        isi_w = share * mean_w * self._path.ringing_gain(samples)
        receiver_noise_w = share * self.antenna_noise_w + self.processing_noise_w
        return isi_w > self._subcarrier_noise_w * receiver_noise_w / self._path.noise_w

    def start(self, rng: np.random.Generator, rectenna: BlockRectenna | None) -> Step:
        """Return a new pass from the samples played to the receiving radio's input. It feeds the rectenna."""
        noise = NoiseSource(rng)
        air = Cascade([self._path.start(rng), *(other.start() for other in self._others)])
        rate_ratio = 1 + self._path.clock_offset_ppm * 1e-6
        return _LinkPass(self, self._playback, air, noise, rectenna, rate_ratio)

    def receiver(self, radio: Radio) -> tuple[Stages, float, float]:
        """Return the receiver's stages, and its full scale: in √W, and as a value in the file."""
        stages = self._settings.front_ends.receiver
        impairments = self._impairments
        level_w = self._level_w()
        headroom_db = impairments.adc_headroom_db if impairments.adc_bits else _HEADROOM_DB
        if radio.adc_bits and not impairments.adc_bits:
            stages = (*stages, Converter(radio.adc_bits, headroom_db))
        stored_full_scale = radio.rx_full_scale or radio.tx_full_scale
        if radio.sample_format != "cf32":
            stages = _coarser_than(stages, math.log2(2 * stored_full_scale))
        elif not radio.adc_bits:
            return with_fixed_full_scale(stages, level_w), _FLOAT_RANGE, _FLOAT_RANGE
        return (
            with_fixed_full_scale(stages, level_w),
            math.sqrt(level_w / 2 * from_db(headroom_db)),
            stored_full_scale,
        )

    def _level_w(self) -> float:
        """Return the power for which the receiver's gain is set, once: that of the loudest block."""
        playback = self._playback
        rng = self._settings.seeds.stream(Purpose.DATA_FRAME, 1)
        samples = np.concatenate(list(self.start(rng, None).stream([playback.loudest])))
        burst_samples = playback.slots.burst_samples if playback.slots else 0
        if playback.reference and burst_samples:  # only the part of the slot that is measured
            samples = samples[burst_samples:] if playback.reference.has_data else samples[:burst_samples]
        return max(energy(samples) / samples.size, _MIN_LEVEL_W)


@dataclass
class _LinkPass(Step):
    """Scales the samples to √W and sends them through the air; then adds the noise, around the splitter."""

    link: EmulatedLink
    playback: Playback
    air: Step
    noise: NoiseSource
    rectenna: BlockRectenna | None
    rate_ratio: float  # samples that arrive for each one played
    n_played: int = 0
    n_arrived: int = 0

    def process(self, block: Samples) -> Iterator[Samples]:
        self.n_played += block.shape[-1]
        yield from map(self._to_receiver, self.air.process(block * self.link.scale_sqrt_w))

    def finish(self) -> Iterator[Samples]:
        if self.n_played:
            yield from map(self._to_receiver, self.air.finish())

    def warnings(self) -> Iterator[Notice]:
        return self.air.warnings()

    def _to_receiver(self, arrived: Samples) -> Samples:
        self.noise.add(arrived, self.link.antenna_noise_w)
        to_receiver = to_rectenna = arrived
        if self.link.split_ratio is not None:
            to_receiver, to_rectenna = combiner.split(arrived, self.link.split_ratio)
        if self.rectenna:
            harvested = self.playback.harvested(self.n_arrived, arrived.size, self.rate_ratio, self.n_played)
            self.rectenna.feed(to_rectenna[harvested])
        self.n_arrived += arrived.size
        self.noise.add(to_receiver, self.link.processing_noise_w)
        return to_receiver


def _settings(channel: Channel, playback: Playback, mean_w: float) -> RadioSettings:
    """Return the scenario's radios, set to the recording's powers. Nothing cancels the leak."""
    scenario = channel.scenario
    reference = playback.reference
    n_streams = channel.owners.size
    front_ends = replace(front_ends_of(channel), tone_cancellation="off")
    data_w = np.full(n_streams, mean_w / n_streams)
    tones_w = np.zeros(n_streams)
    phases_rad = np.zeros(n_streams)
    if reference:
        gain = mean_w / reference.mean_power_w
        data_w = gain * reference.data_powers_w
        tones_w = gain * reference.tone_powers_w
        if reference.leak_powers_w:  # a mobile's recording, beside which the base station sends its tones
            tones_w = np.array(reference.leak_powers_w)
        phases_rad = np.array([part.tone_phase_rad for part in reference.subchannels])
        # The rounding of a file that is as coarse as the DAC is the DAC's.
        stages = _coarser_than(front_ends.transmitter, reference.file_bits or math.inf)
        front_ends = replace(front_ends, transmitter=stages)
    # Another file takes the tones' path, where the scenario has any.
    is_data = reference.has_data if reference else not scenario.has_tones
    return RadioSettings(
        seeds=scenario.seeds,
        front_ends=front_ends,
        training=training_of(channel),
        per_element=False,
        subchannels=channel.subchannels,
        formats=(),  # nothing is coded here, or decoded
        has_receiver=np.zeros(n_streams, np.bool_),
        data_powers_w=data_w,
        tone_powers_w=by_layer(tones_w, channel.layer_streams)[0],
        tone_phases_rad=by_layer(phases_rad, channel.layer_streams)[0],
        split_ratios=np.zeros(0),  # `EmulatedLink` has the one splitter
        data_weights=channel.antenna_weights(tones=not is_data, powers_w=data_w),
        tone_weights=channel.antenna_weights(tones=True, powers_w=tones_w),
        rectenna=scenario.rectenna.build(scenario.channel.carrier_hz),
    )


def _coarser_than(stages: Stages, file_bits: float) -> Stages:
    """Drop the converters that are no coarser than the file, whose own rounding then stands for theirs."""
    return tuple(stage for stage in stages if not (isinstance(stage, Converter) and stage.bits >= file_bits))

"""What each rectenna makes of the waveform that it gets, where the plan's one table does not tell."""

import math

import numpy as np

from swipt_phy.base.arrays import TINY, Complexes, Floats
from swipt_phy.base.notices import Notice
from swipt_phy.channel import Channel, equal_frames
from swipt_phy.channel.beams import beams_overlap
from swipt_phy.dsp.ofdm import signed_bins
from swipt_phy.plan.prediction import Prediction
from swipt_phy.plan.problem import TABLE_DERATING, harvest_curve, next_decade
from swipt_phy.rf.rectenna import ENVELOPE_OVERSAMPLING, Rectenna

# A back-off or headroom below this clips the data's peaks enough to move a diode's output by a tenth.
_CLIPPING_DB = 7
_FINELY_TABLED_SHARE = 0.25  # of the budget: below it, the table of a shaped multisine is coarse
_MIN_OUTPUT_SCALE = 1e-9  # the solvers divide by a scale


def derated_output_w(rectenna: Rectenna, lines: Complexes, sample_rate_hz: float) -> float:
    """Return the DC power that a plan may count on from tones of these amplitudes in √W, (fft_size,)."""
    spectrum = np.zeros(ENVELOPE_OVERSAMPLING * lines.size, np.complex128)
    spectrum[signed_bins(lines.size)] = lines
    envelope = np.fft.ifft(spectrum, norm="forward").astype(np.complex64)
    return TABLE_DERATING * rectenna.harvest_w(envelope, ENVELOPE_OVERSAMPLING * sample_rate_hz)


def useful_shares(channel: Channel, inputs_w: Floats) -> Floats:
    """Return the share of each tone's power past which its owner's rectenna gives less.

    (n_mobiles,) -> (n_streams,).
    """
    rectenna = channel.scenario.rectenna.build(channel.scenario.channel.carrier_hz)
    shares = [rectenna.best_input_w(input_w) / input_w if input_w else 1.0 for input_w in inputs_w.tolist()]
    return np.array(shares)[channel.owners]


def output_scales(prediction: Prediction) -> Floats | None:
    """Return each rectenna's output over its table's; None where the table holds.

    Mobiles may get power that was not meant for them. A diode answers to the envelope of all its tones,
    and a measured curve may fall past its peak.
    """
    link = prediction.link
    arrival = prediction.arrival
    scenario = link.channel.scenario
    rectenna = scenario.rectenna.build(scenario.channel.carrier_hz)
    table = link.problem.harvester
    if table is None or not _is_off_table(prediction):
        return None
    if rectenna.needs_samples and prediction.design.has_tones:
        outputs_w = _derated_tone_outputs_w(prediction, rectenna)
    elif scenario.rectenna.model == "curve":
        inputs_w = prediction.rectenna_shares * (
            arrival.all_w if link.tone_shape is None else arrival.counted_w
        )
        outputs_w = np.array([TABLE_DERATING * rectenna.output_w(input_w) for input_w in inputs_w])
    else:
        return None
    tabled_w = table.output(prediction.rectenna_shares * arrival.counted_w)
    scales = np.divide(outputs_w, tabled_w, out=np.ones(tabled_w.size), where=tabled_w > 0)
    # The paper's algorithms count on none of the others' power, but must allow for any harm that it does.
    may_exceed_table = link.accounting.couples_mobiles or link.tone_shape is not None
    return np.asarray(np.clip(scales, _MIN_OUTPUT_SCALE, math.inf if may_exceed_table else 1.0))


def _is_off_table(prediction: Prediction) -> bool:
    link = prediction.link
    design = prediction.design
    if link.tone_shape is not None:
        return design.is_uplink and design.tones_w.sum() < _FINELY_TABLED_SHARE * link.problem.power_w
    scenario = link.channel.scenario
    return link.accounting.couples_mobiles or (scenario.plans_for_parts and beams_overlap(scenario))


def _derated_tone_outputs_w(prediction: Prediction, rectenna: Rectenna) -> Floats:
    rate_hz = prediction.link.channel.scenario.resolved_waveform().sample_rate_hz
    lines_by_mobile = prediction.link.tone_lines(prediction.design, prediction.arrival)
    return np.array([derated_output_w(rectenna, lines, rate_hz) for lines in lines_by_mobile])


def expected_harvests_w(prediction: Prediction) -> Floats:
    """Return each rectenna's output under the waveform that it gets, with no margin."""
    scenario = prediction.link.channel.scenario
    carrier_hz = scenario.channel.carrier_hz
    rectenna = scenario.rectenna.build(carrier_hz)
    inputs_w = prediction.rectenna_shares * prediction.arrival.all_w
    if not (rectenna.needs_samples and inputs_w.any()):
        return rectenna.outputs_w(inputs_w)
    if prediction.design.has_tones:
        return _derated_tone_outputs_w(prediction, rectenna) / TABLE_DERATING
    waveform = scenario.resolved_waveform()
    top_w = next_decade(prediction.link.problem.power_w)
    outputs_w = []
    for n_subcarriers, input_w in zip(_equivalent_widths(prediction), inputs_w, strict=True):
        table = harvest_curve(scenario.rectenna, carrier_hz, waveform, int(n_subcarriers), top_w)
        outputs_w.append(table.output(input_w))
    return np.array(outputs_w)


def _equivalent_widths(prediction: Prediction) -> Floats:
    """Return the width, in subcarriers, of flat data whose envelope is as fast as that at each mobile.

    With the share p_k of a mobile's power on sub-channel k, that is 1 / Σ p_k² sub-channels, rounded.
    """
    design = prediction.design
    by_stream_w = prediction.link.supply_gains(design) * design.powers_w
    by_subchannel_w = np.array([np.bincount(design.streams.subchannels, row) for row in by_stream_w])
    shares = by_subchannel_w / np.maximum(by_subchannel_w.sum(axis=1, keepdims=True), TINY)
    # The floor is that of even shares, and acts only for a mobile that gets nothing.
    concentrations = np.maximum((shares**2).sum(axis=1), 1 / shares.shape[1])
    layout, _ = equal_frames(prediction.link.channel.scenario)
    return np.asarray(np.rint(1 / concentrations) * layout.width)


def harvest_validity_warnings(prediction: Prediction) -> list[Notice]:
    """Say where a rectenna's table is not of the waveform that it gets. Each is a clause of a warning."""
    scenario = prediction.link.channel.scenario
    if not (scenario.plans_for_parts and scenario.rectenna.model == "diode") or prediction.design.has_tones:
        return []
    if not (prediction.rectenna_shares * prediction.arrival.all_w).any():
        return []
    impairments = prediction.link.channel.impairments
    text = (
        "the diode rectenna gets clipped data, but its harvest is predicted for unclipped data. It may "
        "harvest 20 % more or, near its turn-on power, 30 % less; raise impairments."
    )
    causes = []
    if impairments.pa_backoff_db is not None and impairments.pa_backoff_db < _CLIPPING_DB:
        causes.append(Notice(text + "pa_backoff_db", "model", code="harvest-of-compressed-data"))
    if impairments.dac_bits and impairments.dac_headroom_db < _CLIPPING_DB:
        causes.append(Notice(text + "dac_headroom_db", "model", code="harvest-of-clipped-data"))
    return causes

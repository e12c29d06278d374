"""The verdict's rules on made-up plans and measurements, with nothing simulated."""

import math
from dataclasses import replace
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from scipy import stats

from swipt_phy.chain.decoding import StreamTally
from swipt_phy.chain.harvesting import Harvest
from swipt_phy.chain.measurement import Measurement
from swipt_phy.dsp.meter import SnrMeter, SubcarrierMeter
from swipt_phy.dsp.power_meter import PowerMeter
from swipt_phy.link.checks.observation import Observation
from swipt_phy.link.verdict import judge, miss_chance_of
from swipt_phy.plan.planning import Plan
from swipt_phy.plan.reception import Reception

MISS_CHANCE = 2 * stats.norm.sf(4)
N = 40_000  # symbols of QPSK, in 4 frames of 100 rows
BURSTS = {"bursts": ((np.array([9, 9, 0.1, 9]), np.array([9, 9, 3.0, 9])),)}
NAME = "stream 2 (mobile 1)"


def db(ratio):
    return 10 * math.log10(ratio)


def chance_db(snr):
    """Four standard deviations of an SNR's estimate, as docs/methods/validation.md gives them."""
    return 4 * 4.343 * math.sqrt((1 + 2 / snr) / N)


def burst_db():
    """A tenth of the noise is log-normal, with a relative variance of 3 in each of 400 rows."""
    spread = math.sqrt(math.log(1 + 3 / 400))
    return db(0.9 + 0.1 * stats.lognorm.isf(MISS_CHANCE / 2, spread, scale=math.exp(-(spread**2) / 2)))


def qpsk_errors(snr):
    return 2 * N * stats.norm.sf(math.sqrt(snr))


def plan_of(snr=5.0, *, model="ideal", active=True, served=True, threshold=5.0, sent_w=7.0, **forecast):
    """Mobile 0 is off. Mobile 1 has sub-channels 0 and 2, and a stream on the latter."""
    scenario = Stub(
        n_sites=1,
        n_mobiles=2,
        base_station=Stub(power_w=7.0),
        rectenna=Stub(model=model),
        mobile=Stub(circuit_power_w=0.012),
        impairments=Stub(aware=False),
        rate=Stub(**{"qam": None, "margin_db": 0} | forecast.get("rate", {})),
    )
    # A subcarrier's signal is 1 W.
    snrs, noise_w = np.array([0, 0, snr, 0]), np.full((4, 1), 100 / snr)
    bursts = tuple((scatters, shares * 100 / snr) for shares, scatters in forecast.get("bursts", ()))
    link = Stub(
        channel=Stub(scenario=scenario, impairments=Stub(uses_pilots=False)),
        snr_error_db=(forecast.get("signal_error_db", 0), 0),
        problem=Stub(harvest_w=lambda rf_w: rf_w / 2, has_battery=False),
        power_error=forecast.get("power_error", 0),
    )
    design = Stub(
        owners=np.array([1, 0, 1, 2]),
        site_powers_w=lambda _channel: np.array([sent_w]),
        powers_w=np.array([0.001, 0.1, 0.003, 0.1]),
        harvest_time=1,
        is_uplink=True,
    )
    prediction = Stub(
        link=link,
        design=design,
        reception=Reception(
            signal_w=np.full((4, 1), 100),
            antenna_noise_w=noise_w,
            processing_noise_w=0 * noise_w,
            impulsive_noises=bursts,
        ),
        snrs=snrs,
        thresholds=np.full(4, threshold),
        least_snrs=np.full(4, threshold),
        least_harvest_w=lambda circuits_w: circuits_w,
        subcarrier_snrs=snrs[:, None],
        served=np.array([False, False, served, False]),
        active=np.array([False, active]),
        rectenna_shares=np.ones(2),
        rf_input_w=np.array([0, 0.032]),
        harvest_w=np.array([0, 0.016]),
        neglected_w=np.array([0, 0.008]),
        training_spread=Stub(
            rf_input_spread_w=np.zeros(2), snr_share=np.full(2, forecast.get("snr_share", 1))
        ),
        snr_error_db=np.broadcast_to(forecast.get("snr_error_db", 0), 4),
        is_gaussian=np.broadcast_to(forecast.get("is_gaussian", True), 4),
    )
    return Plan(prediction)


def tally_of(snr=5.0, errors=None, n=N, **more):
    errors = round(qpsk_errors(snr) * n / N) if errors is None else errors
    subcarriers = SubcarrierMeter(400, np.array([[n], [0], [0], [n / snr]]))
    meter = SnrMeter(n, n, 0j, (n - 1) / snr)
    return StreamTally(meter, subcarriers, bits=2 * n, bit_errors=errors, **{"amplitudes": n} | more)


def seen_of(streams=None, *, powered=True, share=1.0, transmit=None, tones=None, **harvest):
    """What `plan_of()` predicts, but for the arguments."""
    nothing = Harvest(rf_input_w=0, rf_tolerance_w=0, dc_w=0, dc_tolerance_w=0, is_steady=False)
    expected = {"rf_input_w": 0.04, "rf_tolerance_w": 0.001, "dc_w": 0.016, "dc_tolerance_w": 0.002}
    codecs = {2: Stub(format=Stub(bits_per_symbol=2))}
    return Observation(
        transmitter=Stub(layout=Stub(width=100, stream_symbols=N // 4), codecs=codecs),
        n_frames=4,
        miss_chance=MISS_CHANCE,
        tones=tones and Measurement(transmit=tones),
        data=Measurement(
            transmit=transmit or PowerMeter(), streams={2: tally_of()} if streams is None else streams
        ),
        harvests=[nothing, replace(nothing, **expected | harvest)],
        powered=np.array([False, powered]),
        responses=None,
        sent_shares=np.array([1, share]),
        stages={},
    )


def checked(plan, tally, **seen):
    tally = replace(tally, amplitudes=tally.amplitudes * math.sqrt(seen.get("share", 1)))
    return judge(plan, seen_of({2: tally}, **seen)).streams[2]


def steady(power_w):
    return PowerMeter.of(np.full(4, power_w))


def test_what_was_predicted_passes():
    verdict = judge(plan_of(), seen_of())
    assert (verdict.failures, list(verdict.streams)) == ((), [2])
    check = verdict.streams[2]
    measured = (check.measured_snr_db, check.effective_snr, check.expected_bit_errors)
    assert measured == pytest.approx((db(5), 5, qpsk_errors(5)))


@pytest.mark.parametrize(("snrs", "n_mobiles"), [([0, 0, 0], 1), ([0.5, 0, 3, 9], 5)])
def test_the_false_alarm_chance_is_shared_among_the_checks(snrs, n_mobiles):
    # A stream's SNR, signal and bit errors, a rectenna's input and output, and power on tones and on data.
    n_checks = 3 * np.count_nonzero(snrs) + 2 * n_mobiles + 2
    plan = Stub(
        prediction=Stub(snrs=np.array(snrs)),
        scenario=Stub(n_sites=1, n_mobiles=n_mobiles, impairments=Stub(aware=False)),
    )
    assert n_checks * miss_chance_of(plan) == pytest.approx(2e-4)


def test_a_plan_may_pass_the_budget_by_rounding_alone():
    assert not judge(plan_of(sent_w=7.000005), seen_of()).failures
    assert judge(plan_of(sent_w=7.00001), seen_of()).failures == (
        "the planned 7.00001 W is over the budget of 7 W",
    )


@pytest.mark.parametrize("part", ["transmit", "tones"])
@pytest.mark.parametrize(("error", "most_w"), [(0, 7), (0.1, 7.7)])
def test_measured_power_is_held_to_the_budget_on_tones_and_on_data(part, error, most_w):
    plan = plan_of(power_error=error)
    for power_w in (1, most_w + 5e-5):
        assert not judge(plan, seen_of(**{part: steady(power_w)})).failures
    assert len(judge(plan, seen_of(**{part: steady(most_w + 1e-4)})).failures) == 1
    assert judge(plan, seen_of(**{part: steady(16.0)})).failures == (
        "transmit power 16 W is 9 W over the budget of 7 W",
    )


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("error", "own_w", "tolerance_w"), [(0, 0.001, 0.001), (0.1, 0.001, 0.005), (0, 0, 4e-8)]
)
def test_the_input_is_held_to_its_tolerance_and_the_models_error(side, error, own_w, tolerance_w):
    for tolerances, n_failures in (0.99, 0), (1.01, 1):
        seen = seen_of(rf_input_w=0.04 + side * tolerances * tolerance_w, rf_tolerance_w=own_w)
        assert len(judge(plan_of(power_error=error), seen).failures) == n_failures


@pytest.mark.parametrize(
    ("model", "input_w", "words"),
    [
        ("ideal", 0.09, "harvest 90 mW is 125 % above"),
        ("linear", 0.03, "rectenna input 30 mW is 25 % below"),
        ("diode", 0.05, "rectenna input 50 mW is 25 % above"),
    ],
)
def test_a_wrong_input_is_named_with_its_figures(model, input_w, words):
    assert judge(plan_of(model=model), seen_of(rf_input_w=input_w)).failures == (
        f"mobile 1: {words} the expected 40 mW (tolerance 1 mW)",
    )


def test_a_mobile_that_is_off_may_not_harvest_either():
    seen = seen_of()
    seen.harvests[0] = replace(seen.harvests[0], rf_input_w=0.003)
    assert judge(plan_of(), seen).failures == (
        "mobile 0: harvest 3 mW is above the expected 0 W (tolerance 0 W)",
    )


@pytest.mark.parametrize(("error", "least_w"), [(0, 0.014), (0.6, 0.008), (3, 0.002)])
def test_a_real_rectennas_output_may_fall_short_by_its_tolerance_and_the_models_error(error, least_w):
    plan = plan_of(model="diode", power_error=error)
    for dc_w, n_failures in (1, 0), (1.01 * least_w, 0), (0.99 * least_w, 1):
        assert len(judge(plan, seen_of(dc_w=dc_w)).failures) == n_failures
    assert judge(plan, seen_of(dc_w=0.0008)).failures == (
        f"mobile 1: harvest 800 µW is 95 % below the expected 16 mW (tolerance {16 - 1e3 * least_w:.0f} mW)",
    )


def test_no_output_is_asked_of_a_mobile_that_the_plan_leaves_off():
    assert not judge(plan_of(model="diode", active=False), seen_of(dc_w=0, powered=False)).failures


@pytest.mark.parametrize(
    ("dc_w", "is_steady", "short"),
    [(0.0101, False, None), (0.0099, False, "2.1 mW"), (0.0119, True, "100 µW"), (0.003, False, "9 mW")],
)
def test_a_mobile_that_stays_off_fails_unless_the_datas_scatter_explains_it(dc_w, is_steady, short):
    line = f"mobile 1: stays off, {short} short of the 12 mW that its circuit needs"
    seen = seen_of(dc_w=dc_w, is_steady=is_steady, powered=False)
    assert judge(plan_of(), seen).failures == ((line,) if short else ())


@pytest.mark.parametrize(
    ("streams", "cause"),
    [
        ({}, "the mobile had no power left to send it"),
        ({2: StreamTally()}, "the receiver found no frame"),
        ({2: tally_of(n=3 * N // 4)}, "the receiver found only 3 of 4 frames"),
    ],
)
@pytest.mark.parametrize("share", [1, 0.999])
def test_a_stream_must_arrive_whole(streams, cause, share):
    assert judge(plan_of(), seen_of(streams, share=share)).failures == (f"{NAME}: {cause}",)


@pytest.mark.parametrize(("tolerance_w", "n_failures"), [(0.0041, 0), (0.0039, 1)])
def test_silence_is_excused_if_the_whole_planned_power_is_within_the_harvests_tolerance(
    tolerance_w, n_failures
):
    verdict = judge(plan_of(), seen_of({}, share=0, dc_tolerance_w=tolerance_w))
    assert len(verdict.failures) == n_failures
    assert (verdict.streams[2].effective_snr, verdict.streams[2].meets_threshold) == (0, False)


@pytest.mark.parametrize(("tolerance_w", "is_excused"), [(0.0011, True), (0.0009, False)])
def test_a_weaker_stream_is_excused_if_the_missing_power_is(tolerance_w, is_excused):
    check = checked(plan_of(), tally_of(0.75 * 5), share=0.75, dc_tolerance_w=tolerance_w)
    assert (not check.failures, check.meets_threshold) == (is_excused, is_excused)
    assert check.expected_bit_errors == pytest.approx(qpsk_errors(0.75 * 5 if is_excused else 5))


@pytest.mark.parametrize(
    ("snr", "forecast", "share", "expected_db"),
    [
        (5, {}, 1, chance_db(5)),
        (0.5, {}, 1, chance_db(0.5)),
        (5, {"snr_error_db": np.array([9, 9, 0.3, 9])}, 1, chance_db(5) + 0.3),
        (
            5,
            BURSTS,
            1,
            math.hypot(chance_db(5), burst_db()),
        ),
        (5, {}, 0.9, chance_db(5) - db(0.9)),
    ],
)
@pytest.mark.parametrize("side", [-1, 1])
def test_the_snrs_tolerance_is_chance_and_the_models_error(snr, forecast, share, expected_db, side):
    for tolerances, n_failures in (0.97, 0), (1.03, 1):
        plan = plan_of(snr / 10 ** (side * tolerances * expected_db / 10), is_gaussian=False, **forecast)
        check = checked(plan, tally_of(snr), share=share)
        assert check.tolerance_db == pytest.approx(expected_db, rel=0.015)
        assert len(check.failures) == n_failures


@pytest.mark.parametrize(
    ("snr", "words"),
    [(100, "20.00 dB is 10.00 dB above"), (9, "9.54 dB is 0.46 dB below"), (11, "10.41 dB is 0.41 dB above")],
)
def test_a_wrong_snr_is_named_with_its_figures(snr, words):
    (line,) = judge(plan_of(10, is_gaussian=False), seen_of({2: tally_of(snr)})).failures
    assert line == f"{NAME}: SNR {words} the predicted 10.00 dB (tolerance {chance_db(snr):.2f} dB)"


@pytest.mark.parametrize(
    ("predicted", "share", "fails"), [(1e-9, 1, False), (5e-4, 1, False), (7e-4, 1, True), (7e-4, 0.6, False)]
)
def test_a_stream_lost_in_the_noise_is_held_to_its_upper_bound(predicted, share, fails):
    """An amplitude of 0.01, and four deviations of 1 / √(2 N) above it, make an SNR of 5.8e-4."""
    check = checked(plan_of(predicted, is_gaussian=False), tally_of(1e-4), share=share)
    assert check.tolerance_db is None
    assert [line.endswith("below the predicted -31.55 dB") for line in check.failures] == [True] * fails


def test_a_stream_beyond_single_precision_is_held_to_its_lower_bound():
    assert [len(checked(plan_of(snr), tally_of(1e13)).failures) for snr in (1e15, 1e12)] == [0, 1]


def test_a_stream_far_too_weak_fails_however_near_to_the_noise_it_is():
    plan = plan_of(0.01, is_gaussian=False)
    assert all(checked(plan, tally_of(snr)).failures for snr in np.geomspace(1e-4, 1e-3, 40))


def test_a_stream_that_chance_lifts_out_of_the_noise_passes():
    assert not checked(plan_of(1e-6, is_gaussian=False), tally_of(2.5e-4)).failures


def test_a_clear_streams_tolerance_is_the_same_on_both_sides():
    below, above = (checked(plan_of(snr), tally_of(5)).tolerance_db for snr in (6, 4))
    assert below == above


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("error_db", [0, 1.5])
def test_bit_errors_are_held_to_the_binomial_at_the_nearest_snr_allowed(side, error_db):
    plan, nearest = plan_of(snr_error_db=error_db), qpsk_errors(5 * 10 ** (-side * error_db / 10))

    def chernoff(count):
        return math.exp(-2 * N * stats.entropy([count, 2 * N - count], [nearest, 2 * N - nearest]))

    # Bisect for the last count on this side whose bound is above half the chance.
    inside, outside = round(nearest), round(nearest * 2.0**side)
    while abs(outside - inside) > 1:
        middle = (inside + outside) // 2
        inside, outside = (middle, outside) if chernoff(middle) > MISS_CHANCE / 2 else (inside, middle)
    for errors in (round(qpsk_errors(5)) + side, inside):
        assert not checked(plan, tally_of(errors=errors)).failures
    assert checked(plan, tally_of(errors=outside + side)).failures == (
        f"{NAME}: {outside + side} uncoded bit errors, where 4-QAM theory expects {qpsk_errors(5):.1f}",
    )


def test_bit_errors_follow_the_streams_own_constellation():
    seen = seen_of({2: replace(tally_of(30, errors=0), bits=6 * N)})
    seen.transmitter.codecs[2].format.bits_per_symbol = 6
    (line,) = judge(plan_of(30), seen).failures
    assert "64-QAM" in line
    assert not judge(plan_of(30, is_gaussian=np.array([True, True, False, True])), seen).failures


@pytest.mark.parametrize(("forecast", "share"), [({}, 1), ({"snr_error_db": 0.3}, 1), (BURSTS, 1), ({}, 0.9)])
def test_a_served_stream_meets_the_threshold_within_its_tolerance(forecast, share):
    tolerance_db = checked(plan_of(**forecast), tally_of(), share=share).tolerance_db
    for tolerances, meets in (-9, True), (0.99, True), (1.01, False):
        plan = plan_of(threshold=5 * 10 ** (tolerances * tolerance_db / 10), **forecast)
        assert checked(plan, tally_of(), share=share).meets_threshold == meets


def test_a_stream_that_is_not_served_gets_no_tolerance():
    plans = [plan_of(served=False, threshold=threshold) for threshold in (3.999, 4, 4.001)]
    assert [checked(plan, tally_of(4)).meets_threshold for plan in plans] == [True, True, False]


@pytest.mark.parametrize(
    ("forecast", "share", "more_db"),
    [
        ({}, 1, 0),
        ({"snr_error_db": 0.3}, 1, 0.3),
        (BURSTS, 1, burst_db()),
        ({}, 0.9, -db(0.9)),
    ],
)
def test_a_jammed_stream_is_lifted_by_no_more_than_twice_a_healthy_ones_chance(forecast, share, more_db):
    for tolerances, meets in (0.99, True), (1.01, False):
        threshold = 1e-4 * 10 ** ((tolerances * 2 * db(1 + 4 * math.sqrt((1 + 2 / 0.3) / N)) + more_db) / 10)
        plan = plan_of(0.3, threshold=threshold, **forecast)
        assert checked(plan, tally_of(1e-4), share=share).meets_threshold == meets


@pytest.mark.parametrize(("snr", "error_db"), [(0.5, 0.01), (5, 0.1), (1e4, 0.1)])
@pytest.mark.parametrize(("side", "word"), [(-1, "weaker"), (1, "stronger")])
def test_the_signal_is_held_to_its_noise_and_the_models_error(snr, error_db, side, word):
    reach = stats.rayleigh.isf(MISS_CHANCE, scale=math.sqrt(0.5 / snr / N))
    tolerance = 10 ** (side * error_db / 20) + side * reach - 1
    for tolerances, n_failures in (0.99, 0), (1.01, 1):
        tally = tally_of(snr, amplitudes=1j * N * (1 + tolerances * tolerance))
        failures = checked(plan_of(snr, signal_error_db=error_db), tally).failures
        assert [f"dB {word} than planned" in line for line in failures] == [True] * n_failures


@pytest.mark.parametrize(
    ("forecast", "share", "is_judged"),
    [
        ({}, 1, True),
        ({}, 0.99, True),
        ({}, 0.9, False),
        ({"snr_share": 0.8}, 0.9, True),
        ({"rate": {"margin_db": 3}}, 1, True),
        ({"rate": {"margin_db": -0.1}}, 1, False),
        ({"rate": {"qam": 4}}, 1, False),
    ],
)
def test_the_plans_own_mcs_may_lose_a_tenth_of_its_blocks_and_what_chance_adds(forecast, share, is_judged):
    most = int(stats.binom.isf(MISS_CHANCE, 400, 0.1))
    line = f"{NAME}: {most + 1} of 400 code blocks were lost, where the planned MCS may lose 10 %"
    for lost, failures in (most, ()), (most + 1, (line,) * is_judged):
        tally = tally_of(5 * share, blocks=400, block_errors=lost)
        assert checked(plan_of(**forecast), tally, share=share).failures == failures

"""The commands allocate, run and validate."""

from swipt_phy.cli.options import (
    JsonOption,
    ReportOption,
    ScenarioArgument,
    SeedOption,
    SetOption,
    WorkersOption,
    check_report,
    exit_by_verdicts,
    progress,
    save_report,
    scenario_from,
    show_result,
)
from swipt_phy.compute import waiting


def allocate(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    seed: SeedOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the power allocation, without samples."""
    loaded = scenario_from(scenario, settings, seed)
    from swipt_phy.link import allocation

    with waiting.announced():
        result = allocation.allocate(loaded)
    show_result(result, as_json)


def run(
    scenario: ScenarioArgument,
    settings: SetOption = None,
    seed: SeedOption = None,
    workers: WorkersOption = 1,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a link and check it against theory.

    Gives each stream's SNR, MCS, BER, BLER and goodput, and each mobile's harvested power.
    """
    loaded = scenario_from(scenario, settings, seed)
    check_report(report, scenario)
    from swipt_phy.link import runs

    with progress("Simulating") as advance:
        result = runs.run(loaded, workers=workers, keep_samples=report is not None, progress=advance)
    save_report(report, result)
    show_result(result, as_json)
    exit_by_verdicts(result.verdict)


def validate(
    settings: SetOption = None,
    seed: SeedOption = None,
    workers: WorkersOption = 1,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check all eight presets against theory.

    They are one user or OFDMA, downlink or uplink, at a variable or a fixed rate.
    """
    from swipt_phy.scenario import PRESETS

    scenarios = [scenario_from(preset, settings, seed) for preset in PRESETS]
    check_report(report)
    from swipt_phy.link import runs

    results = []
    with progress("Validating") as advance:
        for scenario in scenarios:
            results.append(runs.run(scenario, workers=workers, keep_samples=report is not None))
            advance(len(results), len(scenarios))
    save_report(report, results)
    show_result(results, as_json)
    exit_by_verdicts(*(result.verdict for result in results))

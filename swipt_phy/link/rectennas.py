"""From a scenario's `[rectenna]` table to the model that it names."""

from swipt_phy.rf.rectenna import Ideal, Linear, Rectenna
from swipt_phy.scenario.rectenna import MODEL_KEYS, RectennaSettings


def build_rectenna(settings: RectennaSettings) -> Rectenna:
    match settings.model:
        case "ideal":
            return Ideal()
        case "linear":
            return Linear(efficiency=settings.efficiency)
        case "logistic":
            return settings.logistic()
        case "curve":
            return settings.curve()
        case "diode":
            # Only this model needs numba.
            from swipt_phy.rf.diode import Diode

            return Diode(**{key: getattr(settings, key) for key in MODEL_KEYS["diode"]})

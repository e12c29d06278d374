"""A user's functions as parts of the chain. What they return is checked before anything is made of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.base.units import watts
from swipt_phy.chain.stages import OwnPart
from swipt_phy.inputs import shown
from swipt_phy.rf.rectenna import Rectenna

# By name, f(samples, sample_rate_hz).
Parts = Mapping[str, Callable[[Samples, float], Any]]
NAMES = ("transmitter", "amplifier", "receiver", "rectenna")
_ROUNDING = 1e-5  # of a mean in single precision
_STEADY_SAMPLES = 4096  # of the steady tone with which a rectenna's curve is probed


def checked_parts(parts: Parts | None, workers: int = 1) -> Parts:
    """Return a user's `parts` in a signal's order, or refuse them."""
    if parts is None:
        return {}
    if not isinstance(parts, Mapping):
        raise InputError('parts: must be written {"amplifier": function}')
    for name, function in parts.items():
        if name not in NAMES:
            raise InputError(f"parts: {shown(name)} is not one of {', '.join(NAMES)}")
        if not callable(function):
            raise InputError(f"parts: the {name} must be a function f(samples, sample_rate_hz)")
        if workers != 1:
            import cloudpickle

            try:
                cloudpickle.dumps(function)
            except Exception as error:
                raise InputError(f"parts: the {name} cannot be sent to workers ({error}); use one") from error
    return {name: parts[name] for name in NAMES if name in parts}


@dataclass(frozen=True)
class OwnRectenna(Rectenna):
    """A user's function from the envelope's samples to the DC power, which cannot exceed their power."""

    part: OwnPart
    needs_samples: ClassVar[bool] = True

    def harvest_w(self, samples_sqrt_w: Samples, sample_rate_hz: float) -> float:
        output = self.part.checked_output(samples_sqrt_w, sample_rate_hz, ())
        input_w = float(np.mean(abs(samples_sqrt_w) ** 2, dtype=np.float64))
        output_w = float(output.real)
        if output.imag or not 0 <= output_w <= input_w * (1 + _ROUNDING):
            raise InputError(
                f"parts: the rectenna returned {watts(output, 6)} of DC from {watts(input_w, 6)} of RF; "
                "it must be real, and from 0 to that"
            )
        return output_w

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        """Return the DC power from a steady tone of each input power."""
        outputs_w = np.zeros(len(inputs_w))
        for i, input_w in enumerate(inputs_w):
            tone = np.full(_STEADY_SAMPLES, math.sqrt(input_w), np.complex64)
            if tone[0] != 0:
                outputs_w[i] = self.harvest_w(tone, self.part.sample_rate_hz)
        return outputs_w

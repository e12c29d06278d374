"""A user's functions as parts of the chain. What they return is checked before anything is made of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from swipt_phy.base.arrays import Floats, Samples
from swipt_phy.base.errors import InputError
from swipt_phy.chain.stages import OwnPart
from swipt_phy.inputs import shown
from swipt_phy.rf.rectenna import Rectenna

# By name, f(samples, sample_rate_hz).
Parts = Mapping[str, Callable[[Samples, float], Any]]
NAMES = ("transmitter", "amplifier", "receiver", "rectenna")
_ROUNDING = 1e-5  # of a mean in single precision
_STEADY_SAMPLES = 4096


def checked_parts(parts: Parts | None, workers: int = 1) -> Parts:
    if not isinstance(parts, Mapping | None):
        raise InputError('parts: must be written {"amplifier": function}')
    for name, function in (parts or {}).items():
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
    return {name: parts[name] for name in NAMES if parts and name in parts}


@dataclass(frozen=True)
class OwnRectenna(Rectenna):
    part: OwnPart
    needs_samples: ClassVar[bool] = True

    def harvest_w(self, samples_sqrt_w: Samples, sample_rate_hz: float) -> float:
        output = self.part.answer(samples_sqrt_w, sample_rate_hz, ())
        input_w, output_w = float(np.mean(abs(samples_sqrt_w) ** 2, dtype=np.float64)), float(output.real)
        if output.imag or not 0 <= output_w <= input_w * (1 + _ROUNDING):
            raise InputError(
                f"parts: the rectenna returned {output:.6g} W of DC from {input_w:.6g} W of RF; "
                "it must be real, and from 0 to that"
            )
        return output_w

    def _outputs_w(self, inputs_w: Floats) -> Floats:
        tones = (np.full(_STEADY_SAMPLES, math.sqrt(input_w), np.complex64) for input_w in inputs_w)
        return np.array(
            [self.harvest_w(tone, self.part.sample_rate_hz) if tone[0] else 0.0 for tone in tones]
        )

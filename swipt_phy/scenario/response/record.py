"""The response as a scenario keeps it, so that the scenario repeats a run without the file."""

import base64
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import numpy.typing as npt
from pydantic import Field, model_validator

from swipt_phy.base.arrays import Complexes, Floats
from swipt_phy.base.errors import InputError
from swipt_phy.base.limits import MAX_PORTS, MAX_RESPONSE_POINTS, MAX_RESPONSE_VALUES
from swipt_phy.inputs import Settings

AXES = "(mobiles, antennas, elements, frequencies)"
CHOOSE_PORTS = "choose the ports with channel.station_ports and channel.mobile_ports"
_Count = Annotated[int, Field(ge=1)]
_MAX_MAGNITUDE = 1e30  # so that squares and sums stay finite
Ports = Annotated[tuple[_Count, ...], Field(min_length=1, max_length=MAX_PORTS)]
Frequencies = Annotated[tuple[float, ...], Field(min_length=2, max_length=MAX_RESPONSE_POINTS)]

# What an error calls a response once it is read, when it no longer shows which of the two keys gave it.
RESPONSE_KEYS = "channel.response or channel.response_file"


class Reading(Settings):
    """The keys of `channel` that say how to read a response."""

    station_ports: Ports | None = None
    mobile_ports: Ports | None = None
    response_frequencies_hz: Frequencies | None = None  # only as [first, last]


class Response(Settings):
    """Complex amplitude gains at rising frequencies, for the downlink and perhaps the uplink.

    Arrays are little-endian doubles in base64: exact, half as long as decimals, and quick to check.
    """

    shape: tuple[_Count, _Count, _Count, _Count]  # AXES
    frequencies_hz: str = Field(repr=False)  # rising; offsets from the carrier if the first is negative
    downlink: str = Field(repr=False)  # complex amplitude gains, with the last axis running fastest
    uplink: str | None = Field(default=None, repr=False)  # the same as the downlink if unset
    read_with: Reading | None = None  # for another file that takes this one's place
    # The keys that shaped it, and shape it anew if they change: the waveform gave its frequencies, or `users`
    # grouped its ports into mobiles.
    follows: tuple[Literal["waveform", "users"], ...] | None = None
    may_be_s_matrix: bool | None = None  # it looked like one, but no ports were chosen

    @classmethod
    def of(cls, frequencies_hz: Floats, downlink: Complexes, uplink: Complexes | None, **notes: Any) -> Self:
        """Check and pack the arrays. `notes` are the other fields."""
        _check(frequencies_hz, [downlink] if uplink is None else [downlink, uplink])
        packed = {"frequencies_hz": _packed(frequencies_hz, "<f8"), "downlink": _packed(downlink, "<c16")}
        if uplink is not None:
            packed["uplink"] = _packed(uplink, "<c16")
        return cls.parse({"shape": downlink.shape, **packed, **notes})

    @property
    def n_mobiles(self) -> int:
        return self.shape[0]

    @property
    def n_antennas(self) -> int:
        return self.shape[1]

    @property
    def n_elements(self) -> int:
        return self.shape[2]

    @property
    def is_flat(self) -> bool:
        """Whether one gain holds at all frequencies. It is kept as a lone point at 0 Hz."""
        return self.shape[-1] == 1 and not self.frequencies()[0]

    def frequencies(self) -> Floats:
        return _unpacked(self.frequencies_hz, "<f8", self.shape[-1:])

    def offsets_hz(self, carrier_hz: float) -> Floats:
        """Return the frequencies as offsets from the carrier. If the first is negative, they already are."""
        frequencies_hz = self.frequencies()
        origin_hz = carrier_hz if frequencies_hz[0] >= 0 else 0
        return np.asarray(frequencies_hz - origin_hz)

    def gains(self, *, uplink: bool = False) -> Complexes:
        """Return one direction's gains. -> (n_mobiles, n_antennas, n_elements, n_points)"""
        return _unpacked(self.uplink if uplink and self.uplink else self.downlink, "<c16", self.shape)

    @model_validator(mode="after")
    def _check_arrays(self) -> Self:
        try:
            directions = [self.gains()]
            if self.uplink:
                directions.append(self.gains(uplink=True))
            _check(self.frequencies(), directions)
        except InputError as error:
            raise InputError(f"channel.response: {error}") from None
        return self


def _check(frequencies_hz: Floats, directions: list[Complexes]) -> None:
    """Refuse too many values, infinite ones, frequencies that do not rise, and a third antenna."""
    n_values = sum(gains.size for gains in directions)
    if len(frequencies_hz) > MAX_RESPONSE_POINTS or n_values > MAX_RESPONSE_VALUES:
        raise InputError(
            f"has {n_values:,} values at {len(frequencies_hz):,} frequencies, and the limits are "
            f"{MAX_RESPONSE_VALUES:,} and {MAX_RESPONSE_POINTS:,}; keep fewer ports or points"
        )
    if not (abs(frequencies_hz) < _MAX_MAGNITUDE).all():
        raise InputError("has a frequency that is not a finite number")
    not_rising = np.flatnonzero(np.diff(frequencies_hz) <= 0)
    if not_rising.size:
        raise InputError(
            f"its frequencies repeat or turn back at {frequencies_hz[not_rising[0] + 1] / 1e6:.9g} MHz; "
            "keep one sweep, with enough digits to tell its points apart"
        )
    for gains in directions:
        is_finite = abs(gains) < _MAX_MAGNITUDE
        bad_points = np.nonzero(~is_finite)[-1]
        if bad_points.size:
            raise InputError(
                f"the gain at {frequencies_hz[bad_points[0]] / 1e6:.9g} MHz is not a finite number"
            )
    n_antennas = directions[0].shape[1]
    if n_antennas > 2:
        raise InputError(
            f"gives a mobile {n_antennas} antennas, but a mobile has one or two; the axes are {AXES}. "
            f"If these are mobiles, keep an axis of length 1 for their antennas. If it is an S-matrix, "
            f"{CHOOSE_PORTS}"
        )


def _packed(values: npt.NDArray[Any], dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _unpacked(text: str, dtype: str, shape: tuple[int, ...]) -> npt.NDArray[Any]:
    try:
        return np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape)
    except ValueError:
        raise InputError(
            f"is damaged: an array does not hold the {math.prod(shape):,} values of its shape; "
            "name the file again in channel.response_file"
        ) from None

"""Power delay profiles: the user's own, and the published ones."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import Settings


class Profile(Settings):
    """A tapped delay line with relative powers. Taps fade as Rayleigh; a K-factor makes the first Rician."""

    delays_s: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field(min_length=1, max_length=1024)
    powers_db: tuple[Annotated[float, Field(ge=-200, le=200)], ...]
    k_factor_db: float | None = Field(default=None, ge=-200, le=200)  # of the first tap

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.powers_db) != len(self.delays_s):
            raise InputError(
                f"channel.profile.powers_db: has {len(self.powers_db)} values for {len(self.delays_s)} delays"
            )
        return self


Published = Literal["tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", "tgn-b", "tgn-d", "hiperlan-b"]
# Delays, powers in dB, and the first tap's K-factor in dB. The TDL delays count in delay spreads (3GPP TR
# 38.901, tables 7.7.2-1 to -5, with a first tap's two parts summed); the others in nanoseconds. TGn's
# clusters are summed.
_PUBLISHED_TAPS = {
    "tdl-a": (
        "0 0.3819 0.4025 0.5868 0.461 0.5375 0.6708 0.575 0.7618 1.5375 1.8978 2.2242 2.1718 2.4942 2.5119 "
        "3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 -12.7 -16.2 -18.3 "
        "-18.9 -16.6 -19.9 -29.7",
        None,
    ),
    "tdl-b": (
        "0 0.1072 0.2155 0.2095 0.287 0.2986 0.3752 0.5055 0.3681 0.3697 0.57 0.5283 1.1021 1.2756 1.5474 "
        "1.7842 2.0169 2.8294 3.0219 3.6187 4.1067 4.279 4.7834",
        "0 -2.2 -4 -3.2 -9.8 -1.2 -3.4 -5.2 -7.6 -3 -8.9 -9 -4.8 -5.7 -7.5 -1.9 -7.6 -12.2 -9.8 -11.4 -14.9 "
        "-9.2 -11.3",
        None,
    ),
    "tdl-c": (
        "0 0.2099 0.2219 0.2329 0.2176 0.6366 0.6448 0.656 0.6584 0.7935 0.8213 0.9336 1.2285 1.3083 2.1704 "
        "2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 -13.9 -13.9 -15.8 "
        "-17.1 -16 -15.7 -21.6 -22.8",
        None,
    ),
    "tdl-d": (
        "0 0.035 0.612 1.363 1.405 1.804 2.596 1.775 4.042 7.937 9.424 9.708 12.525",
        "-0.0015 -18.8 -21 -22.8 -17.9 -20.1 -21.9 -22.9 -27.8 -23.6 -24.8 -30 -27.7",
        13.3,
    ),
    "tdl-e": (
        "0 0.5133 0.544 0.563 0.544 0.7112 1.9092 1.9293 1.9589 2.6426 3.7136 5.4524 12.0034 20.6519",
        "-0.0027 -15.8 -18.1 -19.8 -22.9 -22.4 -18.6 -20.8 -22.6 -22.3 -25.6 -20.2 -29.8 -29.2",
        22.0,
    ),
    "tgn-b": ("0 10 20 30 40 50 60 70 80", "0 -5.4 -2.5 -5.9 -9.2 -12.5 -15.6 -18.7 -21.8", None),
    "tgn-d": (
        "0 10 20 30 40 50 60 70 80 90 110 140 170 200 240 290 340 390",
        "0 -0.9 -1.7 -2.6 -3.5 -4.3 -5.2 -6.1 -6.9 -7.8 -4.6 -7.2 -9.8 -12.4 -13.7 -18 -22.3 -26.7",
        3.0,
    ),
    "hiperlan-b": (
        "0 10 20 30 50 80 110 140 180 230 280 330 380 430 490 560 640 730",
        "-2.6 -3 -3.5 -3.9 0 -1.3 -2.6 -3.9 -3.4 -5.6 -7.7 -9.9 -12.1 -14.3 -15.4 -18.4 -20.7 -24.6",
        None,
    ),
}


def published_profile(name: str, delay_spread_s: float) -> Profile:
    delays, powers_db, k_factor_db = _PUBLISHED_TAPS[name]
    unit_s = delay_spread_s if name.startswith("tdl") else 1e-9
    return Profile.model_construct(
        delays_s=tuple(unit_s * float(delay) for delay in delays.split()),
        powers_db=tuple(map(float, powers_db.split())),
        k_factor_db=k_factor_db,
    )

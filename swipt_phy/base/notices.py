"""Warnings in results: sentences that also say what kind they are."""

from typing import Literal, Self

Kind = Literal[
    "idle key",
    "infeasible",
    "unproven",
    "overlap",
    "model",
    "allocation",
    "blocks",
    "precision",
    "clipping",
    "other",
]


class Notice(str):
    """A warning's text. Programs choose by `kind`, since the wording may change."""

    kind: Kind

    def __new__(cls, text: str, kind: Kind = "other") -> Self:
        notice = super().__new__(cls, text)
        notice.kind = getattr(text, "kind", kind)
        return notice

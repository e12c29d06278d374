"""Warnings in results: sentences that also say which warning they are."""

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
    """A warning's text. Its wording may change, so programs choose by `code`, or by the broader `kind`.

    docs/reference/warnings.md lists the codes. A text that is a `Notice` already keeps its own.
    """

    kind: Kind
    code: str

    def __new__(cls, text: str, kind: Kind = "other", *, code: str = "other") -> Self:
        notice = super().__new__(cls, text)
        notice.kind = getattr(text, "kind", kind)
        notice.code = getattr(text, "code", code)
        return notice

    def reworded(self, text: str) -> "Notice":
        """Return the same warning in other words, such as with a file's name in front."""
        return Notice(str(text), self.kind, code=self.code)

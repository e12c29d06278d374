"""Phrases that warnings share."""


def listed(noun: str, numbers: list[int]) -> str:
    """Return "stream 1", or "streams 1, 3"."""
    ending = "s" if len(numbers) > 1 else ""
    return f"{noun}{ending} {', '.join(map(str, numbers))}"

"""Say which subjects get no held-out score, and why."""

from collections.abc import Mapping

from jaxsel.base.checks import listed


def withheld_lines(causes: Mapping[str, str]) -> list[str]:
    """Return a line for each distinct cause, which names the subjects that have it."""
    whose: dict[str, list[str]] = {}
    for subject, cause in causes.items():
        whose.setdefault(cause, []).append(subject)
    return [f"No held-out score for {listed(names)}. {cause}" for cause, names in whose.items()]

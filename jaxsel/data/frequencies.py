"""Read the frequency of a flickering light from the name of its class."""

import re

_IN_HERTZ = re.compile(r"(?<![\d.,])(\d+(?:[.,]\d+)?)[ _-]?hz(?![a-z])", re.IGNORECASE)
# A whole number is more likely an event's code.
_WITH_DECIMALS = re.compile(r"\D*?(\d+\.\d*[1-9]\d*)\D*")
_LOWEST, _HIGHEST = 3, 90


def frequency_in(name: object) -> float | None:
    """Return the frequency that a name such as `13 Hz` or `8.4` tells, if it does."""
    found = _IN_HERTZ.search(str(name)) or _WITH_DECIMALS.fullmatch(str(name))
    hertz = float(found[1].replace(",", ".")) if found else 0
    return hertz if _LOWEST <= hertz <= _HIGHEST else None

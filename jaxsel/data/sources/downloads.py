"""Silence pooch, through which MNE and MOABB download."""

from collections.abc import Iterator
from contextlib import contextmanager

import pooch


@contextmanager
def quiet_downloads() -> Iterator[None]:
    """Turn off pooch's log, which prints each file and each attempt whatever MNE's level is."""
    logger = pooch.get_logger()
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled

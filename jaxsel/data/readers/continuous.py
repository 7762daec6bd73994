"""Continuous recordings, through MNE. A file that was cut short is refused, not read in part."""

import warnings
from pathlib import Path

import mne

from jaxsel.checks import listed
from jaxsel.data.channels import standard_name

_READERS = {
    ".edf": mne.io.read_raw_edf,
    ".bdf": mne.io.read_raw_bdf,
    ".gdf": mne.io.read_raw_gdf,
    ".vhdr": mne.io.read_raw_brainvision,
    ".set": mne.io.read_raw_eeglab,
    ".fif": mne.io.read_raw_fif,
}
# MNE only warns of these, and goes on with what is there.
_SIGN_OF_TRUNCATION = {".vhdr": "were outside data range", ".fif": "Invalid tag with only"}
_EDF_RECORD_COUNT = slice(236, 244)
_EDF_RECORD_SECONDS = slice(244, 252)


def read_recording(path: Path) -> mne.io.BaseRaw:
    """Load a recording, with channel names in their standard spelling."""
    with path.open("rb") as file:
        header = file.read(256)
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        raise ValueError(f"not a known kind of recording (known: {listed(_READERS)})")
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        try:
            raw = _READERS[suffix](path, preload=True, verbose="warning")
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # A damaged file can fail anywhere inside a reader.
            cause = str(error) or type(error).__name__
            raise ValueError(
                f"the recording is truncated, damaged or of another kind ({cause})"
            ) from error
    sign = _SIGN_OF_TRUNCATION.get(suffix)
    if sign and any(sign in str(warning.message) for warning in caught):
        raise ValueError(f"the recording is truncated: its data end early, at {raw.duration:g} s")
    if suffix in (".edf", ".bdf"):
        _check_edf_length(header, raw.duration)
    names = [standard_name(name) for name in raw.ch_names]
    if len(set(names)) == len(names):
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=True)), verbose="error")
    return raw


def _check_edf_length(header: bytes, seconds: float) -> None:
    """A count of -1, from a recorder that was not stopped, promises nothing."""
    count, record = (
        float(header[field].split(b"\0")[0]) for field in (_EDF_RECORD_COUNT, _EDF_RECORD_SECONDS)
    )
    if seconds < (count - 0.5) * record:
        raise ValueError(
            f"the recording is truncated: its header promises {count * record:g} s, "
            f"but the data end at {seconds:g} s"
        )

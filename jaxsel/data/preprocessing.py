"""Channels, reference and band-pass. None of them learns anything from the data."""

from typing import Any, Self

import mne
import numpy as np
from pydantic import Field, field_validator, model_validator

from jaxsel.checks import located
from jaxsel.data.channels import find_channels
from jaxsel.data.section import Section, check_below_nyquist


class BandPass(Section):
    """A Butterworth filter in second-order sections, run forward and backward."""

    low: float = Field(gt=0)
    high: float
    order: int = Field(default=8, ge=2, le=40, multiple_of=2)

    @model_validator(mode="after")
    def _low_is_below_high(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low:g} Hz) must be below high ({self.high:g} Hz)")
        return self

    def apply(self, raw: mne.io.BaseRaw) -> None:
        check_below_nyquist("the band-pass", self.high, raw.info["sfreq"])
        # SciPy's order is that of the low-pass prototype, which a band-pass doubles.
        design = {"ftype": "butter", "order": self.order // 2, "output": "sos"}
        raw.filter(self.low, self.high, method="iir", iir_params=design)


class Preprocessing(Section):
    exclude: list[str] = Field(default=[])
    reference: list[str] = Field(default=[])
    channels: list[str] | None = Field(default=None, min_length=1)
    band_pass: BandPass | None = None

    @field_validator("reference", mode="before")
    @classmethod
    def _as_list(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        return {"none": [], "average": ["average"]}.get(given.casefold(), [given])

    def usable_channels(self, raw: mne.io.BaseRaw) -> list[str]:
        excluded = raw.info["bads"] + find_channels(self.exclude, raw.ch_names)
        usable = mne.pick_types(raw.info, eeg=True, ecog=True, seeg=True, exclude=excluded)
        if not len(usable):
            raise ValueError("there is no usable EEG channel")
        return [raw.ch_names[index] for index in usable]

    def narrowed(self, raw: mne.io.BaseRaw, channels: list[str], sensors: list[str]) -> Self:
        """Strip `raw` to what these `channels` depend on, spelled as they are, and return the steps
        for it. An average is then formed from the same `sensors` as when a model was trained."""
        is_average = self.reference == ["average"]
        reference = (sensors or self.usable_channels(raw)) if is_average else self.reference
        usable = self.model_copy(update={"exclude": []}).usable_channels(raw)
        spelled = find_channels(channels, usable)
        with located("the average reference" if is_average else "the reference"):
            raw.pick(find_channels([*channels, *reference], usable))
        raw.rename_channels(dict(zip(spelled, channels, strict=True)))
        return self.model_copy(update={"exclude": [], "channels": channels})

    def apply(self, raw: mne.io.BaseRaw) -> None:
        """Change `raw` in place. The reference is formed before `channels` are picked."""
        raw.pick(self.usable_channels(raw))
        _check_finite(raw)
        if self.reference == ["average"]:
            raw.set_eeg_reference("average")
        elif self.reference:
            reference = find_channels(self.reference, raw.ch_names)
            raw.set_eeg_reference(reference)
            if len(reference) == 1 and self.channels is None:
                raw.drop_channels(reference)  # It is now zero throughout.
        if self.channels is not None:
            raw.pick(find_channels(self.channels, raw.ch_names))
        _check_not_flat(raw)
        if self.band_pass is not None:
            self.band_pass.apply(raw)


def _check_finite(raw: mne.io.BaseRaw) -> None:
    is_bad = ~np.isfinite(raw.get_data())
    if is_bad.any():
        channel, sample = np.unravel_index(is_bad.argmax(), is_bad.shape)
        raise ValueError(
            f"channel {raw.ch_names[channel]} is NaN or infinite at {raw.times[sample]:g} s"
        )


def _check_not_flat(raw: mne.io.BaseRaw) -> None:
    is_flat = np.ptp(raw.get_data(), axis=1) == 0
    if is_flat.any():
        raise ValueError(
            f"channel {raw.ch_names[is_flat.argmax()]} is flat; "
            "list it under preprocessing.exclude in the recipe"
        )

"""Tell which channels are EEG. Most formats call every channel so."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxsel.base.checks import listed
from jaxsel.data.signals.channels import is_electrode, standard_name, words_in

BRAIN_TYPES = ("eeg", "ecog", "seeg")
# A name has the type of the first entry that fits one of its words.
_WORDS = {
    "misc": r"cq|eq|quality|imp|impedance|hsi|index|idx|count(er)?|cnt|samples?|packet|package|"
    r"time(stamps?)?|clock|batt(ery)?|interpolated|validation|aux(il+iary)?|analog|misc|ergo?|"
    r"photo(diode|sensor)?|photic|audio|sound|mic|microphone|sync|flags?",
    "stim": r"trig(gers?)?|trg|status|sti|stim(ulus|uli)?(code)?|mark(ers?)?|mrk|events?|evt|ttl|"
    r"din|digi(tal)?|annotations?|labels?|class|target|cue|button",
    "eog": r"[vhlr]?eog[a-z]?|[vh]eo[lrud]?|[lr]oc|[lis]o|eyes?|blinks?|gaze|pupil",
    "ecg": r"e[ck]g[a-z]?|heart(rate)?|hr|bpm|ibi|pulse|ppg|plet(h|hysmogra\w+)?|bvp|s[ap]o|osat",
    "emg": r"[slr]?emg[a-z]?|chin|submental|leg|tib(ialis)?|muscle|masseter",
    "gsr": r"gsr|eda|sc[lr]|skin|temp(erature)?",
    "resp": r"resp(iration|iratory)?|rsp|breath(ing)?|(air)?flow|nasal|cannula|thor(ax|acic)?|"
    r"chest|abd(o|omen|ominal)?|snor(e|ing)|belt|therm(istor)?",
    "motion": r"acc(el(erometer|eration)?)?[xyz]?|gyr(o(scope)?)?[xyz]?|mag(netometer)?[xyz]?|"
    r"mot(ion)?|imu|quat(ernion)?|pitch|roll|yaw|position|dir",
}
# Whole names whose words alone say too little.
_NAMES = {
    "eog": r"e[12][-:][am][12]",
    "misc": r"dc ?\d+|(pow|pm|mc|fe)\..*",
    "motion": r"[xyz]|q[0-3]",
}
# BioSemi's spare inputs. Where they are most of the channels, they are the EEG, as with OpenBCI.
_SPARE = re.compile(r"ex[gt] ?\d+", re.IGNORECASE)
_TEN_FIVE = r"(af|f|t|c|p|po|o|i|n)[fctpoi]{0,2}(\d{1,2}h?|z)"
# Also against a second one, as C3A2 is; the cerebellar and sphenoidal ones; and those of dense caps
_ELECTRODE = re.compile(rf"{_TEN_FIVE}({_TEN_FIVE}|[am][12])?|(cb|sp|pg)[12z]|[b-h]\d{{1,3}}|eeg.*")
_FEWEST_CONTACTS = 4
_STEADY_SHARE = 0.95
_FEWEST_SAMPLES = 200
_MOST_CODES = 32


def type_by_name(name: str) -> str | None:
    if is_electrode(name):
        return None
    bare = standard_name(name)
    whole = (kind for kind, form in _NAMES.items() if re.fullmatch(form, bare, re.IGNORECASE))
    # Case tells words apart in `MarkerValueInt`, but not in `SpO2`.
    words = [*words_in(bare), *words_in(bare.lower())]
    by_word = (kind for kind, form in _WORDS.items() if any(re.fullmatch(form, w) for w in words))
    return next(whole, None) or next(by_word, None)


def types_of(
    names: Sequence[str], signals: Float[np.ndarray, "pieces channels samples"] | None = None
) -> list[str]:
    """Return each channel's type by its name.

    One that is not named like an electrode is also judged by its values.
    """
    has_few_spares = 2 * sum(bool(_SPARE.fullmatch(name)) for name in names) < len(names)

    def type_of(index: int, name: str) -> str:
        if has_few_spares and _SPARE.fullmatch(name):
            return "misc"
        if named := type_by_name(name):
            return named
        if signals is None or is_electrode(name):
            return "eeg"
        return "misc" if _is_digital(signals[:50, index]) else "eeg"

    return [type_of(*each) for each in enumerate(names)]


def _is_digital(samples: Float[np.ndarray, "pieces samples"]) -> bool:
    """Whether a channel looks like a trigger, a counter or a clock.

    A trigger hardly ever changes, and a counter or a clock hardly ever falls.
    """
    steps = np.diff(samples[:, :1_000_000].astype(float))
    if steps.size < _FEWEST_SAMPLES or not np.ptp(samples) > 0:
        return False
    # A channel that sits at its rail is steady too, but has many values when it leaves it.
    if np.mean(steps == 0) > _STEADY_SHARE:
        return len(np.unique(samples)) <= _MOST_CODES
    return bool(np.mean(steps < 0) < 1 - _STEADY_SHARE and np.mean(steps > 0) > 0.5)


def strangers(names: Sequence[str]) -> list[str]:
    """Return the channels that are not named like electrodes, if most are."""

    def is_usual(name: str) -> bool:
        parts = [name, *re.split(r"[\W_]", standard_name(name))]
        return any(is_electrode(part) or _ELECTRODE.fullmatch(part.lower()) for part in parts)

    others = [name for name in names if not is_usual(name)]
    if 2 * len(others) >= len(names):
        return []
    # Beside a grid's G1 to G64, such series as LT1 to LT4 are strips of electrodes.
    series = {name: re.sub(r"\d+$", "", name) for name in names}
    lengths = Counter(series.values())
    is_grid = not any(is_electrode(name) and name.lower().endswith("z") for name in names)
    is_grid &= 2 * sum(lengths[each] >= _FEWEST_CONTACTS for each in series.values()) > len(names)
    return [name for name in others if not is_grid or lengths[series[name]] < _FEWEST_CONTACTS]


def warn_of_others(names: Sequence[str], way_out: str) -> None:
    """Warn of channels that are no EEG by their names, where every channel of an array is used."""
    if others := [n for n, kind in zip(names, types_of(names), strict=True) if kind != "eeg"]:
        warnings.warn(f"by their names these are no EEG: {listed(others)}; {way_out}", stacklevel=3)


def stated_type(word: str) -> str:
    """Return the type that a file's own word for it stands for.

    A word that tells nothing gives `eeg`, which leaves it to the channel's name.
    """
    word = word.strip().lower()
    if word in BRAIN_TYPES:
        return word
    is_other = word in ("ref", "dbs", "adc", "dac", "other", "sysclock", "eyegaze", "pd")
    return type_by_name(word) or ("misc" if is_other or word.startswith("meg") else "eeg")

"""Find the files that hold only labels, and match each to its recordings by name."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from jaxsel.base.checks import InputError, listed
from jaxsel.data.readers import variables
from jaxsel.data.readers.arrays import holds_only_labels
from jaxsel.data.readers.label_lists import read_labels
from jaxsel.data.readers.options import Input
from jaxsel.data.signals.channels import words_in
from jaxsel.data.subject import without_zeros

_LABEL_WORDS = {"y", "label", "labels", "target", "targets", "classes", "classlabel", "true"}
_FILLERS = {*_LABEL_WORDS, "x", "data", "set", "eeg", "signals", "epochs", "epo", "raw", "trials"}
_PARTS = {"train", "test", "val"}
_MOST_BYTES = 2**23


def holds_labels(path: Path) -> bool:
    """Whether a file holds only labels, by its content. A text file's name must say so too."""
    if path.stat().st_size <= _MOST_BYTES:
        with suppress(ValueError):
            if path.suffix.lower() in variables.SUFFIXES:
                return holds_only_labels(variables.read_variables(path))
            if path.suffix.lower() in (".txt", ".csv") and _LABEL_WORDS & {*words_in(path.stem)}:
                labels = read_labels(path, Input())
                return 2 * len(set(labels)) <= len(labels)
    return False


def labels_beside(path: Path) -> list[Path]:
    """Return a recording's file of labels where the BCI competitions keep it.

    That is `true_labels_aa.mat` for `data_set_IVa_aa.mat`, and `A01E.mat` for `A01E.gdf`.
    """
    if path.suffix.lower() == ".gdf":
        name = path.with_suffix(".mat").name
        found = [path.parent / name, path.parent / "true_labels" / name]
        return [each for each in found if each.is_file() and holds_labels(each)][:1]
    beside = path.with_name(f"true_labels_{path.stem.rpartition('_')[2]}.mat")
    return [beside] if path.suffix == ".mat" and beside.is_file() else []


def assigned(
    label_files: Sequence[Path], subjects: Mapping[Path, str], tests: set[Path]
) -> dict[Path, Path]:
    """Return each recording's file of labels.

    One that names the recording goes before one for its whole subject.
    """
    claims: dict[Path, list[tuple[int, Path]]] = {}
    for path in label_files:
        owners = _owners(path, subjects, tests)
        for owner in owners:
            claims.setdefault(owner, []).append((len(owners), path))
    found = {}
    for owner, own in claims.items():
        closest = sorted(path for count, path in own if count == min(own)[0])
        if len(closest) > 1:
            raise InputError(
                f"{listed(closest)}: each may hold the labels of {owner}; name each like its "
                "recording, as in X_train and y_train"
            )
        found[owner] = closest[0]
    if unused := set(label_files) - set(found.values()):
        raise InputError(f"{min(unused)}: every recording has other labels; leave this file out")
    return found


def _owners(path: Path, subjects: Mapping[Path, str], tests: set[Path]) -> list[Path]:
    words = _words(path.stem)
    stems = {each: _words(each.name.partition(".")[0]) for each in subjects}
    known = {
        each: {*stems[each], *_words(name), *_bare(stems[each])} for each, name in subjects.items()
    }
    for each in subjects:
        if each in tests:
            known[each].add("test")
        elif not known[each] & _PARTS:
            known[each].add("train")
    possible = [each for each in subjects if words & _PARTS <= known[each]]
    # y_3 is not for X_1, though no other file is there.
    possible = [
        each
        for each in possible
        if words <= known[each] or not words or _unnumbered(words) != _unnumbered(stems[each])
    ]
    near = [each for each in possible if each.parent.samefile(path.parent)]
    for found in (
        [each for each in possible if words and words == stems[each]],
        [each for each in possible if words and words <= known[each]],
        [each for each in possible if subjects[each].casefold().rpartition("_")[2] in words],
        possible,
    ):
        for owners in ([each for each in found if each in near], found):
            if len({subjects[each].casefold() for each in owners}) == 1:
                return owners
    raise InputError(
        f"{path}: it is not clear whose labels these are: name it like their recording, as in "
        "S1_X_train and S1_y_train"
    )


def _words(name: str) -> set[str]:
    """Return the words of a name that tell whose file it is.

    A number stays with the word before it, so that S1_run2 is not S2_run1.
    """
    spaced = re.sub(
        r"(train)(?:ing)?|(test)|(val)(?:id(?:ation)?)?(?![a-z])", r" \1\2\3 ", name, flags=re.I
    )
    found: list[str] = []
    for word in (each for each in words_in(spaced) if each not in _FILLERS):
        if word.isdecimal() and found and found[-1] not in _PARTS:
            found[-1] += f" {without_zeros(word)}"
        else:
            found.append(without_zeros(word))
    return set(found)


def _bare(words: set[str]) -> set[str]:
    return {part for word in words for part in word.split()}


def _unnumbered(words: set[str]) -> set[str]:
    return {re.sub(r"\d+", "0", word) for word in words}

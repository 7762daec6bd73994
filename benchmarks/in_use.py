"""Models of recordings, as the command `select` makes them."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import mne
import numpy as np
import scipy.io

import jaxsel
from benchmarks.real_data import data_folder
from jaxsel.cli import main
from jaxsel.models.trained import TrainedModel

SPELLER_CHANNELS = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]


def model_of(raws: list[mne.io.Raw], folder: Path, options: str = "") -> TrainedModel:
    """Run `jaxsel select FOLDER` on one subject's runs."""
    (recordings := folder / "recordings").mkdir(parents=True)
    for number, raw in enumerate(raws, start=1):
        raw.save(recordings / f"sub-1_run-{number}_raw.fif", verbose="error")
    with (
        redirect_stdout(io.StringIO()),
        redirect_stderr(said := io.StringIO()),
        suppress(SystemExit),
    ):
        main(["select", str(recordings), *options.split(), "-o", str(folder / "out")])
    path = next(folder.glob("out/models/*"), None)
    return jaxsel.load_model(path or sys.exit(said.getvalue()))


def spellers() -> list[mne.io.Raw]:
    """Two people's 1,200 flashes, of which 150 are targets."""
    raws = []
    for path in sorted(data_folder().glob("speller/*.mat")):
        content = scipy.io.loadmat(path, simplify_cells=True)
        info = mne.create_info(SPELLER_CHANNELS, content["fs"], "eeg")
        flashes = np.flatnonzero(content["trig"])
        names = np.where(content["trig"][flashes] > 0, "target", "nontarget")
        raw = mne.io.RawArray(1e-6 * content["y"].T, info, verbose="error")
        raws.append(raw.set_annotations(mne.Annotations(flashes / content["fs"], 0, names)))
    return raws


def ssvep_sessions() -> list[list[mne.io.Raw]]:
    """Four people's two sessions, with each event 2 s after its cue, when the light comes on."""
    names = {1: "rest", 2: "13 Hz", 3: "21 Hz", 4: "17 Hz"}

    def with_events(path: Path) -> mne.io.Raw:
        raw = mne.io.read_raw_fif(path, verbose="error").pick("eeg").load_data(verbose="error")
        samples, _, codes = mne.read_events(str(path).replace("_raw.fif", "-eve.fif")).T
        onsets = (samples - raw.first_samp) / raw.info["sfreq"] + 2
        return raw.set_annotations(mne.Annotations(onsets, 3, [names[code] for code in codes]))

    folders = sorted(data_folder().glob("ssvep/subject*"))
    return [list(map(with_events, sorted(folder.glob("*_raw.fif")))) for folder in folders]


def imagery_runs(paths: list[Path], channels: list[str]) -> list[mne.io.Raw]:
    """PhysioNet's runs of left against right hand."""
    raws = [mne.io.read_raw_edf(path, preload=True, verbose="error") for path in paths]
    for raw in raws:
        mne.datasets.eegbci.standardize(raw)
        raw.pick(channels).annotations.delete(np.flatnonzero(raw.annotations.description == "T0"))
        raw.annotations.rename({"T1": "left", "T2": "right"})
    return raws

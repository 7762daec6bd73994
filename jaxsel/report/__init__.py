"""Read an output folder, and make its report, its figures and its tables.

Examples:
    The examples of this package read the folder `out`, which this sweep of four simulated
    subjects writes.

    >>> import mne
    >>> import numpy as np
    >>> import jaxsel
    >>> signals = 1e-5 * np.random.default_rng(0).normal(size=(4, 40, 4, 256))
    >>> signals[:, ::2, 0] *= 1.2  # The classes differ at C3.
    >>> events = np.c_[300 * np.arange(40), np.zeros(40, int), np.tile([1, 2], 20)]
    >>> info = mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg")
    >>> epochs = [mne.EpochsArray(own, info, events, verbose=False) for own in signals]
    >>> bands = {"mu": [8, 13], "beta": [16, 26]}
    >>> bank = {"bands": [8, 13, 26], "windows": [0, 1, 2]}
    >>> recipe = {"features": [{"kind": "band_power", "bands": bands}], "bank": bank}
    >>> store = jaxsel.prepare(dict(zip("ABCD", epochs)), recipe, output="four.h5")
    >>> study = {"data": "four.h5", "classifiers": "ridge", "max_features": 2}
    >>> study["optimizers"] = ["lade", "k-best", "none"]
    >>> jaxsel.run_sweep(study, "out", permutations=3, progress=False).failures.empty
    True
"""

from jaxsel.report import figures
from jaxsel.report.exports import export
from jaxsel.report.page import Results, load

__all__ = ["Results", "export", "figures", "load"]

"""Features beside mne-features on all cores, and `jaxsel prepare` at ten times the subjects."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.real_data import LEFT_RIGHT, data_folder
from benchmarks.timing import machine, median_seconds, seconds

RATE, SHAPE, ROUNDS = 160, (270, 64, 480), 3
BANDS = {"mu": (8, 13), "low_beta": (13, 20), "high_beta": (20, 30)}
WELCH = {"welch_n_fft": RATE, "welch_n_per_seg": RATE, "welch_n_overlap": RATE // 2}
# Our family, and the peer's functions with their settings.
CONTESTS = {
    "Band power": (
        {"kind": "band_power", "bands": BANDS},
        ["pow_freq_bands"],
        {
            "pow_freq_bands__freq_bands": np.array(list(BANDS.values())),
            "pow_freq_bands__normalize": False,
            "pow_freq_bands__psd_params": WELCH,
        },
    ),
    "Hjorth": ("hjorth", ["variance", "hjorth_mobility", "hjorth_complexity"], {}),
    "Mean": ({"kind": "window_means", "count": 1}, ["mean"], {}),
    # The peer sums the squares of the coefficients that we return.
    "Wavelet": (
        {"kind": "wavelet", "level": 6, "coefficients": "all"},
        ["wavelet_coef_energy"],
        {},
    ),
}
SUBJECTS, TARGET_GROWTH = (6, 60), 1.25
_MEASURED = """
import atexit, resource, sys
from jaxsel.cli import main
peak = lambda who: resource.getrusage(who).ru_maxrss / 2**(20 if sys.platform == "darwin" else 10)
atexit.register(lambda: print(max(peak(resource.RUSAGE_SELF), peak(resource.RUSAGE_CHILDREN))))
main()
"""


def compare_features() -> bool:
    from mne_features.feature_extraction import extract_features

    from jaxsel import FeatureExtractor

    signals = 1e-5 * np.random.default_rng(0).standard_normal(SHAPE)
    print("\n| Features | mne-features | jaxsel | Ratio |\n" + "|---" * 4 + "|")
    ratios = []
    for name, (family, functions, settings) in CONTESTS.items():
        peer = partial(extract_features, signals, RATE, functions, settings)
        rivals = {str(jobs): partial(peer, n_jobs=jobs) for jobs in (1, os.cpu_count())}
        ours = partial(FeatureExtractor(family, rate=RATE).fit_transform, signals)
        times = median_seconds(rivals | {"ours": ours}, ROUNDS)
        best = min(times[rival] for rival in rivals)
        ratios.append(best / times["ours"])
        print(
            f"| {name} | {best * 1e3:.0f} ms | {times['ours'] * 1e3:.0f} ms | {ratios[-1]:.1f}x |"
        )
    return min(ratios) >= 1


def prepare(folder: Path, jobs: int) -> tuple[float, float]:
    """Seconds, and the peak memory of the largest process in MB."""
    options = "--recipe", LEFT_RIGHT, "--jobs", str(jobs), "-o", folder / "features.h5"
    command = [sys.executable, "-c", _MEASURED, "prepare", *folder.glob("*.edf"), *options]
    lines: list[bytes] = []
    taken = seconds(lambda: lines.extend(subprocess.check_output(command).splitlines()))
    return taken, float(lines[-1])


def compare_studies() -> bool:
    print("| Subjects | One process | All cores | Rerun | Peak memory |\n" + "|---" * 5 + "|")
    peaks = []
    for count in SUBJECTS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for subject in range(count):
                for run in (4, 8, 12):
                    (original,) = data_folder().glob(
                        f"physionet/S00{subject % 3 + 1}/*{run:02}.edf"
                    )
                    (folder / f"S{subject:03}R{run:02}.edf").symlink_to(original.resolve())
            alone = prepare(folder, 1)
            (folder / "features.h5").unlink()
            together, again = (prepare(folder, os.cpu_count() or 1) for _ in range(2))
        peaks.append(max(alone[1], together[1]))
        times = " | ".join(f"{taken:.1f} s" for taken, _ in (alone, together, again))
        print(f"| {count} | {times} | {peaks[-1]:.0f} MB |")
    return peaks[1] <= TARGET_GROWTH * peaks[0]


def main() -> None:
    print(f"{machine('mne', 'mne-features')}\n")
    # The study comes first: a child's peak memory starts from that of this process.
    if not all([compare_studies(), compare_features()]):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()

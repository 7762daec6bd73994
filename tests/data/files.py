"""Small simulated files, as recorders and other programs save them."""

import struct

import mne
import numpy as np
import pandas as pd

import jaxsel

RATE = 100
SITES = ["F3", "C3", "C4", "Oz"]
NAMES = [f"{site}_{band}" for site in SITES for band in ("mu", "beta")]
# It has no search to compile.
QUICK = "--optimizer", "k-best", "--classifier", "ridge"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def raw_of(signals, names=SITES, onsets=(), codes=(), types="eeg"):
    raw = mne.io.RawArray(signals, mne.create_info(list(names), RATE, types), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, list(codes)))


def cued(n_trials=30, names=SITES, seed=0):
    """A cue every 3 s. In class a, C3 has a rhythm of 10 Hz."""
    signals = 1e-5 * noise(len(names), (3 * n_trials + 3) * RATE, seed=seed)
    onsets, codes = 1 + 3 * np.arange(n_trials), np.tile(["a", "b"], n_trials // 2)
    rhythm = 2e-5 * np.sin(2 * np.pi * 10 * np.arange(3 * RATE) / RATE)
    for onset in onsets[::2]:
        signals[list(names).index("C3"), onset * RATE :][: 3 * RATE] += rhythm
    return raw_of(signals, names, onsets, codes)


def epochs_of(raw, start=0, stop=2, **more):
    settings = {"baseline": None, "preload": True, "verbose": "error"}
    return mne.Epochs(raw, tmin=start, tmax=stop - 1 / RATE, **settings, **more)


def saved(content, path):
    content.save(path, fmt="double", overwrite=True, verbose="error")
    return path


def table(path, n_rows=60, **columns):
    pd.DataFrame(noise(n_rows, len(NAMES)), columns=NAMES).assign(**columns).to_csv(
        path, index=False
    )
    return path


def prepared(cli, folder, *files, recipe=""):
    """The store, and what `prepare` printed."""
    (folder / "recipe.toml").write_text(f"version = 1\n{recipe}", "utf-8")
    store = folder / "features.h5"
    status, output, errors = cli("prepare", *files, "--recipe", folder / "recipe.toml", "-o", store)
    assert status == 0, errors
    return jaxsel.load(store), output


def only(cli, folder, *files, recipe=""):
    store, output = prepared(cli, folder, *files, recipe=recipe)
    (subject,) = store.values()
    return subject, output


def selected(cli, path, *options):
    """The rows of results.csv, and what `select` printed, on one line."""
    status, output, errors = cli("select", path, *QUICK, *options, "-o", path.parent / "out")
    assert status == 0, errors
    return pd.read_csv(path.parent / "out" / "results.csv"), " ".join(output.split())


def withheld(cli, path, *options):
    """What `select` prints, where it must give a model and no score."""
    folder = path.parent / "out"
    status, output, errors = cli("select", path, *QUICK, *options, "-o", folder)
    assert status == 0, errors
    assert sorted(file.name for file in folder.glob("*.csv")) in (
        ["selected.csv"],
        ["selected.csv", "worn.csv"],
    )
    assert "%" not in output
    return " ".join(output.split())


def mu_of_c3_tells_the_class(subject, first="a"):
    power = subject.X[:, subject.feature_names.index("C3_mu")]
    return power[subject.y == first].min() > power[subject.y != first].max()


def write_edf(path, signals, units, cues=(), starts=None, physical=32767):
    """`signals` by name, in whole numbers and records of 1 s. `cues` are times and their bytes."""
    n_records = len(next(iter(signals.values()))) // RATE
    kind, starts = ("EDF+C", range(n_records)) if starts is None else ("EDF+D", starts)
    rows = [np.round(each).astype("<i2").reshape(n_records, -1) for each in signals.values()]
    n = len(rows) + 1
    columns = [
        ([*signals, "EDF Annotations"], 16),
        ([""] * n, 80),
        ([*units, ""], 8),
        *(([limit] * n, 8) for limit in (-physical, physical, -32767, 32767)),
        ([""] * n, 80),
        ([*(each.shape[1] for each in rows), 50], 8),
        ([""] * n, 32),
    ]
    head = f"{0:<8}{'X X X X':80}{'Startdate X X X X':80}02.03.0405.06.07{256 * (n + 1):<8}"
    head += f"{kind:44}{n_records:<8}{1:<8}{n:<4}"
    head += "".join(f"{value:<{width}}" for values, width in columns for value in values)
    with path.open("wb") as file:
        file.write(head.encode("latin1"))
        for record, (start, end) in enumerate(zip(starts, [*starts[1:], np.inf], strict=True)):
            own = (b"+%g\x14%s\x14\0" % cue for cue in cues if start <= cue[0] < end)
            file.writelines(each[record].tobytes() for each in rows)
            file.write((b"+%g\x14\x14\0" % start + b"".join(own)).ljust(100, b"\0"))
    return path


def write_gdf(path, cues, rejected=(), seed=0, names=("EEG-C3", "EEG-Cz", "EEG-C4", "EOG-left")):
    """A trial starts every 7 s, and its cue comes 2 s later."""
    seconds = 7 * len(cues) + 1
    events = [(0, 32766)]
    for trial, cue in enumerate(cues):
        events += [(7 * trial, code) for code in (768, 1023)[: 1 + (trial in rejected)]]
        events.append((7 * trial + 2, cue))
    n = len(names)
    parts = [
        b"GDF 1.25" + b"X X".ljust(160) + b"2004030205060700",
        struct.pack("<q44xqIII", 256 * (n + 1), seconds, 1, 1, n),
        *(name.encode().ljust(16) for name in names),
        b" " * (80 * n) + b"uV      " * n,
        *(struct.pack(form, limit) * n for form in ("<d", "<q") for limit in (-30000, 30000)),
        b" " * (80 * n) + struct.pack("<I", RATE) * n + struct.pack("<I", 3) * n + bytes(32 * n),
        (20 * noise(seconds * n * RATE, seed=seed)).astype("<i2").tobytes(),
        struct.pack("<BHxI", 1, RATE, len(events)),
        *(struct.pack("<I", 1 + RATE * time) for time, _ in events),
        *(struct.pack("<H", code) for _, code in events),
    ]
    path.write_bytes(b"".join(parts))
    return path

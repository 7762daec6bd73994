"""Events in files of their own, in OpenViBE's columns and in ratings, and the clocks of tables."""

import tomllib

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

import jaxsel
from jaxsel.data.readers.clocks import measured_rate, pauses_in
from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input
from tests.data.files import (
    RATE,
    SITES,
    cued,
    mu_of_c3_tells_the_class,
    noise,
    only,
    prepared,
    saved,
    write_edf,
)


@pytest.mark.parametrize("name", ["day-eve.fif", "day_raw-annot.fif", "day_events.csv"])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_file_of_events_goes_to_the_recording_that_it_is_named_like(
    cli, tmp_path, name, is_named
):
    (folder := tmp_path / "study").mkdir()
    raw = cued().set_meas_date(0).crop(0.5)
    onsets, codes = raw.annotations.onset, raw.annotations.description
    if "eve." in name:
        mne.write_events(folder / name, mne.events_from_annotations(raw, verbose="error")[0])
    elif "annot" in name:
        raw.annotations.save(folder / name)
    else:
        pd.DataFrame({"onset": onsets - 0.5, "description": codes}).to_csv(
            folder / name, index=False
        )
    saved(raw.copy().set_annotations(None), folder / "day_raw.fif")
    subject, output = only(cli, tmp_path, *(folder.iterdir() if is_named else [folder]))
    np.testing.assert_allclose(subject.X, jaxsel.prepare(raw)["subject"].X, rtol=1e-6)
    assert "Skipped" not in output


def test_the_real_events_of_ssvep_are_found(data):
    subject = jaxsel.prepare(data / "ssvep" / "subject01", {"epochs": {"start": 2, "stop": 5}})
    codes = [mne.read_events(path)[:, 2] for path in sorted(data.glob("ssvep/subject01/*-eve.fif"))]
    assert [each.y.astype(int).tolist() for each in subject.values()] == [np.hstack(codes).tolist()]


def write_hypnogram(path, stages):
    """Each stage lasts a minute."""
    lists = b"+0\x14\x14\0" + b"".join(
        b"+%d\x1560\x14Stage %s\x14\0" % (60 * n, stage.encode()) for n, stage in enumerate(stages)
    )
    fields = [(0, 8), ("X X X X", 80), ("Startdate X X X X", 80), ("02.03.0405.06.07512", 24)]
    fields += [("EDF+C", 44), (1, 8), (0, 8), (1, 4), ("EDF Annotations", 104), (-1, 8), (1, 8)]
    fields += [(-32768, 8), (32767, 88), (200, 40)]
    header = "".join(f"{value:<{width}}" for value, width in fields)
    path.write_bytes(header.encode() + lists.ljust(400, b"\0"))


@pytest.fixture
def nights(tmp_path):
    """The second sleeper never reaches stage 4."""
    (folder := tmp_path / "nights").mkdir()
    for seed, stages in enumerate(("W34W43", "3W33W3")):
        signals = {
            name: 50 * noise(360 * RATE, seed=seed + n) for n, name in ((0, "Fz"), (9, "Oz"))
        }
        write_edf(folder / f"SC40{seed}1E0-PSG.edf", signals, ["uV"] * 2)
        write_hypnogram(folder / f"SC40{seed}1EC-Hypnogram.edf", stages)
    return folder


def test_each_class_must_occur_but_not_each_event(cli, tmp_path, nights):
    events = '{ "Stage W" = "wake", "Stage 3" = "deep", "Stage 4" = "deep" }'
    store, output = prepared(
        cli, tmp_path, nights, recipe=f"[epochs]\nwindow = 30\nevents = {events}"
    )
    found = ["".join(name[0] for name in subject.y[::2]) for subject in store.values()]
    assert found == ["wddwdd", "dwddwd"]
    assert "no usable trial of event 'Stage 4'" in output


def test_init_cuts_long_events_into_windows(cli, refused, tmp_path, nights):
    assert cli("init", nights, "-o", tmp_path / "r.toml")[0] == 0
    epochs = tomllib.loads((tmp_path / "r.toml").read_text())["epochs"]
    assert (epochs["window"], list(epochs["events"])) == (30, ["Stage 3", "Stage W"])
    alone = next(nights.glob("*Hypnogram.edf"))
    assert "it holds only annotations" in refused("prepare", alone, "-o", tmp_path / "f.h5")


def test_openvibes_buffers_are_one_recording(tmp_path):
    raw = cued()
    frame = pd.DataFrame({f"Time:{RATE}Hz": 7 + raw.times, "Epoch": np.arange(raw.n_times) // 20})
    frame[SITES] = 1e6 * raw.get_data().T
    frame[["Event Id", "Event Date", "Event Duration"]] = ""
    for trial, onset in enumerate(raw.annotations.onset):
        # An event stands in the first row of its buffer, here beside one that is no cue.
        cells = f"786:{769 + trial % 2}", f"{6.9 + onset}:{7 + onset}", "0:0"
        frame.iloc[round(onset * RATE) - 20, -3:] = cells
    frame.to_csv(tmp_path / "a.csv", index=False)
    (subject,) = jaxsel.prepare(tmp_path / "a.csv").values()
    assert subject.y.tolist() == ["769", "770"] * 15
    np.testing.assert_allclose(subject.X, jaxsel.prepare(raw)["subject"].X, rtol=1e-6)


def in_bursts(n_samples, rate, burst, within=1e-4):
    counts = np.arange(n_samples)
    return 1.7e9 + (counts // burst * burst) / rate + within * (counts % burst)


@pytest.mark.parametrize(
    ("rate", "burst", "within"),
    [(250, 4, 1e-4), (256, 12, 0), (250, 120, 4e-4), (125, 125, 1e-5), (500, 1, 0)],
)
def test_a_rate_is_fitted_over_bursts_and_a_pause_is_never_caught_up(rate, burst, within):
    stamps = in_bursts(60 * rate, rate, burst, within)
    assert (measured_rate(stamps), pauses_in(stamps, rate).tolist()) == (rate, [])
    first = 30 * rate // burst * burst
    stamps[first:] += 4
    assert (measured_rate(stamps), pauses_in(stamps, rate).tolist()) == (rate, [first])


def test_the_real_stamps_of_a_cyton(data):
    lines = (data / "consumer" / "openbci_raw.txt").read_text().splitlines()[6:]
    seconds = pd.to_timedelta([line.split()[-1] for line in lines]).total_seconds()
    assert measured_rate(1.5e9 + seconds.to_numpy()) == pytest.approx(250, rel=0.01)


def board(path, width, n_channels, has_index=False):
    rows = np.zeros((250 * 50, width))
    rows[:, 0], rows[:, -2] = np.arange(len(rows)) % 256, in_bursts(len(rows), 250, 4)
    rows[:, 1 : n_channels + 4] = noise(len(rows), n_channels + 3) * (
        [20] * n_channels + [0.01] * 3
    )
    rows[250::1000, -1] = 1 + np.arange(13) % 2
    pd.DataFrame(rows).to_csv(path, sep="\t", header=False, index=has_index, float_format="%f")
    return path


def test_a_board_that_stamps_in_bursts(cli, tmp_path):
    subject, output = only(cli, tmp_path, board(tmp_path / "a.csv", 24, 8))
    assert (subject.rate, len(subject.X), subject.n_dropped) == (250, 12, 1)
    assert "by the time stamps it is 250 Hz" in output


@pytest.mark.parametrize("layout", [(25, 4), (25, 8), (24, 8, True)])
def test_a_width_of_25_keeps_all_channels(tmp_path, layout):
    signals = read_file(board(tmp_path / "a.csv", *layout), Input()).signals[0]
    np.testing.assert_allclose(signals.std(axis=1), [20] * layout[1], rtol=0.1)


def test_a_column_of_ratings_and_a_threshold_give_the_classes(tmp_path):
    ratings = np.random.default_rng(0).uniform(1, 9, (20, 4))
    scipy.io.savemat(path := tmp_path / "s.mat", {"data": noise(20, 3, 200), "labels": ratings})
    given = {"rate": RATE, "label": "labels", "axes": ["trials", "channels", "samples"]}
    with pytest.raises(ValueError, match=r"are 20 x 4, .* input.label_column"):
        jaxsel.prepare(path, {"input": given})
    with pytest.raises(ValueError, match="no column 5"):
        jaxsel.prepare(path, {"input": given | {"label_column": 5}})
    subject = jaxsel.prepare(path, {"input": given | {"label_column": 2, "threshold": 5}})["s"]
    assert subject.y.tolist() == np.where(ratings[:, 1] > 5, "high", "low").tolist()


def test_the_cerebellar_sites_of_a_cap_are_eeg():
    subject = jaxsel.prepare(cued(names=[*SITES, "Pz", "CB1", "CB2"]))["subject"]
    assert (subject.caveats, len(subject.channel_names)) == ((), 7)
    assert mu_of_c3_tells_the_class(subject)


@pytest.mark.parametrize("above", ["sep=;\n", "Session 1, recorded on Monday\n\n", "Time;;Cue\n"])
def test_a_table_of_events_as_a_spreadsheet_saves_it(tmp_path, above):
    text = f"{above}Onset;Duration;Label\n1,25;0;a\n4,5;0;b\n"
    (tmp_path / "day_events.csv").write_text(text, "utf-8-sig")
    path = saved(cued().set_annotations(None), tmp_path / "day_raw.fif")
    assert [event[:3] for event in read_file(path, Input()).events] == [
        (1.25, 0, "a"),
        (4.5, 0, "b"),
    ]
    (tmp_path / "day_events.csv").write_text(text.replace("4,5", "soon"))
    with pytest.raises(ValueError, match=f"line {text.count(chr(10))}, column 'Onset'"):
        read_file(path, Input())

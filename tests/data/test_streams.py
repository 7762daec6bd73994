"""XDF and BCI2000."""

import struct

import mne
import numpy as np
import pandas as pd
import pytest
import pyxdf

import jaxsel
from jaxsel.data.readers.bci2000 import read_bci2000
from jaxsel.data.readers.clocks import on_a_grid
from jaxsel.data.readers.options import Input
from jaxsel.data.readers.xdf import read_xdf
from tests.data.files import QUICK, RATE, SITES, cued, mu_of_c3_tells_the_class, noise, only


def stream(number, name, kind, stamps, values, clock=0, host="a", rate=None):
    """The chunks of a stream whose own clock is `clock` seconds ahead."""
    is_text = isinstance(values[0], str)
    channels = "".join(
        f"<channel><label>{site}</label><unit>microvolts</unit></channel>" for site in SITES
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type>"
        f"<channel_count>{1 if is_text else len(values[0])}</channel_count>"
        f"<nominal_srate>{rate or (0 if is_text else RATE)}</nominal_srate>"
        f"<hostname>{host}</hostname>"
        f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
        f"<desc><channels>{channels * (not is_text)}</channels></desc></info>"
    )
    samples = b"".join(
        struct.pack("<Bd", 8, stamp + clock)
        + (bytes([1, len(value)]) + value.encode() if is_text else value.tobytes())
        for stamp, value in zip(stamps, values, strict=True)
    )
    contents = [
        (2, header.encode()),
        (3, struct.pack("<BI", 4, len(stamps)) + samples),
        *((4, struct.pack("<dd", 500 + time + clock, -clock)) for time in range(0, 100, 5)),
        (6, b"<info></info>"),
    ]
    return b"".join(
        struct.pack("<BIHI", 4, len(own) + 6, tag, number) + own for tag, own in contents
    )


def write_xdf(path, order=(0, 1, 2), lost=slice(0)):
    raw = cued()
    stamps = np.delete(500 + raw.times + 1e-3 * noise(len(raw.times)), lost)
    cues = 500 + raw.annotations.onset, list(map(str, raw.annotations.description))
    streams = [
        stream(1, "cap", "EEG", stamps, np.delete(1e6 * raw.get_data().T, lost, axis=0)),
        stream(2, "cues", "Markers", *cues, clock=1234.5),
        stream(3, "log", "Text", cues[0], ["p"] * 15 + ["q"] * 15),
    ]
    path.write_bytes(b"XDF:" + b"".join(streams[each] for each in order))
    return path


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_streams_in_any_order_and_on_any_clock_read_like_a_plain_recording(tmp_path, order):
    (own,) = jaxsel.prepare(write_xdf(tmp_path / "a.xdf", order)).values()
    (plain,) = jaxsel.prepare(cued()).values()
    assert (own.feature_names, list(own.y)) == (plain.feature_names, list(plain.y))
    np.testing.assert_allclose(own.X, plain.X, rtol=1e-6)


def test_a_stream_that_is_wrong_about_its_rate_needs_the_true_one(tmp_path):
    (right,) = jaxsel.prepare(path := write_xdf(tmp_path / "a.xdf")).values()
    path.write_bytes(path.read_bytes().replace(b"srate>100<", b"srate>125<"))
    with pytest.raises(jaxsel.InputError, match=r"states 125 Hz, but .* show 100.0 Hz; give the"):
        jaxsel.prepare(path)
    (mended,) = jaxsel.prepare(path, {"input": {"rate": RATE}}).values()
    np.testing.assert_array_equal(mended.X, right.X)


def test_dropped_samples_are_a_gap(cli, tmp_path):
    path = write_xdf(tmp_path / "a.xdf", lost=slice(8 * RATE, 11 * RATE))
    subject, _ = only(cli, tmp_path, path, recipe="preprocessing.band_pass = {low=1, high=40}")
    assert (len(subject.X), subject.n_dropped) == (28, 2)
    assert mu_of_c3_tells_the_class(subject)


def test_another_stream_of_markers(cli, tmp_path):
    subject, _ = only(cli, tmp_path, write_xdf(tmp_path / "a.xdf"), recipe='input.label = "log"')
    assert "".join(subject.y) == "p" * 15 + "q" * 15


@pytest.mark.parametrize("seed", range(12))
def test_late_packets_are_no_gap_but_lost_ones_are(seed):
    rng, counts = np.random.default_rng(seed), np.arange(6000)
    stamps = counts / 250 + np.repeat(rng.exponential(0.002, 600), 10)
    first = 10 * rng.integers(100, 500)
    kept = np.delete(counts, slice(first, first + 20))
    assert not np.isnan(on_a_grid(counts[None], stamps, 250).signals).any()
    (placed,) = on_a_grid(kept[None], stamps[kept], 250).signals
    np.testing.assert_array_equal(placed, np.where(np.isin(counts, kept), counts, np.nan))


def eeg_and_cues():
    raw = cued()
    cues = 500 + raw.annotations.onset, list(map(str, raw.annotations.description))
    return (500 + raw.times, 1e6 * raw.get_data().T), cues


def joined_xdf(folder, *streams):
    (folder / "a.xdf").write_bytes(b"XDF:" + b"".join(streams))
    return folder / "a.xdf"


def reads_like_the_plain_recording(path, **options):
    (own,) = jaxsel.prepare(path, {"input": options}).values()
    (plain,) = jaxsel.prepare(cued()).values()
    return own.X.shape == plain.X.shape and np.allclose(own.X, plain.X, atol=0.05)


def test_two_streams_with_the_same_markers_are_not_merged(refused, tmp_path):
    eeg, (times, codes) = eeg_and_cues()
    markers = (
        stream(2, "cues", "Markers", times, codes),
        stream(3, "keys", "Markers", times + 1, codes),
    )
    path = joined_xdf(tmp_path, stream(1, "cap", "EEG", *eeg), *markers)
    assert "cues, keys both send the markers a, b" in refused(
        "prepare", path, "-o", tmp_path / "f.h5"
    )
    assert reads_like_the_plain_recording(path, label="cues")


@pytest.mark.parametrize(("host", "names"), [("b", "cap@a, cap@b"), ("a", "cap#1, cap#3")])
def test_one_of_two_amplifiers_with_one_name_can_be_chosen(tmp_path, host, names):
    (stamps, values), cues = eeg_and_cues()
    other = stream(3, "cap", "EEG", stamps, values[::-1], host=host)
    path = joined_xdf(
        tmp_path, stream(1, "cap", "EEG", stamps, values), stream(2, "c", "Markers", *cues), other
    )
    with pytest.raises(ValueError, match=names):
        jaxsel.prepare(path, {"input": {"signals": "cap"}})
    assert reads_like_the_plain_recording(path, signals=names.partition(",")[0])


def test_a_restarted_stream_is_joined_with_a_gap(tmp_path):
    (stamps, values), cues = eeg_and_cues()
    parts = [
        stream(n, "cap", "EEG", stamps[at], values[at])
        for n, at in ((1, np.s_[1100:]), (3, np.s_[:800]))
    ]
    (subject,) = jaxsel.prepare(
        joined_xdf(tmp_path, *parts, stream(2, "c", "Markers", *cues))
    ).values()
    assert (len(subject.X), subject.n_dropped, mu_of_c3_tells_the_class(subject)) == (28, 2, True)


@pytest.mark.parametrize("is_text", [True, False])
@pytest.mark.parametrize("held", [1, 20])
def test_markers_that_are_sampled_at_a_rate(tmp_path, is_text, held):
    (stamps, values), (times, codes) = eeg_and_cues()
    numbers = np.zeros(len(stamps))
    for time, code in zip(times, codes, strict=True):
        numbers[round((time - 500) * RATE) :][:held] = " ab".index(code)
    rows = [" ab"[int(number)].strip() for number in numbers] if is_text else numbers[:, None]
    markers = stream(2, "cues", "Markers", stamps, rows, rate=RATE)
    assert reads_like_the_plain_recording(
        joined_xdf(tmp_path, stream(1, "cap", "EEG", stamps, values), markers)
    )


@pytest.mark.parametrize("burst", [4, 31, 100, 150])
def test_samples_that_are_stamped_in_bursts_keep_their_place(tmp_path, burst):
    (stamps, values), cues = eeg_and_cues()
    late = stamps[burst - 1 :: burst].repeat(burst) + 1e-5 * (
        np.arange(len(stamps)) % burst - burst + 1
    )
    path = joined_xdf(
        tmp_path, stream(1, "cap", "EEG", late, values), stream(2, "c", "Markers", *cues)
    )
    assert reads_like_the_plain_recording(path)


def test_a_stall_that_is_caught_up_is_no_gap():
    counts = np.arange(10_000)
    stamps = (
        np.where((counts > 4000) & (counts < 4700), 4700 + 1e-3 * (counts - 4700), counts) / 250
    )
    assert not np.isnan(on_a_grid(counts[None], stamps, 250).signals).any()


def test_markers_on_another_clock_name_both(refused, tmp_path):
    eeg, (times, codes) = eeg_and_cues()
    markers = stream(2, "cues", "Markers", times + 7200, codes, host="b")
    line = refused(
        "prepare",
        joined_xdf(tmp_path, stream(1, "cap", "EEG", *eeg), markers),
        "-o",
        tmp_path / "f.h5",
    )
    assert "cues@b are stamped 7701 to 7788 s, and the EEG of cap@a 500 to 593 s" in line
    assert "epochs.start" not in line


def test_real_xdf_agrees_with_pyxdf(data):
    for path in data.glob("streams/*MISwitch*.xdf"):
        streams = {each["info"]["type"][0].lower(): each for each in pyxdf.load_xdf(path)[0]}
        (markers,) = (each for kind, each in streams.items() if "mark" in kind)
        own, eeg = read_xdf(path, Input()), streams["eeg"]
        assert own.signals.shape == (1, *eeg["time_series"].T.shape)
        nearest = np.searchsorted(eeg["time_stamps"], markers["time_stamps"])
        np.testing.assert_allclose([each.onset * own.rate for each in own.events], nearest, atol=2)


@pytest.mark.slow
def test_xdf_runs_from_init_to_a_report(cli, data, tmp_path, monkeypatch, real_reports):
    monkeypatch.chdir(tmp_path)
    for command in (
        ("init", data / "streams", "--task", "MISwitch"),
        ("prepare", data / "streams", "--recipe", "recipe.toml", "-o", "features.h5"),
        ("select", "features.h5", *QUICK, "-o", "out"),
    ):
        status, _, errors = cli(*command)
        assert status == 0, errors
    assert set(jaxsel.load("features.h5")["sub-P001"].runs) == {"S001/1", "S001/2"}
    assert set(pd.read_csv("out/results.csv").subject) == {"sub-P001"}
    assert "sub-P001" in (tmp_path / "out" / "report.html").read_text("utf-8")


def write_bci2000(path):
    """The state Target begins at bit 6, so that it spans two bytes."""
    raw = cued()
    frames = np.zeros(len(raw.times), [("signals", "<i4", 4), ("states", "<u2")])
    frames["signals"] = np.round(raw.get_data().T / [1e-9, 2e-9, 1e-9, 1e-9]) + 70
    frames["states"] = 1
    for trial, onset in enumerate(raw.annotations.onset):
        frames["states"][int(onset * RATE) :][: 2 * RATE] += (5 + trial % 2) << 6
    lines = [
        "BCI2000V= 1.1 HeaderLen= 1000 SourceCh= 4 StatevectorLen= 2 DataFormat= int32",
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "Target 4 0 0 6",
        "[ Parameter Definition ]",
        f"Source int SamplingRate= {RATE}Hz // per second",
        "Source floatlist SourceChGain= 4 0.001 0.002muV 1nV 1e-6mV",
        "Source floatlist SourceChOffset= 4 70 70 70 70",
        f"Source list ChannelNames= 4 {' '.join(SITES)}",
    ]
    path.write_bytes(("\r\n".join(lines) + "\r\n").ljust(1000).encode() + frames.tobytes())
    return path


def test_bci2000_with_gains_and_a_named_state(refused, tmp_path):
    path = write_bci2000(tmp_path / "a.dat")
    assert "Target" in refused("prepare", path, "-o", tmp_path / "f.h5")
    (own,) = jaxsel.prepare(path, {"input": {"label": "Target"}}).values()
    (plain,) = jaxsel.prepare(cued()).values()
    assert (own.feature_names, "".join(own.y)) == (plain.feature_names, "56" * 15)
    np.testing.assert_allclose(own.X, plain.X, atol=1e-3)


def test_a_spellers_flashes_are_targets_or_not(tmp_path):
    codes = np.concatenate([1 + np.random.default_rng(seed).permutation(12) for seed in range(3)])
    frames = np.zeros(40 * RATE, [("signals", "<i2", 4), ("states", "u1")])
    frames["signals"] = 50 * noise(len(frames), 4)
    for flash, code in enumerate(codes):
        frames["states"][RATE + 50 * flash :][:10] = code + 16 * (code in (2, 9))
    header = (
        "HeaderLen= 300 SourceCh= 4 StatevectorLen= 1\r\nStimulusCode 4 0 0 0\r\n"
        f"StimulusType 1 0 0 4\r\nSource int SamplingRate= {RATE}\r\n"
    )
    (path := tmp_path / "a.dat").write_bytes(header.ljust(300).encode() + frames.tobytes())
    for label in (None, "StimulusType"):
        (subject,) = jaxsel.prepare(path, {"input": {"label": label}}).values()
        assert (
            subject.y.tolist() == np.where(np.isin(codes, (2, 9)), "target", "nontarget").tolist()
        )
    assert len({event.code for event in read_bci2000(path, "StimulusCode").events}) == 12


def test_real_bci2000(data):
    path = data / "streams" / "eeg1_1.dat"
    own = read_bci2000(path, None)
    assert (own.rate, sorted(each.code for each in own.events)) == (160, ["1"] * 8 + ["2"] * 7)
    if not hasattr(mne.io, "read_raw_bci2k"):
        pytest.skip("this MNE cannot read BCI2000")
    counts = mne.io.read_raw_bci2k(path, preload=True, verbose="error").get_data()[:64]
    np.testing.assert_allclose(np.corrcoef(own.signals[0], counts).diagonal(64), 1)


@pytest.mark.parametrize(("name", "write"), [("a.xdf", write_xdf), ("a.dat", write_bci2000)])
def test_a_truncated_or_foreign_file_gets_one_line(refused, tmp_path, name, write):
    whole = write(path := tmp_path / name).read_bytes()
    junk = np.random.default_rng(0).bytes(5000)
    for content in (
        whole[:-5],
        whole[: len(whole) // 2 + 1],
        whole[:60],
        junk,
        whole[:9] + junk,
        b"",
    ):
        path.write_bytes(content)
        assert name in refused("prepare", path, "-o", tmp_path / "f.h5")

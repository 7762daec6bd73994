"""Decide on a live signal from LSL, which mne-lsl's player sends from a simulated recording."""

import subprocess
import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne_lsl import lsl
from mne_lsl.player import PlayerLSL

import jaxsel

# LSL then looks for streams on this machine alone. It must be told before its first use.
lsl.set_config_content("""
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[ports]
IPv6 = disable
""")


def simulated(seed: int, n_states: int, seconds: int) -> mne.io.RawArray:
    """The eyes are open and closed in turns. Closing them brings an alpha rhythm."""
    is_closed = np.repeat(np.arange(n_states) % 2, seconds * 128)
    volts = 1e-5 * np.random.default_rng(seed).standard_normal((4, len(is_closed)))
    volts[2:] += 8e-6 * is_closed * np.sin(2 * np.pi * 10 * np.arange(len(is_closed)) / 128)
    info = mne.create_info(["C3", "C4", "O1", "O2", "truth"], 128, 4 * ["eeg"] + ["misc"])
    return mne.io.RawArray(np.r_[volts, [is_closed]], info, verbose="error")


# One command makes a model from a folder of labelled recordings.
Path("recordings").mkdir(exist_ok=True)
states = mne.Annotations(20 * np.arange(20), 20, ["open", "closed"] * 10)
training = simulated(0, 20, 20).drop_channels("truth").set_annotations(states)
training.save("recordings/S1_raw.fif", overwrite=True, verbose="error")
subprocess.run([sys.executable, "-m", "jaxsel", "select", "recordings"], check=True)
model = jaxsel.load_model("results/models/S1.npz")

# The player stands in for an amplifier. The rest of this block is what a real one needs too.
decisions, truth = [], []
with PlayerLSL(simulated(1, 4, 8), chunk_size=8, name="simulated EEG"):
    inlet = lsl.StreamInlet(lsl.resolve_streams(10, name="simulated EEG")[0])
    inlet.open_stream(10)
    names = inlet.get_sinfo().get_channel_names()
    stream = model.stream(every=0.25, channels=names, rate=inlet.sfreq)
    while len(truth) < 22 * inlet.sfreq:
        samples, _ = inlet.pull_chunk()
        decisions += stream.push(samples.T)  # LSL gives samples by channels.
        truth += samples[:, -1].tolist()
        time.sleep(0.02)
    inlet.close_stream()

times = [decision.time for decision in decisions]
chances = [decision.probabilities[model.classes.index("closed")] for decision in decisions]
print(f"{len(decisions)} decisions, each on the last {stream.seconds:g} s")

figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
axes.fill_between(np.arange(len(truth)) / stream.rate, truth, color="0.9", label="Eyes closed")
axes.plot(times, chances, marker=".", label="The stream's decisions")
axes.set(xlabel="Time (s)", ylabel="Probability of closed eyes")
figure.legend(loc="outside upper center", ncols=2)
figure.savefig("live.png")

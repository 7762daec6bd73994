"""Let a bank find the frequencies of three flickering lights, on simulated SSVEP."""

import matplotlib.pyplot as plt
import mne
import numpy as np

import jaxsel

# Simulate 120 trials. Looking at a light adds its frequency to much stronger noise.
rng = np.random.default_rng(0)
lights = [13, 17, 21]
y = rng.permutation(np.tile(lights, 40))
flicker = np.sin(2 * np.pi * (y[:, None] * np.arange(384) / 128 + rng.random((120, 1))))
reach = np.array([[0.2], [0.3], [0.2]])
volts = 1e-5 * (reach * flicker[:, None] + rng.standard_normal((120, 3, 384)))
info = mne.create_info(["O1", "Oz", "O2"], 128, "eeg")
events = np.c_[512 * np.arange(120), np.zeros(120, int), y]
epochs = mne.EpochsArray(volts, info, events, verbose="error")

# The recipe gives a range of bands, each 1 Hz wide. It does not name the lights.
person = jaxsel.prepare(epochs, {"bank": {"kinds": ["ssvep"], "ssvep": [9.5, 24.5]}})["subject"]
selector = jaxsel.Selector(classifier="bank-ridge", population=10, max_evaluations=100, cv=3)
selector.fit(person.bank[:60], person.y[:60])
accuracy = selector.score(person.bank[60:], person.y[60:])

bands = np.arange(10, 25)
weights = np.array([selector.best_params_[f"ssvep {hz - 0.5} to {hz + 0.5} Hz"] for hz in bands])
favoured = sorted(bands[np.argsort(weights)[-3:]].tolist())
print("The bands with the highest weights, in Hz:", favoured)
print(f"Accuracy on the 60 later trials: {accuracy:.1%}, where guessing gives 33.3%")

figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
is_light = np.isin(bands, lights)
axes.bar(bands[is_light], weights[is_light], label="A simulated light")
axes.bar(bands[~is_light], weights[~is_light], color="0.7", label="Only noise")
axes.set(xticks=bands, xlabel="Band (Hz)", ylabel="Weight that the search chose")
figure.legend(loc="outside upper center", ncols=2)
figure.savefig("ssvep.png")

"""Find four electrodes that serve a whole cohort, on simulated motor imagery."""

import matplotlib.pyplot as plt
import mne
import numpy as np

import jaxsel

# Simulate 12 people. Imagining a hand weakens the 10 Hz rhythm at two electrodes opposite it.
rng = np.random.default_rng(0)
cap = mne.channels.make_standard_montage("biosemi32")
info = mne.create_info(cap.ch_names, 128, "eeg")
weakened = {1: ["C4", "CP2"], 2: ["C3", "CP1"]}
recordings = {}
for person in range(12):
    hands = rng.permutation(np.tile([1, 2], 20))
    strength = rng.lognormal(0, 0.3, (40, 32, 1))
    for hand, electrodes in weakened.items():
        strength[np.ix_(hands == hand, np.isin(cap.ch_names, electrodes))] *= 0.75
    rhythm = np.sin(2 * np.pi * (10 * np.arange(256) / 128 + rng.random((40, 32, 1))))
    gains = rng.lognormal(0, 0.3, (32, 1))
    volts = 1e-5 * gains * (strength * rhythm + rng.standard_normal((40, 32, 256)))
    events = np.c_[512 * np.arange(40), np.zeros(40, int), hands]
    recordings[f"P{person + 1}"] = mne.EpochsArray(
        volts, info, events, event_id={"left": 1, "right": 2}, verbose="error"
    )

store = jaxsel.prepare(recordings, {"features": [{"kind": "band_power", "log": True}]})
people = list(store.values())
X = np.concatenate([person.X for person in people])
y = np.concatenate([person.y for person in people])
names = np.concatenate([[person.name] * len(person.y) for person in people])

# An electrode's features go in or out together, so max_features counts electrodes.
selector = jaxsel.Selector(classifier="ridge", feature_groups=people[0].channels, max_features=4)
cohort = jaxsel.select_cohort(selector, X, y, names, subject_folds=3)
kept = people[0].kept_channels(cohort)
scores = cohort.results[["held_out", "cohort_all", "baseline"]].mean()
print("Electrodes to keep:", ", ".join(kept))
print(f"A new person, with these and the cohort's model: {scores.held_out:.1%}")
print(f"With all 32 and the cohort's model: {scores.cohort_all:.1%}")
print(f"With all 32 and only their own trials: {scores.baseline:.1%}")

figure, scalp = plt.subplots(figsize=(4.2, 4.2), layout="constrained")
for name, (right, front, up) in cap.get_positions()["ch_pos"].items():
    # Flatten the head: the angle from its top becomes the distance from the centre.
    place = np.arctan2(np.hypot(right, front), up) * np.exp(1j * np.arctan2(front, right))
    style = {"color": "w", "bbox": {"boxstyle": "round", "color": "C0"}} if name in kept else {}
    scalp.text(place.real, place.imag, name, ha="center", va="center", size=9, **style)
scalp.add_patch(plt.Circle((0, 0), 1.85, fill=False))
scalp.plot([-0.2, 0, 0.2], [1.84, 2.05, 1.84], color="k", linewidth=1)
scalp.set(aspect="equal", title="The 4 electrodes to keep, of 32")
scalp.axis("off")
figure.savefig("small_cap.png")

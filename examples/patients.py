"""Tell patients from controls and score by person, on simulated resting EEG."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxsel

# Simulate 10 windows of each of 40 people. Everyone has a 6 Hz rhythm of their own strength at
# each electrode, and the patients' is stronger at Fz and Cz.
rng = np.random.default_rng(0)
channels = ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "Oz"]
person = np.repeat(np.arange(40), 10)
y = np.where(person < 20, "control", "patient")
strength = rng.lognormal(0, 0.2, (40, 8, 1))[person] * rng.lognormal(0, 0.2, (400, 8, 1))
strength[np.ix_(y == "patient", np.isin(channels, ["Fz", "Cz"]))] *= 1.5
rhythm = np.sin(2 * np.pi * (6 * np.arange(256) / 128 + rng.random((400, 8, 1))))
volts = 1e-5 * (strength * rhythm + rng.standard_normal((400, 8, 256)))

bands = {"theta": [4, 8], "alpha": [8, 13], "beta": [13, 30]}
family = {"kind": "band_power", "bands": bands, "log": True}
extractor = jaxsel.FeatureExtractor(family, rate=128, channels=channels)
X = extractor.fit_transform(volts)

# The groups keep each person in one fold. Otherwise a model could score by recognizing people.
selector = jaxsel.Selector(classifier="ridge", max_features=2)
result = jaxsel.evaluate(selector, X, y, groups=person)
people = result.people
n_right = (people.predicted == people.true).sum()
shares = pd.Series(result.supports.mean(axis=(0, 1)), extractor.get_feature_names_out())
print(f"Held-out people who were classified rightly: {n_right} of {len(people)}")
print(f"Held-out windows: {result.held_out.mean():.1%}")
print("The share of folds that kept each feature:", shares[shares > 0].to_dict())

figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
votes = people.right.where(people.true == "patient", people.trials - people.right)
counts = pd.crosstab(votes, people.true).reindex(range(11), fill_value=0)
counts.plot.bar(ax=axes, rot=0, width=0.8)
axes.set(xlabel="How many of a held-out person's 10 windows were called patient", ylabel="People")
axes.locator_params(axis="y", integer=True)
axes.legend(title="Simulated as", loc="upper center")
figure.savefig("patients.png")

"""Compute, select and classify features in one scikit-learn pipeline, on simulated EEG."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

import jaxsel

# Simulate 100 trials. A hard task strengthens 6 Hz at Fz, and weakens 10 Hz at Pz.
rng = np.random.default_rng(0)
channels = ["Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
y = rng.permutation(np.tile(["easy", "hard"], 50))
volts = 1e-5 * rng.standard_normal((100, 12, 256))
for hertz, channel, factor in (6, "Fz", 1.5), (10, "Pz", 0.65):
    strength = rng.lognormal(0, 0.2, (100, 12, 1))
    strength[y == "hard", channels.index(channel)] *= factor
    phases = rng.random((100, 12, 1))
    volts += 1e-5 * strength * np.sin(2 * np.pi * (hertz * np.arange(256) / 128 + phases))

bands = {"delta": [1, 4], "theta": [4, 8], "alpha": [8, 13], "beta": [13, 30], "gamma": [30, 45]}
family = {"kind": "band_power", "bands": bands, "log": True}
extractor = jaxsel.FeatureExtractor(family, rate=128, channels=channels)
selector = jaxsel.Selector(classifier="ridge", max_features=3)

# The selector is a step of the pipeline, so each fold's search sees only its training trials.
pipeline = make_pipeline(extractor, selector, LinearDiscriminantAnalysis())
selected = cross_validate(pipeline, volts, y, return_estimator=True)
everything = cross_validate(make_pipeline(extractor, LinearDiscriminantAnalysis()), volts, y)
kept = [fitted[:-1].get_feature_names_out().tolist() for fitted in selected["estimator"]]
print(f"Held-out accuracy with 3 features: {selected['test_score'].mean():.1%}")
print(f"With all 60: {everything['test_score'].mean():.1%}")
print("Each fold kept:", *kept, sep="\n")

counts = [[sum(f"{c}_{band}" in names for names in kept) for c in channels] for band in bands]
figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
image = axes.imshow(counts, cmap="Blues", vmin=0, vmax=5, origin="lower", aspect="auto")
axes.set_xticks(range(len(channels)), channels)
axes.set_yticks(range(len(bands)), bands)
figure.colorbar(image, label="Folds that kept the feature")
figure.savefig("pipeline.png")

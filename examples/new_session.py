"""Follow the drift of a new day's session without labels, on simulated motor imagery."""

import matplotlib.pyplot as plt
import numpy as np

import jaxsel

rng = np.random.default_rng(0)
channels = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
extractor = jaxsel.FeatureExtractor(
    {"kind": "band_power", "log": True}, rate=128, channels=channels
)


def simulate(n_trials: int, gain_at_c3: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a session's signals and labels. A hand weakens the 10 Hz rhythm opposite it."""
    hands = rng.permutation(np.tile(["left", "right"], n_trials // 2))
    strength = rng.lognormal(0, 0.2, (n_trials, 8, 1))
    strength[hands == "left", channels.index("C4")] *= 0.65
    strength[hands == "right", channels.index("C3")] *= 0.65
    rhythm = np.sin(2 * np.pi * (10 * np.arange(256) / 128 + rng.random((n_trials, 8, 1))))
    volts = 1e-5 * (strength * rhythm + rng.standard_normal((n_trials, 8, 256)))
    volts[:, channels.index("C3")] *= gain_at_c3
    return volts, hands


# Three days to train on. On the fourth the cap sits differently, and C3's signal doubles.
signals, labels = zip(*(simulate(40, gain) for gain in (1.0, 0.9, 1.1)), strict=True)
X, y = extractor.fit_transform(np.concatenate(signals)), np.concatenate(labels)
days = np.repeat([1, 2, 3], 40)
new_signals, new_y = simulate(80, gain_at_c3=2)
new_X = extractor.transform(new_signals)

figure, panels = plt.subplots(1, 2, figsize=(8, 3.6), sharey=True, layout="constrained")
accuracy = {}
for panel, align in zip(panels, (None, "session"), strict=True):
    selector = jaxsel.Selector(classifier="ridge", max_features=2, align=align)
    selector.fit(X, y, groups=days)
    accuracy[align] = selector.score(new_X, new_y)
    print(f"The new day with align={align!r}: {accuracy[align]:.1%}")

    decisions = selector.decision_function(new_X)
    for hand, marker in ("left", "o"), ("right", "^"):
        trials = np.flatnonzero(new_y == hand)
        panel.plot(trials + 1, decisions[trials], marker, label=f"{hand} hand")
    panel.axhline(0, color="k", linewidth=1)
    panel.set(title=f"align={align!r}: {accuracy[align]:.1%}", xlabel="Trial of the new day")
panels[0].set_ylabel("Decision (above 0 means right)")
panels[0].legend(loc="upper left", ncols=2)
figure.savefig("new_session.png")

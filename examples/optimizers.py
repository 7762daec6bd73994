"""Compare optimizers at one budget and on the same folds, on a simulated table."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxsel

# Simulate 200 trials of 100 features, of which only the first 8 differ between the classes.
rng = np.random.default_rng(0)
table = pd.DataFrame(rng.standard_normal((200, 100))).add_prefix("feature_")
table["label"] = rng.permutation(np.tile([0, 1], 100))
table.loc[table.label == 1, table.columns[:8]] += 1
table.to_csv("simulated.csv", index=False)

study = {
    "data": "simulated.csv",
    "optimizers": ["ga", "de", "random"],
    "classifiers": ["ridge"],
    "preset": "published",  # A random start. From the default's good one, all end alike.
    "criterion": "squared-error",
    "max_features": 8,
    "population": 20,
    "max_evaluations": 1000,
    "seeds": 2,
    "final": False,
}
sweep = jaxsel.run_sweep(study, "ranking", progress=False)
scores = 100 * sweep.results.groupby("optimizer")[["search_score", "held_out"]].mean()
scores = scores.loc[study["optimizers"]]
print(scores.round(1))

history = pd.read_csv(sweep.folder / "history.csv")
figure, (costs, folds) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
for name in study["optimizers"]:
    steps = history[history.optimizer == name]
    costs.plot(steps.evaluations, steps.best_cost, label=name)
    held_out = 100 * sweep.results.held_out[sweep.results.optimizer == name]
    folds.plot([name] * len(held_out), held_out, "o", alpha=0.4)
folds.plot(scores.index, scores.held_out, "k_", markersize=30)
costs.set(xlabel="Evaluations", ylabel="Lowest cost so far", title="The search")
costs.legend()
folds.set(xlim=(-0.5, 2.5), ylabel="Held-out accuracy (%)", title="Each fold, and the mean")
figure.savefig("optimizers.png")

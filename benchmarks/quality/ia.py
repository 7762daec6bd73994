"""Choose features for BCI Competition II, Ia, on its training file; then score its test set."""

from itertools import product

import numpy as np

import jaxsel
from benchmarks.real_data import RECIPES, prepared
from benchmarks.timing import markdown
from jaxsel import enable_compilation_cache
from jaxsel.data.features import BandPower, WindowMeans
from jaxsel.data.recipes.recipe import read_recipe

RECIPE = RECIPES / "bci2_ia_potentials.toml"
WINNER = 88.7
WINDOWS, CS = (3, 7, 14, 28), (0.01, 0.1)
BANDS = {
    "none": {},
    "4 to 45 Hz": {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 24), "gamma": (24, 45)},
}


def main() -> None:
    enable_compilation_cache()
    rows, candidates = [], []
    for count, (name, bands), C in product(WINDOWS, BANDS.items(), CS):
        features = [WindowMeans(count=count), *([BandPower(bands=bands)] if bands else [])]
        (train,) = prepared(RECIPE.stem, "bci2/*SCP1_TRAIN.ts", features=features)
        selector = jaxsel.Selector(classifier=jaxsel.classifiers.LinearSVM(C))
        score = jaxsel.evaluate(selector, train.X, train.y, seeds=(0, 1)).held_out.mean()
        rows.append([count, name, C, f"{score:.1%}"])
        candidates.append((score, features, selector))
    print(markdown([["Windows", "Band power", "C", "Nested, on the training file"], *rows]))
    _, features, selector = max(candidates, key=lambda each: each[0])
    if features != list(read_recipe(RECIPE).features):
        raise SystemExit(f"{RECIPE.name} does not hold the best of these.")

    (both,) = prepared(RECIPE.stem, "bci2/*SCP1_T*.ts")
    official = np.flatnonzero(~both.is_test), np.flatnonzero(both.is_test)
    found = jaxsel.evaluate(selector, both.X, both.y, cv=[official])
    print(
        f"\nOfficial test set: {found.held_out.item():.1%} with {found.supports.sum()} of "
        f"{both.X.shape[1]} features; all of them {found.baseline.item():.1%}; the winner {WINNER}%"
    )


if __name__ == "__main__":
    main()

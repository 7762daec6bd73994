"""The recipe `resting` on 30 children with ADHD and 30 controls, split and scored by person.

The default `Selector` stands beside all features, and beside scikit-learn's RFE, which keeps as
many features in each fold. Every scaler, search and classifier sees only that fold's training
people. A person gets the class that most of their windows get.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy.stats import binomtest
from sklearn.feature_selection import RFE
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import jaxsel
from benchmarks.quality.selection_peers import FOLDS, C, Labels, Mask, Table
from benchmarks.real_data import adhd
from benchmarks.timing import machine, markdown

OURS = "jaxsel"
_STEP = 4  # features that RFE drops at a time


def held_out(
    X: Table, y: Labels, people: Int[np.ndarray, " trials"], is_power: Mask
) -> pd.DataFrame:
    """Return a row for each method and window, from the fold that held its person out."""
    classes, parts = pd.Series(y).groupby(people).first(), []
    for _, tested in StratifiedKFold(FOLDS, shuffle=True, random_state=0).split(classes, classes):
        is_test = np.isin(people, classes.index[tested])
        train, test = np.flatnonzero(~is_test), np.flatnonzero(is_test)
        selector = jaxsel.Selector(random_state=0, balanced=False)  # like the peers
        selector.fit(X[train], y[train], people[train])
        found = {OURS: (selector.decision_function(X[test]), selector.n_selected_)}
        Z = StandardScaler().fit(X[train]).transform(X)
        rfe = RFE(LinearSVC(C=C), n_features_to_select=selector.n_selected_, step=_STEP)
        masks = {
            "RFE": rfe.fit(Z[train], y[train]).support_,
            "All features": np.ones_like(is_power),
            "Absolute band power alone": is_power,
        }
        for name, kept in masks.items():
            svm = LinearSVC(C=C).fit(Z[train][:, kept], y[train])
            found[name] = svm.decision_function(Z[test][:, kept]), kept.sum()
        windows = pd.DataFrame({"person": people[test], "true": y[test]})
        parts += [
            windows.assign(method=name, decision=decisions, kept=count)
            for name, (decisions, count) in found.items()
        ]
    return pd.concat(parts)


def is_right_by_person(windows: pd.DataFrame) -> Bool[np.ndarray, " people"]:
    """The summed decisions break a tie of the votes."""
    people = windows.assign(vote=np.sign(windows.decision)).groupby("person")
    votes: Float[np.ndarray, " people"] = people.vote.sum().to_numpy()
    predicted = np.where(votes == 0, people.decision.sum(), votes) > 0
    return predicted == people.true.first().to_numpy()


def table_of(windows: pd.DataFrame) -> str:
    ours = is_right_by_person(windows[windows.method == OURS])
    head = ["Features", "By person", "95% from", "95% to", "By window", "p against jaxsel"]
    rows = [["Method", *head]]
    for name, own in windows.groupby("method", sort=False):
        is_right = is_right_by_person(own)
        interval = binomtest(int(is_right.sum()), len(is_right)).proportion_ci()
        shares = is_right.mean(), *interval, np.mean((own.decision > 0) == own.true)
        # McNemar's exact test counts the people of whom only one method is right.
        n_apart = int(np.sum(is_right != ours))
        p = binomtest(int(np.sum(is_right & ~ours)), n_apart).pvalue if n_apart else 1
        kept = own.groupby("person").kept.first().mean()
        cells = [f"{100 * share:.1f}" for share in shares]
        rows.append([name, f"{kept:.0f}", *cells, "" if name == OURS else f"{p:.2f}"])
    return markdown(rows)


def main() -> None:
    jaxsel.enable_compilation_cache()
    subjects = adhd()
    X = np.vstack([each.X for each in subjects])
    y = np.hstack([each.y == "ADHD" for each in subjects]).astype(int)
    people = np.repeat(np.arange(len(subjects)), [len(each.X) for each in subjects])
    is_power = np.isin(subjects[0].bands, ["delta", "theta", "alpha", "beta", "gamma"])
    print(machine("jax", "scikit-learn", "mne-features"))
    print(f"{len(subjects)} people, {len(X):,} windows, {X.shape[1]} features, {FOLDS} folds\n")
    print(table_of(held_out(X, y, people, is_power)))


if __name__ == "__main__":
    main()

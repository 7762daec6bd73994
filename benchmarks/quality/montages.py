"""Held-out accuracy with 8 of 64 electrodes on six PhysioNet tasks, all with `csp-lda`.

Every method chooses on the training trials of the same repeated folds. Our second column's
settings were chosen on other contrasts, rest against imagery.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from pyriemann.channelselection import ElectrodeSelection
from pyriemann.estimation import Shrinkage
from sklearn.model_selection import RepeatedStratifiedKFold

import jaxsel
from benchmarks.real_data import physionet_subjects
from jaxsel.classifiers import CSPLDA

COUNT, REPEATS = 8, 10
MOTOR_STRIP = "C5", "C3", "C1", "Cz", "CPz", "C2", "C4", "C6"


def by_riemannian_distance(
    X: Float[np.ndarray, "trials channels channels"], y: Int[np.ndarray, " trials"]
) -> Bool[np.ndarray, " channels"]:
    """Shrunk first, since its distance is undefined after an average reference."""
    selection = ElectrodeSelection(COUNT).fit(Shrinkage(CSPLDA.regularization).transform(X), y)
    return np.isin(range(X.shape[1]), selection.subelec_)


def scores_of(
    X: Float[np.ndarray, "trials channels channels"],
    y: Int[np.ndarray, " trials"],
    names: list[str],
) -> pd.DataFrame:
    """A row per fold."""
    splits = list(RepeatedStratifiedKFold(n_repeats=REPEATS, random_state=0).split(X, y))
    selector = jaxsel.Selector(classifier="csp-lda", min_features=COUNT, max_features=COUNT)
    ours = jaxsel.evaluate(selector, X, y, cv=splits)
    smooth = selector.set_params(criterion="log-loss", cv="halves")
    strip = np.isin(names, MOTOR_STRIP)
    peers = np.hstack(
        [
            jaxsel.score_subsets(
                X,
                y,
                [by_riemannian_distance(X[train], y[train]), strip],
                classifier="csp-lda",
                cv=[(train, test)],
            )
            for train, test in splits
        ]
    )
    return pd.DataFrame(
        {
            "Defaults": ours.held_out[0],
            "Log loss, halves": jaxsel.evaluate(smooth, X, y, cv=splits).held_out[0],
            "All 64": ours.baseline[0],
            "ElectrodeSelection": peers[0],
            "Motor strip": peers[1],
        }
    )


def main() -> None:
    means = {}
    for task in ("left_right", "fists_feet"):
        for subject in physionet_subjects(task):
            X = 1e12 * subject.covariances[:, 0].astype(float)
            means[f"{subject.name} {task}"] = scores_of(
                X, subject.labels, subject.channel_names
            ).mean()
    table = pd.DataFrame(means).T
    ours, peers = table.iloc[:, :2], table.iloc[:, 2:]
    table.loc["Mean"] = table.mean()
    print("| Task |", " | ".join(table.columns), "|\n" + "|---" * 6 + "|")
    for name, row in table.iterrows():
        print(f"| {name} |", " | ".join(f"{score:.1%}" for score in row), "|")
    print("\nOur lead in points, with its standard error over the tasks:")
    for name, scores in ours.items():
        leads = 100 * peers.rsub(scores, axis=0)
        said = (f"{lead.mean():+.1f} ± {lead.sem():.1f} on {peer}" for peer, lead in leads.items())
        print(f"{name}: {', '.join(said)}")


if __name__ == "__main__":
    main()

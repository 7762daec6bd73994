"""Held-out accuracy with 8 of 22 electrodes, for one Graz subject at a time, beside pyRiemann.

A missed target fails.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy import ndarray as Array
from pyriemann.channelselection import ElectrodeSelection
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import jaxsel
from benchmarks.real_data import graz
from benchmarks.timing import markdown
from jaxsel import enable_compilation_cache

COUNT, REPEATS = 8, 4


def scores_of(X: Array, y: Array) -> dict[str, float]:
    enable_compilation_cache()
    splits = list(RepeatedStratifiedKFold(n_repeats=REPEATS, random_state=0).split(X, y))
    selector = jaxsel.Selector(classifier="tangent-ridge", min_features=COUNT, max_features=COUNT)
    ours = jaxsel.evaluate(selector, X, y, cv=splits)
    peer = make_pipeline(ElectrodeSelection(COUNT), TangentSpace(), LogisticRegression())
    return {
        "`tangent-ridge`": ours.held_out.mean(),
        "pyRiemann": cross_val_score(peer, X, y, cv=splits).mean(),
        "`tangent-ridge`, all 22": ours.baseline.mean(),
    }


def main() -> None:
    subjects = graz()
    found = Parallel(-1)(delayed(scores_of)(*each) for each in subjects.values())
    table = 100 * pd.DataFrame(found, list(subjects))
    lead = table.iloc[:, 0] - table.pyRiemann
    table.loc["Mean"] = table.mean()
    rows = [[name, *np.char.mod("%.1f", row)] for name, row in table.iterrows()]
    print(markdown([["Subject", *table.columns], *rows]))
    print(f"\nOur lead: {lead.mean():+.1f} ± {lead.sem():.1f}")
    if lead.mean() < 0:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()

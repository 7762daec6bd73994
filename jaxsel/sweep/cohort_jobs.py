"""One run of a cohort: a search on some subjects, and its scores on the others."""

import base64
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsel.evaluation.inputs import Trials
from jaxsel.evaluation.model_file import model_bytes
from jaxsel.evaluation.presets import classifier_of, criterion_of
from jaxsel.search.work import SearchRequest, Work
from jaxsel.selection.calibration import cohort_model
from jaxsel.selection.members import Member
from jaxsel.selection.pool import Pool
from jaxsel.selection.scoring import Test, held_out, score_subjects
from jaxsel.selection.search import choose_subset, plan_cohort
from jaxsel.selector import Selector
from jaxsel.sweep.jobs import Record, front_record, subset_record


class CohortJob(NamedTuple):
    given: Selector
    searched: Sequence[Member]
    scored: Sequence[Member]  # without any, the model is kept
    is_shuffled: bool  # then it needs no controls

    @property
    def selector(self) -> Selector:
        return Pool(self.given, self.searched).settings

    @property
    def training_trials(self) -> Trials:
        return Pool(self.given, self.searched).trials


def perform_cohort(job: CohortJob) -> Work[Record]:
    planned, outcomes = plan_cohort(pool := Pool(job.given, job.searched)), []
    for search in planned.searches:
        share = 1 / len(planned.searches)
        request = SearchRequest(search, planned.seed, planned.seconds_per_search, share)
        outcomes.append((yield request))
    selection = choose_subset(planned, outcomes)
    chosen = selection.chosen
    record = subset_record(pool.trials.classes, chosen.weights, chosen.params, chosen.history)
    if not job.scored:
        return record | {
            "front": front_record(chosen.front, criterion_of(pool.settings)),
            "n_components": None,
            "n_unconverged": chosen.n_unconverged + selection.model.n_unconverged,
            "model": base64.b64encode(model_bytes(cohort_model(pool, selection))).decode(),
        }
    if job.is_shuffled:
        accuracies, tests = held_out(selection.model, pool, job.scored), []
    else:
        tests = score_subjects(planned, selection, job.scored, classifier_of(job.given))
        accuracies = [test.scores["held_out"] for test in tests]
    scores = {"held_out": float(np.mean(accuracies))}
    return record | {"scores": scores, "tests": list(map(_test_record, tests))}


def _test_record(test: Test) -> Record:
    return {
        "place": {
            "tested": test.subject,
            "fold": test.fold,
            "split": zlib.crc32(np.sort(test.rows).astype("<i4").tobytes()),
            "n_train": test.n_train,
            "n_test": len(test.rows),
        },
        "scores": {name: np.asarray(value).tolist() for name, value in test.scores.items()},
        "controls": test.controls,
        "calibration": test.calibration,
    }

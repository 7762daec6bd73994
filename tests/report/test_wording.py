"""What the report calls the rows of a study: subjects, data sets or people."""

import dataclasses
import re

import pandas as pd
import pytest
from matplotlib.text import Text

import jaxsel
from benchmarks.speed.report import simulated_features, write_simulated
from jaxsel.report import answer, score_tables
from jaxsel.report.brain import is_of_eeg
from jaxsel.report.contents import contents
from jaxsel.stats import Undefined
from jaxsel.sweep.study import read_study


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wording")
    write_simulated(folder, ["wine", "colon"], simulated_features(3, 2), ["lade", "ga", "de"])
    return jaxsel.report.load(folder)


def of_study(results, names=None, **study):
    tables = {
        name: table.assign(subject=table.subject.replace(names or {}))
        for name, table in results.tables.items()
    }
    settings = {"study": read_study({"data": ["wine.csv", "colon.csv"]} | study).as_record()}
    return dataclasses.replace(results, settings=settings, tables=tables)


def with_tables(results, /, **tables):
    return dataclasses.replace(results, tables=results.tables | tables)


def shown(results):
    exhibits = [exhibit for exhibits in contents(results).values() for exhibit in exhibits]
    return [exhibit for exhibit in exhibits if exhibit.is_on_page(results)]


def words_of(results):
    words = [text for _, text in answer.selection_answer(results)]
    for exhibit in shown(results):
        try:
            made = exhibit.make(results)
        except Undefined:
            continue
        if isinstance(made, pd.DataFrame):
            words += made.columns.tolist()
        else:
            words += [made] if isinstance(made, str) else map(Text.get_text, made.findobj(Text))
        words += [exhibit.name, exhibit.caption]
    return " ".join(words)


def test_a_list_of_tables_is_called_data_sets(simulated):
    words = words_of(of_study(simulated))
    assert re.findall(r"(?i).{20}(?:subject|people).{20}", words) == []
    assert "or data set" not in words
    for said in ("the mean of 2 data sets", "Mean rank over 2 data sets", "Data set Method"):
        assert said in words


@pytest.mark.parametrize(
    "study",
    [
        {"data": "one.h5"},
        {"protocol": "leave-one-subject-out"},
        {"names": {"wine": "first/S1", "colon": "second/S1"}},
    ],
)
def test_people_are_still_called_subjects(simulated, study):
    assert "Subjects" in score_tables.methods(of_study(simulated, **study))


def test_a_users_own_name_is_not_reworded(simulated):
    results = of_study(simulated, {"wine": "subject 1"})
    assert re.match("Each data set .* in subject 1", answer.what_to_keep(results, "ga", ""))


def test_each_data_set_has_its_own_count_of_features(simulated):
    results = of_study(simulated)
    selected = results.tables["selected"]
    unlike = with_tables(
        results, selected=selected[(selected.subject == "wine") | (selected.band == "2Hz")]
    )
    assert re.search(r"\d of 6 in wine, \d of 3 in colon", answer.what_to_keep(unlike, "ga", ""))


@pytest.mark.parametrize(
    ("names", "is_eeg"), [("a0 a1 a2 a3 a4", False), ("C3 C4 age", True), ("C3_mu x y", True)]
)
def test_columns_that_are_named_like_electrodes_by_chance_are_no_eeg(simulated, names, is_eeg):
    features = pd.Series(names.split())
    selected = pd.DataFrame({"feature": features, "channel": features.str.removesuffix("_mu")})
    assert is_of_eeg(with_tables(of_study(simulated), selected=selected)) == is_eeg


def test_people_with_one_class_each_are_not_called_one_subject(simulated):
    tables = {name: table[table.subject == "wine"] for name, table in simulated.tables.items()}
    results = with_tables(simulated, **tables, people=pd.DataFrame({"person": list("abcdefgh")}))
    assert score_tables.methods(results).Subjects.tolist() == [8] * 3
    assert "subject" not in answer.tests_used(results) + answer.what_to_keep(results, "ga", "")

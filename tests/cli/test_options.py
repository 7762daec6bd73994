"""The commands' help, and the settings that `select` shares with a study."""

import re
import runpy
from dataclasses import dataclass

import pytest
import typer.main

from jaxsel.base.checks import InputError
from jaxsel.cli import app
from jaxsel.cli.declared import with_options
from jaxsel.cli.select import OPTIONS
from jaxsel.data.readers.options import Input
from jaxsel.selection.declarations import GROUPS, SEARCH, declarations, setting
from jaxsel.selection.settings import as_dict
from jaxsel.sweep.settings import TableSettings
from jaxsel.sweep.study import Study, read_study
from jaxsel.sweep.study_terms import STUDY_KEYS, in_study_terms
from tests.helpers import ROOT

COMMANDS = typer.main.get_command(app).commands
# Each option of `select` that a study has too, with its key and an equal value.
EQUAL = {
    "--by band": {"by": "band"},
    "--count 2-4,8": {"sizes": [2, 3, 4, 8]},
    "--keep C3 --keep C4": {"keep": ["C3", "C4"]},
    "--start Cz": {"start": "Cz"},
    "--tune C=0.1:10:log": {"tune": {"C": [0.1, 10, "log"]}},
    "--inner-cv 3": {"inner_cv": 3},
    "--inner-cv half": {"inner_cv": "half"},
    "--population 7": {"population": 7},
    "--max-evaluations 70": {"max_evaluations": 70},
    "--min-features 2": {"min_features": 2},
    "--max-features 9": {"max_features": 9},
    "--genome scaled": {"genome": "scaled"},
    "--criterion kappa": {"criterion": "kappa"},
    "--size-penalty 1": {"size_penalty": 1},
    "--max-generations 4": {"max_generations": 4},
    "--patience 2": {"patience": 2},
    "--target-score 0.9": {"target_score": 0.9},
    "--scaling range": {"scaling": "range"},
    "--impute": {"impute": True},
    "--preset published": {"preset": "published"},
    "--align session": {"align": "session"},
    "--error-weight 0.99": {"error_weight": 0.99},
    "--artifacts allow": {"artifacts": "allow"},
    "--balanced": {"balanced": True},
    "--no-balanced": {"balanced": False},
    "--subject A": {"subjects": "A"},
    "--protocol runs": {"protocol": "runs"},
    "--folds 3": {"folds": 3},
    "--cohort": {"protocol": "cohort"},
    "--cohort --subject-folds 2": {"protocol": "cohort", "subject_folds": 2},
    "--permutations 9": {"permutations": 9},
    "--ignore visits --ignore blocks": {"ignore": ["blocks", "visits"]},
    "--label y": {"input": {"label": "y"}},
    "--target y": {"input": {"target": "y"}},
    "--subject-column who": {"input": {"subject": "who"}},
    "--group-column run": {"input": {"group": "run"}},
    "--drop age": {"input": {"drop": ["age"]}},
    "--feature id": {"input": {"features": ["id"]}},
    "--sheet a": {"input": {"sheet": "a"}},
    "--encoding cp1252": {"input": {"encoding": "cp1252"}},
    "--decimal ,": {"input": {"decimal": ","}},
    "--by channel": {"by": "channel", "sizes": "auto"},
    "--optimizer de --set crossover=0.5": {"optimizers": {"name": "de", "crossover": 0.5}},
    "--set crossover=0.5": {"optimizers": {"name": "auto", "crossover": 0.5}},
    "--classifier ridge --with alpha=3": {"classifiers": {"name": "ridge", "alpha": 3}},
    "--C 0.5 --max-iter 9": {"classifiers": {"name": "linear-svm", "C": 0.5, "max_iter": 9}},
    "--seeds 3": {"seeds": 3},
}


def options_of(command):
    return [each for each in COMMANDS[command].params if each.param_type_name == "option"]


@pytest.fixture
def job_of(cli, monkeypatch):
    """Return what `select` makes of its options, without running it."""
    jobs = []
    monkeypatch.setattr("jaxsel.sweep.select.run_select", lambda job, *_: jobs.append(job))

    def parse(options):
        status, _, errors = cli("select", "t.csv", "-o", "out", *options.split())
        assert status == 0, errors
        return jobs.pop()

    return parse


def meaning_of_job(job):
    reading = job.reading or Input()
    return job.setup.identity, job.protocol, job.seeds, job.subjects, job.permutations, reading


def meaning_of_study(study):
    (setup,) = study.setups()
    protocol = study.checked_protocol()
    return setup.identity, protocol, study.seeds, study.subjects, study.permutations, study.input


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_has_help(command):
    for parameter in COMMANDS[command].params:
        assert (parameter.help or "").endswith("."), parameter.name


def test_every_option_of_select_has_a_group_and_the_first_group_is_short():
    groups = [option.rich_help_panel for option in options_of("select")]
    assert set(groups) == set(GROUPS)
    assert groups.count(GROUPS[0]) <= 8


def test_the_help_of_select_begins_with_the_readmes_options(cli):
    panels = re.split(r"^\S+ (\w[\w ]*) \S+$", cli("select", "--help")[1], flags=re.MULTILINE)
    text_of = dict(zip(panels[1::2], panels[2::2], strict=True))
    assert list(text_of) == ["Arguments", *GROUPS]
    for option in "--output", "--cohort", "--by", "--count", "--classifier":
        assert f" {option} " in text_of[GROUPS[0]]


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_no_option_shows_a_type_of_python(cli, command):
    options = cli(*command, "--help")[1].partition(" Options ")[2]
    assert "--help" in options
    assert not re.findall(r"<[a-z]+[^>]*>|BOOLEAN|INTEGER|TEXT", options)


def test_a_study_and_select_have_the_same_defaults(job_of):
    assert meaning_of_job(job_of("")) == meaning_of_study(read_study({"data": "t.csv"}))


@pytest.mark.parametrize("options", EQUAL)
def test_a_study_and_the_equal_select_give_the_same_setup(job_of, options):
    meaning = meaning_of_job(job_of(options))
    assert meaning == meaning_of_study(read_study({"data": "t.csv"} | EQUAL[options]))
    assert meaning != meaning_of_job(job_of(""))


def test_those_comparisons_cover_every_shared_setting():
    assert STUDY_KEYS.keys() <= set(" ".join(EQUAL).split())


def test_the_options_that_no_study_has_reach_the_job(job_of):
    job = job_of("--shared --max-seconds 2 --group-by-run --group-by-session --seed 4 --seeds 2")
    assert job.is_shared
    assert job.protocol.groups_by_run
    assert job.protocol.groups_by_session
    assert job.seeds == [4, 5]
    assert as_dict(job.setup.settings).items() >= {("max_seconds", 2), ("random_state", 4)}
    assert job_of("--cohort --C 1").setup.labels["classifier"] == "linear-svm"
    assert not {"max_seconds", "group_by_run", "group_by_session"} & Study.model_fields.keys()


@pytest.mark.parametrize(
    "declared",
    [each for each in OPTIONS.values() if each.at_least is not None and each.option in STUDY_KEYS],
    ids=lambda each: each.name,
)
def test_a_bound_holds_for_the_option_and_for_the_key(declared, refused, simulated_store, tmp_path):
    too_low = declared.at_least - 1
    line = refused("select", simulated_store, "-o", tmp_path / "out", declared.option, too_low)
    assert declared.option in line
    with pytest.raises(InputError, match=f"^{declared.name}: .* {declared.at_least}, got"):
        read_study({"data": "t.csv", declared.name: too_low})


def test_one_declaration_makes_an_option():
    @dataclass
    class More:
        n_restarts: int = setting(3, SEARCH, "Start again this often.", at_least=1)

    @with_options(declarations(More).values())
    def command(**options):
        return options

    own = typer.Typer(add_completion=False)
    own.command()(command)
    assert own([], standalone_mode=False) == {"n_restarts": 3}
    assert own(["--n-restarts", "5"], standalone_mode=False) == {"n_restarts": 5}


def test_the_options_for_tables_have_the_types_and_defaults_of_a_studys_input():
    for name, declared in declarations(TableSettings).items():
        key = Input.model_fields[name]
        assert (declared.type, declared.default) == (key.annotation, key.default)


def test_a_study_is_told_its_own_keys():
    said = "give --count or --subject-column, --subject, --protocol k-fold or --ignore copies"
    assert in_study_terms(said) == (
        'give `sizes` or `input.subject`, `subjects`, `protocol = "k-fold"` or '
        '`ignore = ["copies"]`'
    )


def test_the_manual_lists_every_option():
    pytest.importorskip("mkdocs")
    page = runpy.run_path(ROOT / "docs" / "theme" / "commands.py")["command_reference"]()
    sections = dict(re.findall(r"^## jaxsel (\w+)\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.S))
    assert sections.keys() == COMMANDS.keys()
    for command, section in sections.items():
        for option in options_of(command):
            assert re.search(f"`{option.opts[0]}\\b.*{re.escape(option.help)}", section)
    assert re.search(r"^\| `--count .* \| `sizes` \|$", page, re.MULTILINE)

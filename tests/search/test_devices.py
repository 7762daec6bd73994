"""What can be shown about a GPU without one."""

import itertools
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from jaxsel import Selector, classifiers, optimizers
from jaxsel.bench import device_check, widths
from jaxsel.electrodes.basis import bases_of
from jaxsel.electrodes.cost import MontageObjective, SharedCosts
from jaxsel.electrodes.features import FAMILIES
from jaxsel.electrodes.selection import _empty_memo, _plan
from jaxsel.runtime import programs
from jaxsel.runtime.device_batch import Layout
from jaxsel.search import criteria, functions, loop
from jaxsel.search.stopping import Budget, make_limits
from jaxsel.selection.designs.cohort.layout import lay_out_cohort
from jaxsel.selection.designs.shared import lay_out_shared
from jaxsel.selection.layout import RunMaker, trials_for
from jaxsel.selection.members import SubjectFolds
from jaxsel.selection.method import perform
from jaxsel.selection.runs import Batch, Runs
from jaxsel.selection.searches.base import ExecutionOptions
from jaxsel.transforms.artifact_regression import Suspects
from tests import banks
from tests.helpers import covariances, planted, search_for
from tests.selection.helpers import COHORTS

MODELS = [*classifiers.BY_NAME.items(), ("hinge", classifiers.LinearSVM(loss="hinge"))]
MODELS += [("ridge", classifiers.Ridge())] * (len(optimizers.BY_NAME) - len(MODELS) - 1)
MODELS += [("csp-lda of three classes", classifiers.CSPLDA())]


def for_cuda(search, memo=None, platform="cuda"):
    leaves, structure = jax.tree.flatten((search, memo))

    def whole_search(*leaves):
        search, memo = jax.tree.unflatten(structure, leaves)
        return jax.tree.leaves(loop.advance(search, loop.start(search, 0, memo), 9, 64, True))

    if platform == "cpu":
        return jax.jit(whole_search).lower(*leaves).as_text()
    return jax.export.export(jax.jit(whole_search), platforms=[platform])(*leaves).mlir_module()


def programs_for_cuda(batch, monkeypatch):
    """The text of each program that a batch calls, by its name."""
    texts, call = {}, programs.call

    def lowered(function, *arguments, static, name, **options):
        leaves, structure = jax.tree.flatten(arguments)
        program = programs.jitted(function, name, static)
        flat = jax.jit(
            lambda *leaves: jax.tree.leaves(program(*jax.tree.unflatten(structure, leaves)))
        )
        texts[name] = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
        return call(function, *arguments, static=static, name=name, **options)

    monkeypatch.setattr(programs, "call", lowered)
    perform(batch, ExecutionOptions(Layout(2))).or_raise()
    return texts


def check_needs_no_host(text):
    assert not re.search(r"callback\b.*\(|lapack_|infeed|outfeed", text)
    assert not re.search(r"stablehlo.dot_general(?!.*HIGHEST)", text)


def check_is_fit_for_a_gpu(text):
    assert "stablehlo.while" in text
    assert "f64" not in text
    check_needs_no_host(text)


@pytest.mark.parametrize(
    ("optimizer", "model", "criterion"),
    [
        pytest.param(optimizer, model, criterion, id=f"{optimizer}, {name}")
        for optimizer, (name, model), criterion in zip(
            itertools.cycle(optimizers.BY_NAME), MODELS, itertools.cycle(criteria.OF_CLASSES)
        )
    ],
)
def test_every_optimizer_classifier_and_criterion_lowers_for_cuda(optimizer, model, criterion):
    assert len(MODELS) >= len(optimizers.BY_NAME)
    X, y = planted(n_trials=48, n_features=6)
    if model.takes == "covariances":
        X, y = covariances(n_classes=3 if model is MODELS[-1][1] else 2)
    selector = Selector(optimizer, model, population=8, cv=2, criterion=criterion, sizes=[2])
    if model.takes in ("bank", "flicker"):
        recipe = banks.RECIPE if model.takes == "bank" else banks.FLICKER_RECIPE
        X, selector.preset = banks.subject(None, recipe).bank, "published"
    check_is_fit_for_a_gpu(for_cuda(search_for(selector, X, y)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "classifier", "expected"),
    [
        ("subject", "linear-svm", {"forward_selection", "fit", "test", "correct"}),
        ("shared", "ridge", {"forward_selection", "fit", "test"}),
        ("cohort", "linear-svm", {"eliminate", "fit_cohort", "test", "test_at_once"}),
        ("cohort", "tangent-ridge", {"eliminate", "fit_cohort", "test", "test_at_once"}),
    ],
)
def test_all_programs_of_a_batch_lower_for_cuda(kind, classifier, expected, monkeypatch):
    selector = Selector(classifier=classifier, population=8, max_features=3, max_evaluations=16)
    X, y, owners = COHORTS[classifier]()
    subjects = {
        name: trials_for(selector, X[owners == name], y[owners == name])
        for name in np.unique(owners)
    }
    halves, features = np.split(np.arange(24), 2), np.arange(X.shape[1])
    suspects = Suspects(features < 3, features[None, :3], features[None, 3:], features[:3])
    folds = SubjectFolds.of([subjects["s0"].take(np.arange(24))] * 8, [[halves]] * 8)
    if kind == "subject":
        task, run, _ = RunMaker(selector, subjects["s0"], suspects).lay_out(0, halves)
    else:
        lay_out = lay_out_shared if kind == "shared" else lay_out_cohort
        task, run, _ = lay_out(selector, subjects, folds, 0, np.split(np.arange(8), [6]), suspects)
    batch = Batch(task, list(subjects.values()), Runs.stacked([run]), list(subjects))
    texts = programs_for_cuda(batch, monkeypatch)
    assert texts.keys() >= expected | {"start", "advance", "decode"}
    check_is_fit_for_a_gpu(texts["advance"])
    for text in texts.values():
        check_needs_no_host(text)


def test_swap_lowers_for_cuda(monkeypatch):
    selector = Selector("swap", "ridge", max_features=3)
    trials = trials_for(selector, *planted(n_trials=48, n_features=6))
    batch = RunMaker(selector, trials).lay_out(0).alone(trials)
    check_is_fit_for_a_gpu(programs_for_cuda(batch, monkeypatch)["descend"])


def test_the_other_objectives_lower_for_cuda():
    basis = bases_of(np.random.default_rng(0).standard_normal((2, 4, 256)), 128)
    references = [np.ones((2, 4, 36 + basis.wavelets.shape[-1]), np.float32)]
    study = SharedCosts(basis, np.ones((1, 4, 4), np.float32), references, (FAMILIES,))
    plan = _plan("", optimizers.ABCASF(), 2, 4, 8, None)
    objective = MontageObjective(study, np.int32(0), 2, 4)
    search = loop.Evolution(plan.optimizer, plan.genome, objective, plan.limits, 8)
    check_is_fit_for_a_gpu(for_cuda(search, _empty_memo([plan], 4, 1, 1)))

    box, de = functions._checked_box([0, 0], 1), optimizers.DE()
    cost = functions._FunctionObjective(jax.tree_util.Partial(jax.numpy.sum))
    check_is_fit_for_a_gpu(
        for_cuda(loop.Evolution(de, box, cost, make_limits(Budget(), de, box, 8, 99), 8))
    )


def test_the_slow_path_would_be_caught():
    selector = Selector("random", DummyClassifier(), population=2, cv=2)
    search = search_for(selector, *planted())
    with pytest.raises(AssertionError, match="callback"):
        check_is_fit_for_a_gpu(for_cuda(search, platform="cpu"))


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
@pytest.mark.parametrize("command", ["select", "sweep", "electrodes", "bench"])
def test_a_missing_gpu_is_an_error(refused, simulated_store, tmp_path, command):
    (tmp_path / "study.toml").write_text(f"data = '{simulated_store}'")
    inputs = {
        "select": [simulated_store],
        "sweep": [tmp_path / "study.toml"],
        "electrodes": [simulated_store, "--count", 2],
        "bench": ["--check"],
    }
    arguments = command, *inputs[command], "-o", tmp_path / "out"
    assert "JAX finds no GPU" in refused(*arguments, "--device", "gpu")
    assert "unknown device 'tpu'" in refused(*arguments, "--device", "tpu")


@pytest.mark.slow
def test_bench_checks_the_device_and_can_fail(cli, monkeypatch):
    options = "bench", "--check", "--device", "cpu", "--classifier", "knn", "--classifier", "pnn"
    status, output, _ = cli(*options)
    assert (status, output.count("agrees")) == (0, 2)
    assert "reference is this device: pnn" in output
    monkeypatch.setitem(device_check.REFERENCES, "knn", DummyClassifier())
    status, _, errors = cli(*options)
    assert (status, errors) == (1, "jaxsel: cpu differs from the CPU reference in knn\n")


@pytest.mark.slow
def test_bench_prints_a_table_beside_the_cpu(cli, monkeypatch):
    monkeypatch.setattr(widths, "MANY", widths.FEW)
    status, output, _ = cli("bench", "--beside-cpu", "--classifier", "knn", "--width", 1)
    assert (status, output.count("agrees")) == (0, 2)
    shape, width, *numbers = output.splitlines()[-1].strip("| ").split(" | ")
    own, on_cpu, ratio = (float(each.replace(",", "")) for each in numbers)
    assert (shape, width, ratio) == ("36 x 192", "1", pytest.approx(own / on_cpu, abs=0.06))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_programs_are_dropped_before_the_mappings_run_out():
    """In a process of its own, since the other tests need their programs."""
    script = """
import jax, numpy as np, jaxsel
from jaxsel.runtime import programs

def mappings_after(n_features):
    programs._next_look = 0
    jaxsel.score_subsets(np.eye(10, n_features), np.arange(10) % 2, np.ones(n_features))
    return programs._MAPPINGS.read_text().count("\\n")

one, two = mappings_after(3), mappings_after(4)
programs._USABLE_SHARE = one / int(programs._LIMIT.read_text())
print(one, two, mappings_after(3))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    one, two, after = map(int, printed.split())
    assert after < (one + two) / 2 < two

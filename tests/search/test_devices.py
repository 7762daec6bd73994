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
from jaxsel.electrodes.cost import MontageObjective, Study
from jaxsel.electrodes.features import FAMILIES
from jaxsel.electrodes.selection import _empty_memo, _plan
from jaxsel.search import criteria, functions, loop
from jaxsel.search.lanes import Lanes
from jaxsel.search.stopping import Budget, make_limits
from jaxsel.selection import stages
from jaxsel.selection.cohort.members import Member
from jaxsel.selection.plan import plan_search
from jaxsel.selection.runs import CohortRun, trials_for
from tests.helpers import covariances, planted
from tests.selection.helpers import COHORTS

MODELS = [*classifiers.BY_NAME.items(), ("hinge", classifiers.LinearSVM(loss="hinge"))]
MODELS += [("csp-lda of three classes", classifiers.CSPLDA())]


def for_cuda(search, memo=None, lanes=None, platform="cuda"):
    if lanes:
        search = lanes.stacked([search], shares_scalars=True)
    seeds = np.zeros(lanes.width if lanes else 1, np.uint32)
    leaves, structure = jax.tree.flatten((search, seeds, memo))

    def whole_search(*leaves):
        search, seeds, memo = jax.tree.unflatten(structure, leaves)
        return jax.tree.leaves(
            loop.advance(search, loop.start(search, seeds, memo, lanes), 9, lanes)
        )

    if platform == "cpu":
        return jax.jit(whole_search).lower(*leaves).as_text()
    return jax.export.export(jax.jit(whole_search), platforms=[platform])(*leaves).mlir_module()


def check_is_fit_for_a_gpu(text):
    assert "stablehlo.while" in text
    assert not re.search(r"f64|callback\b.*\(|lapack_|infeed|outfeed", text)
    assert not re.search(r"stablehlo.dot_general(?!.*HIGHEST)", text)


@pytest.mark.parametrize(
    ("optimizer", "model", "criterion"),
    [
        pytest.param(optimizer, model, criterion, id=f"{optimizer}, {name}")
        for optimizer, (name, model), criterion in zip(
            itertools.cycle(optimizers.BY_NAME), MODELS, itertools.cycle(criteria.BY_NAME)
        )
    ],
)
def test_every_optimizer_classifier_and_criterion_lowers_for_cuda(optimizer, model, criterion):
    assert len(MODELS) >= len(optimizers.BY_NAME)
    X, y = planted(n_trials=48, n_features=6)
    if model.takes_covariances:
        X, y = covariances(n_classes=3 if model is MODELS[-1][1] else 2)
    selector = Selector(optimizer, model, population=8, cv=2, criterion=criterion, sizes=[2])
    trials = trials_for(selector, X, y, None)
    others = [trials] * (optimizer == "de")  # The objective of a shared montage.
    search = plan_search(selector, trials, *others).stages[0].search
    check_is_fit_for_a_gpu(for_cuda(search, lanes=Lanes(2) if optimizer == "lade" else None))


@pytest.mark.parametrize("classifier", ["ridge", "tangent-ridge"])
def test_a_cohorts_search_lowers_for_cuda(classifier):
    selector = Selector(classifier=classifier, population=8, max_features=3)
    X, y, subjects = COHORTS[classifier]()
    trials = trials_for(selector, X, y, None)
    members = [Member(name, trials.take(subjects == name), []) for name in np.unique(subjects)]
    ((search, *_),) = stages.plan([CohortRun(selector, members)])[0].searches
    check_is_fit_for_a_gpu(for_cuda(search))


def test_the_other_objectives_lower_for_cuda():
    basis = bases_of(np.random.default_rng(0).standard_normal((2, 4, 256)), 128)
    references = [np.ones((2, 4, 36 + basis.wavelets.shape[-1]), np.float32)]
    study = Study(basis, np.ones((1, 4, 4), np.float32), references, (FAMILIES,))
    plan = _plan("", optimizers.ABCASF(), 2, 4, 8, None)
    objective = MontageObjective(study, np.int32(0), 2, 4)
    search = loop.Search(plan.optimizer, plan.genome, objective, plan.limits, 8)
    check_is_fit_for_a_gpu(for_cuda(search, _empty_memo([plan], 4, 1, 1)))

    box, de = functions._checked_box([0, 0], 1), optimizers.DE()
    cost = functions._FunctionObjective(jax.tree_util.Partial(jax.numpy.sum))
    check_is_fit_for_a_gpu(
        for_cuda(loop.Search(de, box, cost, make_limits(Budget(), de, box, 8, 99), 8))
    )


def test_the_slow_path_would_be_caught():
    selector = Selector("random", DummyClassifier(), population=2, cv=2)
    search = plan_search(selector, trials_for(selector, *planted(), None)).stages[0].search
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
from jaxsel.search import programs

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

"""The reference lists every public name with its arguments, and its examples run."""

import dataclasses
import doctest
import inspect
import pkgutil
import re
from importlib.util import find_spec

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxsel
from jaxsel.search.choices import chosen_classifier
from jaxsel.selection.searches import search_of
from tests.helpers import ROOT

PAGES = "\n".join(page.read_text() for page in sorted((ROOT / "docs" / "reference").glob("*.md")))
ENTRIES = dict(re.findall(r"^::: (\S+)\n((?:    .*\n)*)", PAGES, re.MULTILINE))
MEMBERS = [
    f"{name}.{member}"
    for name, options in ENTRIES.items()
    for listed in re.findall(r"members: \[(.*)\]", options)
    for member in listed.split(", ")
]
# What a saved model needs for itself.
INNER_FIELDS = {"predictor", "fingerprints", "prior", "log_variances", "bank", "levels"}


def public_names(module):
    for name in module.__all__:
        if inspect.ismodule(member := getattr(module, name)):
            yield from public_names(member)
        else:
            yield f"{module.__name__}.{name}"


PUBLIC = list(public_names(jaxsel))
RETURNED = [
    name
    for name in ENTRIES
    if name == "jaxsel.report.Results"
    or (name not in PUBLIC and inspect.isclass(pkgutil.resolve_name(name)))
]


def own_docstring(name):
    return inspect.cleandoc(pkgutil.resolve_name(name).__doc__ or "")


def described(name, section):
    found = re.search(rf"^{section}:\n((?:    .*\n?)*)", own_docstring(name), re.MULTILINE)
    return re.findall(r"^    (\w+): \S", found[1], re.MULTILINE) if found else []


def examples_of(name):
    return doctest.DocTestParser().get_doctest(own_docstring(name), {}, name, None, 0)


def test_every_public_name_is_in_the_reference():
    assert {"jaxsel.Selector", "jaxsel.report.figures.gain"} <= set(PUBLIC)
    assert not set(PUBLIC) - set(ENTRIES)


def test_so_is_every_class_of_ours_that_a_public_function_returns():
    functions = filter(inspect.isfunction, map(pkgutil.resolve_name, PUBLIC))
    kinds = {inspect.signature(function).return_annotation for function in functions}
    ours = {kind for kind in kinds if getattr(kind, "__module__", "").startswith("jaxsel.")}
    assert ours
    assert not ours - set(map(pkgutil.resolve_name, RETURNED))


@pytest.mark.parametrize("name", [name for name in PUBLIC + MEMBERS if name not in RETURNED])
def test_every_argument_is_described_in_order(name):
    target = pkgutil.resolve_name(name)
    has_arguments = callable(target) and target not in (jaxsel.InputError, jaxsel.stats.Undefined)
    arguments = inspect.signature(target).parameters if has_arguments else ()
    assert own_docstring(name)
    if target is jaxsel.RegressionSelector:  # It refers to `Selector` for the others.
        shared = set(described("jaxsel.Selector", "Args")) - set(described(name, "Args"))
        arguments = [each for each in arguments if each not in shared]
    assert described(name, "Args") == [each for each in arguments if each != "self"]


@pytest.mark.parametrize("name", RETURNED)
def test_every_field_of_a_result_is_described(name):
    kind = pkgutil.resolve_name(name)
    is_dataclass = dataclasses.is_dataclass(kind)
    fields = dataclasses.fields(kind) if is_dataclass else ()
    names = [each.name for each in fields] or getattr(kind, "_fields", kind.__annotations__)
    found = set(described(name, "Attributes"))
    if name.endswith("RegressionEvaluation"):  # It refers to `Evaluation` for the others.
        found |= set(described("jaxsel.evaluation.scores.Evaluation", "Attributes")) & set(names)
    inner = INNER_FIELDS if name.endswith("TrainedModel") else set()
    assert found == {each for each in names if each[0] != "_"} - inner


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_with_output(name):
    examples = examples_of(name).examples
    assert any(example.want for example in examples)
    assert not any(example.options.get(doctest.SKIP) for example in examples)


def run_examples(name):
    """Return the names that they define."""
    test, said = examples_of(name), []
    test.globs["__name__"] = "__main__"
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
    assert not runner.run(test, out=said.append, clear_globs=False).failed, "".join(said)
    return test.globs


@pytest.fixture(scope="module")
def report_folder(tmp_path_factory):
    """The files that the example of `jaxsel.report` writes, and those of its parts read."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("examples"))
        run_examples("jaxsel.report")
    return folder


@pytest.fixture
def same_cache_afterwards():
    before = jax.config.jax_compilation_cache_dir
    yield
    if jax.config.jax_compilation_cache_dir != before:
        jax.config.update("jax_compilation_cache_dir", before)
        compilation_cache.reset_cache()


def with_marks(name):
    is_quick = name.split(".")[1] in ("classifiers", "optimizers", "stats")
    return pytest.param(name, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize("name", [with_marks(name) for name in PUBLIC])
def test_the_example_runs(name, request, tmp_path, monkeypatch, same_cache_afterwards):
    if name.endswith("Evosax") and not find_spec("evosax"):
        pytest.skip("needs evosax")
    # A command in an example then finds the programs that this process compiled.
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", str(jax.device_count("cpu")))
    is_report = name.startswith("jaxsel.report.")
    monkeypatch.chdir(request.getfixturevalue("report_folder") if is_report else tmp_path)
    # Some examples only build a selector, whose settings nothing checks until `fit`.
    if selector := run_examples(name).get("selector"):
        classifier = chosen_classifier(selector.as_settings().classifier)
        assert set(selector.tune or ()) <= set(classifier.tunable)
        if classifier.takes not in ("bank", "flicker"):  # Those need a bank's cells first.
            classifier.trainer([0, 1])
        search_of(selector.as_settings())

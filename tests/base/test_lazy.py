import re
import subprocess
import sys

from jaxsel.base.lazy import sklearn
from tests.helpers import ROOT


def test_nothing_is_imported_before_its_first_use():
    code = (
        "import sys, jaxsel; from jaxsel.base.lazy import sklearn; jaxsel.InputError; "
        "print({'jax', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_each_module_of_scikit_learn_that_the_package_names_is_listed():
    sources = [file.read_text(encoding="utf-8") for file in (ROOT / "jaxsel").rglob("*.py")]
    users = [source for source in sources if "lazy import sklearn" in source]
    named = set(re.findall(r"(?<!from )\bsklearn\.([a-z_]+)\.", "".join(users)))
    assert "base" in named
    assert [name for name in named if not hasattr(sklearn, name)] == []

"""Imports run one way, as docs/extending.md lists them."""

import ast

from tests.helpers import ROOT

LEVELS = (
    ("cli",),
    ("report", "sweep"),
    ("selection",),
    ("stats", "selector", "baselines", "evaluation", "electrodes"),
    ("search",),
    ("optimizers", "classifiers", "data"),
)
LEVEL_OF = {name: level for level, names in enumerate(LEVELS) for name in names}


def imports():
    """Pairs of one of our packages and a module that it imports."""
    for path in (ROOT / "jaxsel").rglob("*.py"):
        package = path.relative_to(ROOT / "jaxsel").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((package, (stem + each.name).split(".")) for each in node.names)


def test_imports_run_one_way():
    for package, (root, *rest) in imports():
        other = rest[0] if root == "jaxsel" and rest else package
        if package in LEVEL_OF and other in LEVEL_OF:
            assert LEVEL_OF[other] >= LEVEL_OF[package], (package, other)
        assert package not in ("optimizers", "classifiers") or other == package, (package, other)
        assert root != "mne" or package in ("data", "report"), package
        assert root != "jax" or package != "data"

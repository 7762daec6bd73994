"""Rerun a published study. One that selects features goes on where it was stopped."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.studies import with_labels, without_labels
from jaxsel import enable_compilation_cache


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.studies", description=__doc__)
    parser.add_argument("study", choices=[*with_labels.STUDIES, "abc-asf"])
    parser.add_argument("--budget", choices=["quick", "reduced", "paper"], default="reduced")
    parser.add_argument("--files", nargs="+", type=Path, default=[], help="your own recordings")
    parser.add_argument("--recipe", type=Path, help="the recipe for them")
    parser.add_argument("-o", "--output", type=Path, default=Path("studies"))
    given = parser.parse_args(arguments)
    enable_compilation_cache()
    rest = given.budget, given.output / given.study, given.files, given.recipe
    try:
        if given.study in with_labels.STUDIES:
            with_labels.run(with_labels.STUDIES[given.study], *rest)
        else:
            without_labels.run(*rest)
    except (ValueError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()

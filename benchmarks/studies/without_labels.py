"""The ABC-ASF study, which chooses electrodes."""

import tomllib
from contextlib import nullcontext
from pathlib import Path

import pandas as pd

import jaxsel
from benchmarks.real_data import recordings
from benchmarks.studies.with_labels import HERE
from benchmarks.timing import markdown
from jaxsel.cli import app
from jaxsel.report.montage_tables import optimizer_pairs

_N_SUBJECTS = 5
_QUICK = {"count": "4", "optimizer": ["abc-asf"], "set": [], "seeds": 2, "max-evaluations": 100}


def run(budget: str, folder: Path, files: list[Path], recipe: Path | None) -> None:
    """The paper's budget is small enough to need no reduced form."""
    parts = tomllib.loads((HERE / "abc_asf.toml").read_text())
    if budget == "quick":
        parts = {"published": parts["published"] | _QUICK}
    elif files:
        del parts["movement"]
    for name, options in parts.items():
        pattern = options.pop("files", "emotiv/*/*.zip")
        if own := recipe or ("recipe" in options and HERE / options["recipe"]):
            options["recipe"] = own
        flags = [
            f"--{option}={value}"
            for option, values in options.items()
            for value in (values if isinstance(values, list) else [values])
        ]
        with nullcontext(files) if files else recordings(pattern, _N_SUBJECTS) as found:
            paths = map(str, found[: 1 if budget == "quick" else None])
            app(["electrodes", *paths, *flags, f"-o{folder / name}"], standalone_mode=False)
        results = jaxsel.report.load(folder / name)
        jaxsel.report.export(results, folder / name / "paper")
        text = _families(results.runs) if name == "families" else _costs(results)
        (folder / name / "claims.md").write_text(text + "\n")
        print(f"\n{text}\n", flush=True)


def _costs(results: jaxsel.report.Results) -> str:
    """Mean costs. A star marks one that differs from the first optimizer's, after Holm."""
    means = results.runs.pivot_table("cost", "count", "optimizer", sort=False)
    differing = set()
    if means.shape[1] > 1:
        tests = optimizer_pairs(results)
        differing = set(map(tuple, tests[tests["p, Holm"] < 0.05][["Count", "Against"]].values))
    rows = [
        [
            int(count),
            *(
                f"{cost:.1f}" + ("*" if (count, name) in differing else "")
                for name, cost in row.items()
            ),
        ]
        for count, row in means.iterrows()
    ]
    return markdown([["Electrodes", *means.columns], *rows])


def _families(runs: pd.DataFrame) -> str:
    rows = [
        [features, f"{own.cost.mean():.1f}", own.electrodes[own.cost.idxmin()]]
        for features, own in runs.groupby("features", sort=False)
    ]
    return markdown([["Features", "Mean cost", "Best montage"], *rows])

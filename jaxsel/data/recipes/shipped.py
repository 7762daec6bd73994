"""The recipes that come with jaxsel."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
# A wheel has them inside the package, and a checkout beside it.
_FOLDERS = _PACKAGE / "recipes", _PACKAGE.parent / "data_prep"


def shipped_recipes() -> dict[str, Path]:
    folder = next(filter(Path.is_dir, _FOLDERS), _FOLDERS[0])
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def title_of(recipe: Path) -> str:
    return recipe.read_text("utf-8").partition("\n")[0].removeprefix("# ")

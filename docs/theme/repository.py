"""A MkDocs hook that makes pages which were written for the repository work in the site too.

README.md becomes the home page, and CHANGELOG.md a page of its own. Any other link that leaves
docs/ leads to a page that shows the file or lists the folder. A link to nothing is left as it is,
so that a strict build reports it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

_PAGES_AT_ROOT = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
_SHOWN = "repository"
_FENCE = r"^(?P<fence>`{3,}).*?^(?P=fence)$"
_LINK = re.compile(rf"{_FENCE}|\]\((?P<path>[^):#\s]+)(?=[#)])", re.MULTILINE | re.DOTALL)
_SCRIPT = re.compile(r"^\[The script\]\(\.\./(examples/\w+\.py)\)$", re.MULTILINE)
_TABLE_ROW = re.compile(r"^\|.*", re.MULTILINE)
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml"}
_UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the root's pages, and a page for everything outside docs/ that a link leads to."""
    root = _root(config)
    for name, uri in _PAGES_AT_ROOT.items():
        files.append(File.generated(config, uri, content=(root / name).read_text("utf-8")))
    wanted = [
        _target(file.src_uri, link["path"])
        for file in files.documentation_pages()
        for link in _LINK.finditer(_with_scripts(file.content_string, root))
        if link["path"]
    ]
    while wanted:
        name = wanted.pop()
        path, uri = root / name, _uri(name)
        if uri.startswith(f"{_SHOWN}/") and path.exists() and uri not in files.src_uris:
            wanted += [f"{name}/{each}" for each in _entries(path)]
            content, hidden = _page_of(path, name), InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, uri, content=content, inclusion=hidden))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Show the gallery's scripts, and turn the repository's links into the site's."""
    here = page.file.src_uri

    def relinked(link: re.Match[str]) -> str:
        if not link["path"] or (uri := _uri(_target(here, link["path"]))) not in files.src_uris:
            return link[0]
        return f"]({posixpath.relpath(uri, posixpath.dirname(here) or '.')}"

    if here.startswith(f"{_SHOWN}/"):
        return markdown
    markdown = _TABLE_ROW.sub(_with_plain_bars, markdown)
    return _LINK.sub(relinked, _with_scripts(markdown, _root(config)))


def _root(config: MkDocsConfig) -> Path:
    return Path(config.docs_dir).parent


def _target(page: str, link: str) -> str:
    """Return where a page's link leads, as a path from the repository's root."""
    is_at_root = page in _PAGES_AT_ROOT.values()
    folder = "" if is_at_root else posixpath.join("docs", posixpath.dirname(page))
    return posixpath.normpath(posixpath.join(folder, link))


def _uri(name: str) -> str:
    """Return the place in the site of a path in the repository."""
    if name in _PAGES_AT_ROOT:
        return _PAGES_AT_ROOT[name]
    if name.startswith(("docs/", "../")):
        return name.removeprefix("docs/")
    # MkDocs leaves out what begins with a dot, such as .ci.
    return f"{_SHOWN}/{name.removeprefix('.')}.md"


def _entries(path: Path) -> list[str]:
    return sorted(each.name for each in path.glob("[!._]*"))


def _page_of(path: Path, name: str) -> str:
    links = [f"- [`{each}`]({path.name}/{each}.md)" for each in _entries(path)]
    body = "\n".join(links) if path.is_dir() else _listing(path)
    return f"{_UNSEARCHED}# {name}\n\n{body}\n"


def _listing(path: Path, title: str = "") -> str:
    header = _LANGUAGES.get(path.suffix, "text") + (f' title="{title}"' if title else "")
    return f"````{header}\n{path.read_text('utf-8').rstrip()}\n````"


def _with_scripts(markdown: str, root: Path) -> str:
    return _SCRIPT.sub(
        lambda link: _listing(root / link[1], link[1]) if (root / link[1]).exists() else link[0],
        markdown,
    )


def _with_plain_bars(row: re.Match[str]) -> str:
    """In a table's code, a repository's viewer needs a backslash before a bar. MkDocs shows it."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])

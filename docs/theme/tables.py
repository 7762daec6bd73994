"""A MkDocs hook that marks a table's short and long cells, for manual.css."""

import html
import re
from typing import Any

_SHORT, _LONG = 16, 28  # characters


def on_page_content(content: str, **kwargs: Any) -> str:
    return re.sub(r"<td(?=[^>]*>(.*?)</td>)", _marked, content)


def _marked(cell: re.Match[str]) -> str:
    length = len(html.unescape(re.sub(r"<.*?>", "", cell[1])))
    if length <= _SHORT:
        return '<td class="short"'
    return '<td class="long"' if length >= _LONG else cell[0]

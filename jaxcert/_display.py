"""How results look in a notebook. Every text is escaped, since names come from users' files."""

import html
from collections.abc import Mapping, Sequence


def card(title: str, text: str, facts: Mapping[str, object], lists: Mapping[str, Sequence[str]]) -> str:
    """A heading, a paragraph, a table of the facts that are set, and the lists that are not empty."""
    shown = {
        key: f"{value:.6g}" if isinstance(value, float) else str(value)
        for key, value in facts.items()
        if value is not None
    }
    cell = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {cell}>{html.escape(k)}</th><td {cell}>{html.escape(v)}</td></tr>" for k, v in shown.items()
    )
    blocks = (
        f"<p><b>{html.escape(name)}</b></p><ul>{''.join(f'<li>{html.escape(item)}</li>' for item in items)}</ul>"
        for name, items in lists.items()
        if items
    )
    body = f"<p><b>{html.escape(title)}</b></p><p>{html.escape(text)}</p><table>{rows}</table>{''.join(blocks)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

"""How results show themselves in a notebook."""

import html


def preformatted(text: str) -> str:
    """Wrap the terminal's text as HTML."""
    return f"<pre>{html.escape(text)}</pre>"

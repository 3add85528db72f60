"""Hooks for MkDocs."""


def on_page_content(html: str, **_: object) -> str:
    """Drop the backslash that a bar needs in a table, which Python-Markdown keeps inside code."""
    return html.replace("\\|", "|")

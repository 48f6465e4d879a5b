"""GitHub needs a bar in a table's code to be escaped, and MkDocs would show the backslash."""


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace("\\|", "|")

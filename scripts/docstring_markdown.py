"""Prepares the docstrings for the API reference, which reads them as Markdown. See mkdocs.yml."""

import re
from typing import Any

import griffe

EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
HEADING = re.compile(
    r"^(Description|Actions|Observations|Rewards|Start|End|Arguments):", re.MULTILINE
)
# Griffe would show the first of a parameter's choices as its default, whatever the signature says.
CHOICES = re.compile(r"^(\w+ : )\{(.*)\}.*$", re.MULTILINE)
# Outside code, a[i][j] would be read as a link.
CODE_OR_INDEX = re.compile(r"(```.*?```|`[^`]*`)|\]\[", re.DOTALL)


class DocstringMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            fenced = EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            escaped = CODE_OR_INDEX.sub(lambda found: found[1] or r"]\[", fenced)
            listed = HEADING.sub(r"- **\1:**", escaped)
            obj.docstring.value = CHOICES.sub(r"\1Literal[\2]", listed)

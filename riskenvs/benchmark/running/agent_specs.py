"""An agent as `--agent` names it: `name=module:function,lr=3e-4`, or a baseline."""

import ast
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from riskenvs.benchmark.agents import AGENTS
from riskenvs.benchmark.running.sources import Source, own_sources, source_hash

_FUNCTION = re.compile(r"\w+(\.\w+)*:\w+")
_WORDS = {"true": True, "false": False, "none": None}
_LONGEST_NAME = 150  # As it is spelled in a file's name.


@dataclass(frozen=True, kw_only=True)
class AgentSpec:
    name: str
    function: str
    keywords: dict[str, str]  # Python literals, since JSON would turn a tuple into a list.
    source_hash: str
    sources: dict[str, Source]


def parse_agent(text: str) -> AgentSpec:
    head, _, tail = text.partition(",")
    name, equals, target = (part.strip() for part in head.rpartition("="))
    function = AGENTS.get(target, target)
    if not _FUNCTION.fullmatch(function):
        raise ValueError(
            f"--agent {text}: {target!r} is neither module:function nor a baseline. "
            f"The baselines are {', '.join(AGENTS)}."
        )
    name = name if equals else target.rpartition(":")[2]
    if not name or not name.isprintable() or len(quote(name, safe="")) > _LONGEST_NAME:
        raise ValueError(f"--agent {text!r}: put a short, printable name before the = sign.")
    module, _, attribute = function.partition(":")
    sources = {} if target in AGENTS else own_sources(module)
    if sources and not re.search(rf"\b{attribute}\b|import \*", sources[module].text):
        raise ValueError(f"--agent {text}: {sources[module].path} has no function {attribute}.")
    return AgentSpec(
        name=name,
        function=function,
        keywords=_keywords(tail, text),
        source_hash=source_hash(function, sources),
        sources=sources,
    )


def keyword_values(keywords: Mapping[str, str]) -> dict[str, Any]:
    return {name: ast.literal_eval(literal) for name, literal in keywords.items()}


def _keywords(tail: str, whole: str) -> dict[str, str]:
    keywords, pending = {}, ""
    for piece in tail.split(",") if tail.strip() else []:
        name, equals, text = (part.strip() for part in (pending + piece).partition("="))
        if not (equals and text and name.isidentifier()) or name in keywords:
            raise ValueError(f"--agent {whole}: give each keyword once, as in lr=3e-4.")
        if (literal := _literal(text)) is None:
            pending += f"{piece},"  # The comma is inside brackets or quotes.
        else:
            keywords[name], pending = literal, ""
    if pending:
        raise ValueError(
            f"--agent {whole}: {pending[:-1]} is not a Python literal. Close its brackets, and "
            "put the strings within them in quotes."
        )
    return dict(sorted(keywords.items()))


def _literal(text: str) -> str | None:
    """One spelling for each value, so that 3e-4 and 0.0003 are the same setting."""
    with suppress(SyntaxError, ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        value = _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
        # The repr of a set has no fixed order, and that of infinity is no literal.
        with suppress(ValueError):
            if not isinstance(value, set) and ast.literal_eval(repr(value)) == value:
                return repr(value)
        return text
    return None if text.startswith(("(", "[", "{", "'", '"')) else repr(text)

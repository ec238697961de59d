"""A mistyped next state is a new terminal state. This finds the labels that look like one."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from planners.model.labels import Label

# A capital begins a word, so that roomA and roomB differ by a word and not by a slip.
_WORD = re.compile(r"[^\W\d_][^\W\d_A-Z]+|[A-Z]+")
_GAP = re.compile(r"[\s_\u200b\ufeff]+")
_GAP_IN_DIGITS = re.compile(rf"(?<=[0-9]){_GAP.pattern}(?=[0-9])")
# Beyond these counts the labels are codes, such as a game's boards, and nobody typed them.
_MOST_WORDS, _MOST_SLIPS, _LONGEST_WORD = 2000, 10, 30


def likely_typos(states: Sequence[Label], suspects: Iterable[int]) -> dict[int, int]:
    """For each suspect that differs from another state by case, spaces or a letter, that state."""
    suspects = [state for state in suspects if isinstance(states[state], str | tuple)]
    if not suspects:
        return {}
    texts = [str(label).replace("\0", "") for label in states]
    keys = _folded("\0".join(texts)).split("\0")
    # Of states that share a key, one beyond suspicion stands for all, or else the first.
    owner = {keys[state]: state for state in reversed(suspects)}
    unsure = set(suspects)
    owner |= {key: state for state, key in enumerate(keys) if state not in unsure}
    typos = {state: owner[keys[state]] for state in suspects if owner[keys[state]] != state}

    slips = (
        (state, meant)
        for state, text in _respellings(texts, suspects)
        if (meant := owner.get(_folded(text), state)) != state
        and (meant not in unsure or meant < state)
    )
    found = list(islice(slips, _MOST_SLIPS + 1))
    return (dict(found) if len(found) <= _MOST_SLIPS else {}) | typos


def _folded(text: str) -> str:
    """Without case or spaces, but "1 11" and "11 1" stay apart."""
    text = unicodedata.normalize("NFKC", text).casefold()
    return _GAP.sub("", _GAP_IN_DIGITS.sub("|", text)) if _GAP.search(text) else text


def _respellings(texts: list[str], suspects: list[int]) -> Iterator[tuple[int, str]]:
    """Each suspect's text, with one word changed to a word in use that is a slip away."""
    words = {word.casefold() for word in set(_WORD.findall(" ".join(texts)))}
    near = _near_words(words) if len(words) <= _MOST_WORDS else {}
    for state in suspects if near else ():
        text = texts[state]
        for word in _WORD.finditer(text):
            for other in near.get(word[0].casefold(), ()):
                yield state, text[: word.start()] + other + text[word.end() :]


def _near_words(words: set[str]) -> dict[str, list[str]]:
    """Words that differ by a letter added, dropped, changed or swapped with the next."""
    by_pattern: dict[str, list[str]] = {}
    for word in sorted(word for word in words if len(word) <= _LONGEST_WORD):
        patterns = {f"{word[:i]}?{word[i + cut :]}" for i in range(len(word) + 1) for cut in (0, 1)}
        patterns |= {
            f"{word[:i]}<{''.join(sorted(word[i : i + 2]))}>{word[i + 2 :]}"
            for i in range(len(word) - 1)
        }
        for pattern in sorted(patterns):
            by_pattern.setdefault(pattern, []).append(word)
    near: dict[str, list[str]] = {}
    for group in by_pattern.values():
        for word in group:
            # Words of two different letters, such as HHT and III, are a way of numbering.
            for other in group:
                if other != word and max(len(set(word)), len(set(other))) > 2:
                    near.setdefault(word, []).append(other)
    return near

"""Amounts as a ledger writes them: (1,200.50), 1200.5-, -$5 or 12,50 €."""

import re

_CURRENCY = "[$\xa2-\xa5\u20a0-\u20c0]"
_MINUS = "-\N{MINUS SIGN}"
_AFFIX = rf"(?:[{_MINUS}+()\s]|{_CURRENCY})*"
_AMOUNT = re.compile(rf"({_AFFIX})([.,]?[0-9](?:.*[0-9%])?%?)({_AFFIX})")
_ZERO = re.compile(rf"{_CURRENCY}\s*-|-\s*{_CURRENCY}")
_SIGNS = {("", ""): "", ("+", ""): "", ("-", ""): "-", ("", "-"): "-", ("(", ")"): "-"}


def plain_amount(text: str) -> str:
    """The amount without its currency, and with any minus in front. Other text stays as it is."""
    text = text.strip()
    if _ZERO.fullmatch(text):
        return "0"
    if not (amount := _AMOUNT.fullmatch(text)) or len(re.findall(_CURRENCY, text)) > 1:
        return text
    sign = _SIGNS.get((_signs_in(amount[1]), _signs_in(amount[3])))
    return text if sign is None else sign + amount[2]


def currencies_in(text: str) -> set[str]:
    return set(re.findall(_CURRENCY, text))


def _signs_in(affix: str) -> str:
    return re.sub(rf"\s|{_CURRENCY}", "", affix).replace("\N{MINUS SIGN}", "-")

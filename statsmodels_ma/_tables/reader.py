"""What a paper's reader sees in place of the analyst's labels and notes."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from .names import split_name

_LEVEL = re.compile(r"(?P<factor>.+?)\[(?P<contrast>[A-Z]\.|\.)?(?P<level>.*)\]", re.S)
_DATE = re.compile(r"(?:Timestamp|Period)\('(?P<date>.+?)(?: 00:00:00)?'.*\)")
_LAGGED = re.compile(r"(?P<variable>.+?)(?:\.groupby\([^()]*\))?\.shift\((?P<lag>-?\d*)\)", re.S)
_POWER = re.compile(r"I\((?P<variable>\w+) ?\*\* ?(?P<power>[23])\)")
#: A quoted name, NumPy's prefix, or a variable.
_PIECE = re.compile(
    r"""\bQ\((['"])(?P<quoted>.*?)\1\)|(?<![\w.])(?:np\.(?=\w+\()|(?P<name>\w+)\b(?!\())""", re.S
)
_WRAPPED = re.compile(r"C\((?P<variable>.+)\)", re.S)
#: Advice is written in the imperative, perhaps after a condition or a purpose.
_VERBS = (
    "add|ask|average|build|centre|check|choose|clean|cluster|compute|consider|copy|do not|drop|fit|"
    "give|impute|keep|leave|loosen|lower|merge|model the|move|name|pass|raise|read|refit|remove|"
    "report|rescale|say|see|set|sort|take|try|use|widen|write"
)
_ADVICE = re.compile(
    rf"(?:{'|'.join(map(str.capitalize, _VERBS.split('|')))})\b(?! =)"
    rf"|(?:For|If|To|With|In|Where|Otherwise)\b.*[,:] (?:{_VERBS})\b"
)
_CODE = re.compile(
    r"\b[a-z_]+=|\b[a-z_]+\(\)|\bsma\.|\b(?:fit|test|predict)\(|\b(?:bootstrap|llf|which k)\b"
)
_ENDING = re.compile(
    rf"(?:; (?:{_VERBS})|: (?:centre|merge|refit|use)) .*|; [^;]*(?:{_CODE.pattern}).*"
)


class Note(NamedTuple):
    """A note as the analyst reads it, and as a paper's reader does: not at all if that is empty."""

    text: str
    for_reader: str

    @classmethod
    def of(cls, note: "str | Note") -> "Note":
        """Warnings and cautions are plain text, also in saved files."""
        return note if isinstance(note, Note) else cls(note, without_advice(note))


def readable_label(text: str, rename: Mapping[str, str] = MappingProxyType({})) -> str:
    """``C(region)[T.West]`` as ``region (West)``. Other contrasts are no levels, and stay."""
    coded = _LEVEL.fullmatch(text)
    factor = coded["factor"] if coded else text
    wrapped = _WRAPPED.fullmatch(factor)
    variable = _without_code(split_name(wrapped["variable"], ",")[0] if wrapped else factor, rename)
    if not coded:
        return variable
    if coded["contrast"] != "T." and not (wrapped and not coded["contrast"]):
        return text
    date = _DATE.fullmatch(coded["level"])
    return f"{variable} ({date['date'] if date else coded['level']})"


def _without_code(factor: str, rename: Mapping[str, str]) -> str:
    """``np.log(Q("a b")).shift(2)`` as ``log(a b) (lag 2)``, with its variables renamed."""
    if factor in rename or not {"(", "."} & set(factor):
        return str(rename.get(factor, factor))
    if lagged := _LAGGED.fullmatch(factor):
        lag, variable = int(lagged["lag"] or 1), _without_code(lagged["variable"], rename)
        return f"{variable} ({'lead' if lag < 0 else 'lag'} {abs(lag)})"
    if power := _POWER.fullmatch(factor):
        return _without_code(power["variable"], rename) + "²³"[int(power["power"]) - 2]

    def renamed(piece: re.Match[str]) -> str:
        name = piece["quoted"] or piece["name"] or ""
        return str(rename.get(name, name))

    return _PIECE.sub(renamed, factor)


def without_advice(note: str) -> str:
    """One of our own notes, with its findings only. A first sentence is never lost for its code."""
    first, *rest = (_ENDING.sub(".", part) for part in re.split(r"(?<=\.) (?=[A-Z])", note))
    kept = [part for part in rest if not (_ADVICE.match(part) or _CODE.search(part))]
    return " ".join(kept if _ADVICE.match(first) else [first, *kept])

"""Spellings of R and its packages, and what to write here instead."""

import ast
import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._core.errors import FormulaError

_LOGICAL_OR = "For the logical or, write I(a | b)."
_BRACKETED = re.compile(r"(?<=[+~\s])[\[(]\s*(\w[^][~=<>!]*)[~=](?!=)([^][~=]+)[])]\s*(?=$|\+)")
_FUNCTIONS = {
    "factor": "Write C(x) for a factor.",
    "poly": "Write x + I(x**2), or together(x + I(x**2)) inside opt().",
    "ns": 'Write cr(x, df=4, constraints="center") for a natural spline.',
    "strata": "Take it out of the formula, and pass its column as strata=.",
    "cluster": 'Take it out, and call fit(cov_type="cluster", cov_kwds={"groups": ...}).',
    "cbind": "Make the successes the response, and pass the column of totals as trials=.",
}


class _Bar(NamedTuple):
    """The two sides of a ``|``, as far as the brackets around it reach."""

    left: str
    right: str
    bracketed: bool


def nested_groupings(spellings: Iterable[str]) -> list[str]:
    """lme4's ``a/b`` as ``a`` and ``a:b``."""
    paths = [[part.strip() for part in spelling.split("/")] for spelling in spellings]
    names = (":".join(path[: depth + 1]) for path in paths for depth in range(len(path)))
    return list(dict.fromkeys(names))


def reject_bars(text: str, unquoted: str, markers: tuple[str, ...]) -> None:
    """Refuse lme4's ``(1 | g)`` and fixest's ``y ~ x | firm``.

    `unquoted` is the text with blanks in place of whatever stands in quotes.
    """
    bars = _bars(text, unquoted, markers)
    if not bars:
        return
    if plain := [bar for bar in bars if not bar.bracketed]:
        names = [name.strip() for name in plain[0].right.split("|")[0].split("+")]
        raise FormulaError(
            f"In {text}, | does not split the formula. For fixed effects, end the formula before "
            f"it and pass absorb={names if len(names) > 1 else names[0]!r}; for instruments, use "
            f"sma.iv. {_LOGICAL_OR}"
        )
    names = nested_groupings(bar.right for bar in bars)
    if len(names) > 1:
        raise FormulaError(
            f"A formula cannot hold crossed or nested random effects. Take them out, and call "
            f"sma.mixedlm or sma.mixed_glm with groups={json.dumps(names, ensure_ascii=False)}, "
            f"which gives each a random intercept."
        )
    lefts = [re.sub(r"^0\s*\+\s*", "", bar.left) if len(bars) > 1 else bar.left for bar in bars]
    slopes = re.sub(r"^1\s*(\+\s*|$)", "", " + ".join(lefts))
    options = f'groups="{bars[0].right}"' + (f', re_formula="~{slopes}"' if slopes else "")
    raise FormulaError(
        f"A formula cannot hold the random effect ({bars[-1].left} | {bars[0].right}). Take it "
        f"out, and call sma.mixedlm(formula, data, {options}), or sma.mixed_glm for random "
        f"intercepts of a binary or count response. {_LOGICAL_OR}"
    )


def reject_bracketed_instruments(text: str, unquoted: str) -> None:
    """Refuse linearmodels' ``[x ~ z]`` and Stata's ``(x = z)``."""
    found = _BRACKETED.search(unquoted)
    if found and not _unclosed(unquoted[: found.start()], "([{", ")]}"):
        regressors, instruments = (text[slice(*found.span(part))].strip() for part in (1, 2))

        raise FormulaError(
            f"A formula holds no instruments. Write {regressors} as a plain term, and call "
            f'sma.iv(formula, data, instruments="{regressors} ~ {instruments}").'
        )


def _bars(text: str, unquoted: str, markers: tuple[str, ...]) -> list[_Bar]:
    """The bars between terms. One inside a call or an index is Python's."""
    bars = []
    for bar in re.finditer(r"\|+", unquoted):
        opened = _unclosed(unquoted[: bar.start()], "([{", ")]}")
        callers = (re.findall(r"[\w.\])]*(?=\s*$)", unquoted[:place])[0] for place in opened)
        if any(
            unquoted[p] != "(" or name not in ("", *markers) for p, name in zip(opened, callers)
        ):
            continue
        closing = _unclosed(unquoted[: bar.end() - 1 : -1], ")]}", "([{")
        start = opened[-1] + 1 if opened else 0
        stop = len(text) - 1 - closing[-1] if opened and closing else len(text)
        left, right = text[start : bar.start()], text[bar.end() : stop]
        bars.append(_Bar(left.strip(), right.strip(), bool(opened)))
    return bars


def _unclosed(text: str, openers: str, closers: str) -> list[int]:
    places: list[int] = []
    for place, character in enumerate(text):
        if character in openers:
            places.append(place)
        elif character in closers and places:
            places.pop()
    return places


def function_remedy(name: str, factor: Any) -> str:
    """What to write for a function that the formula calls and nobody has defined."""
    nodes = ast.walk(ast.parse(factor.code, mode="eval"))
    call = next(n for n in nodes if isinstance(n, ast.Call) and getattr(n.func, "id", "") == name)
    given = [ast.unparse(node) for node in (*call.args, *(k.value for k in call.keywords))]
    if name == "Surv" and given:
        entry = f', entry="{given.pop(0)}"' if len(given) > 2 else ""
        status = f', status="{given[1]}"' if given[1:] else ""
        return (
            f'For a Cox model, call sma.phreg("{given[0]} ~ ...", data{status}{entry}). The '
            "status names a column that is 1 for an event and 0 if censored."
        )
    if name == "offset" and given:
        passed = f'"{given[0]}"' if given[0].isidentifier() else f"the values of {given[0]}"
        return (
            f"Take it out of the formula, and pass {passed} as offset=; for counts, "
            f"exposure= takes the logarithm itself. In least squares, subtract it from the "
            f"response: I(y - {given[0]})."
        )
    return _FUNCTIONS.get(name, "Define it before the call, or write np.log() and its like.")

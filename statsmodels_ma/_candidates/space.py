"""The rule that says which sets of terms are candidates."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._core.caching import cached_property
from .._core.errors import (
    ModelAveragingError,
    TooManyModelsError,
    listing,
    one_of,
    whole_number,
)
from .._core.typing import Array
from .allow import AllowRule, term_meant
from .bits import pack_sets
from .constraints import Constraints
from .counting import count_by_size, list_sets
from .optional_terms import OptionalTerms

#: The most candidates that are listed and fitted one by one.
MAX_MODELS = 2**22
RULES = ("all", "nested", "singletons", "backward", "search")


@dataclass(frozen=True)
class CandidateSpace:
    """The candidates, not yet listed. `listed` holds the user's own sets if `rule` is "list"."""

    optional: OptionalTerms
    rule: str
    hierarchy: bool
    min_terms: int
    max_terms: int
    allow: Callable[[Iterable[str]], bool] | None = None
    listed: Array | None = None
    search_size: int | None = None
    seed: int = 0

    @cached_property
    def constraints(self) -> Constraints:
        optional, allow = self.optional, None if self.allow is None else self._allowed
        groups = optional.exclusive, optional.one_required
        requires = optional.margins & self.hierarchy
        return Constraints(requires, self.min_terms, self.max_terms, *groups, allow)

    def _allowed(self, sets: Array) -> Array:
        assert self.allow is not None
        return np.array([self.allow(self.optional.term_names(held)) for held in sets], dtype=bool)

    def _picks(self, groups: Array) -> Array:
        """Every way to take one term from each of some rows of `exclusive`."""
        n_terms = self.optional.n_terms
        count = prod(groups.sum(axis=1).tolist())
        if count * (n_terms + 1) > MAX_MODELS:
            raise TooManyModelsError(
                f'The one_of() groups combine in {count:,} ways, and candidates="{self.rule}" '
                'starts from each. Use candidates="search", or fewer groups.'
            )
        picks = np.zeros((1, n_terms), dtype=bool)
        for group in groups:
            picks = np.vstack([picks | single for single in np.eye(n_terms, dtype=bool)[group]])
        return picks

    def widest_sets(self) -> Array:
        """For each pick of one term from every ``one_of()``, all the terms that go with it."""
        sets = self._picks(self.optional.exclusive) | ~self.optional.exclusive.any(axis=0)
        sets &= ~(~sets @ self.constraints.requires.T)
        return _without_repeats(sets[self.constraints.meet_groups(sets)])

    def _nested_sets(self) -> Array:
        n_terms = self.optional.n_terms
        owed = self.optional.exclusive[self.optional.one_required].any(axis=0)
        steps = np.tri(n_terms + 1, n_terms, -1, dtype=bool)
        ladders = [
            steps & widest | (widest & owed) @ self.constraints.closure
            for widest in self.widest_sets()
        ]
        return np.vstack([steps[:0], *ladders])

    def _singleton_sets(self) -> Array:
        singles = np.vstack(
            [np.zeros((1, self.optional.n_terms), dtype=bool), self.constraints.closure]
        )
        bases = (
            self._picks(self.optional.exclusive[self.optional.one_required])
            @ self.constraints.closure
        )
        return np.vstack([singles | base for base in bases])

    def with_structures(self, term_sets: Array) -> Array:
        """Each set of terms with each structure."""
        choices = self.optional.structures
        if not choices.size:
            return term_sets
        return np.hstack(
            [np.tile(term_sets, (len(choices), 1)), np.repeat(choices, len(term_sets), axis=0)]
        )

    @cached_property
    def _counts(self) -> list[int]:
        """How many sets of terms have each size in the bounds, whatever `allow` says."""
        counts = count_by_size(
            self.constraints.requires,
            self.max_terms,
            self.optional.exclusive,
            self.optional.one_required,
        )
        return counts[self.min_terms :]

    @property
    def _count_without_allow(self) -> int:
        return sum(self._counts) * len(self.optional.structures)

    def _surely_too_many(self) -> bool:
        """A quick test for over 2^60 candidates: unconstrained terms combine freely."""
        leaves = np.count_nonzero(
            ~self.constraints.requires.any(axis=0) & ~self.constraints.conflicts.any(axis=0)
        )
        unbounded = self.min_terms == 0 and self.max_terms == self.optional.n_terms
        return bool(unbounded and self.constraints.requires.any() and leaves > 60)

    def exceeds(self, limit: int) -> bool:
        """Whether listing the candidates would pass through more than `limit` sets."""
        return self.rule in ("all", "search") and (
            self._surely_too_many() or self._count_without_allow > limit
        )

    def count(self) -> int:
        """The number of candidates. For "search", the size of the space that is searched."""
        if self.rule == "backward":
            sizes = self.max_terms - self.min_terms + 1
            sizes = sum(map(bool, self._counts)) if len(self.optional.exclusive) else sizes
            return sizes * len(self.optional.structures)
        if self.rule in ("all", "search") and self.allow is None:
            return self._count_without_allow
        return len(self.candidates)

    @cached_property
    def candidates(self) -> Array:
        """All candidates, for the rules that do not look at the data."""
        n_terms = self.optional.n_terms
        if self.exceeds(MAX_MODELS):
            count = "over 2^60" if self._surely_too_many() else f"{self._count_without_allow:,}"
            raise TooManyModelsError(
                f"{n_terms} optional terms give {count} candidates, and the limit is "
                f"{MAX_MODELS:,}. The ways out: in least squares, aic, aicc, bic and bma with "
                "their default errors sum up to 2^30 without listing them; fit(screen=m) finds "
                "the best m least-squares models without listing the rest; max_terms= bounds "
                'their size; candidates="search" samples the good ones; candidates="nested" or '
                '"backward" takes one of each size.'
            )
        if self.rule in ("all", "search"):
            bounds = self.min_terms, self.max_terms
            sets = list_sets(
                self.constraints.requires,
                *bounds,
                self.optional.exclusive,
                self.optional.one_required,
            )
            if self.allow is not None:
                sets = sets[self._allowed(sets)]
            return self.finish(sets)
        if self.listed is not None:
            sets = self.listed
        else:
            sets = self._nested_sets() if self.rule == "nested" else self._singleton_sets()
            sets = _without_repeats(sets)
        return self.finish(sets[self.constraints.admits(sets)])

    @cached_property
    def masks(self) -> Array:
        """The free parameters of `candidates`."""
        return self.optional.masks(self.candidates)

    def rows_of(self, sets: Array) -> Array:
        """Where some sets of terms stand among `candidates`, which are in the order of binary
        counting."""
        n_terms = self.optional.n_terms
        if n_terms < 63 and self.count() == 2**n_terms:
            return sets @ 2 ** np.arange(n_terms)

        def keys(rows: Array) -> Array:
            words = np.ascontiguousarray(pack_sets(rows)[::-1].T, dtype=">u8")
            return words.view(f"S{8 * words.shape[1]}").ravel()

        return np.searchsorted(keys(self.candidates), keys(sets))

    @property
    def looks_at_data(self) -> bool:
        return self.rule in ("backward", "search")

    def finish(self, term_sets: Array) -> Array:
        if not len(term_sets):
            raise ModelAveragingError(
                "No candidate is left. Loosen min_terms, max_terms, allow or candidates."
            )
        return self.with_structures(term_sets)


def _without_repeats(sets: Array) -> Array:
    return sets[np.sort(np.unique(sets, axis=0, return_index=True)[1])] if sets.size else sets[:1]


def build_space(
    optional: OptionalTerms,
    candidates: Any,
    hierarchy: bool,
    min_terms: Any,
    max_terms: Any,
    allow: Any,
    search_size: Any,
    seed: int,
) -> CandidateSpace:
    """Check the user's options for the candidates."""
    n_terms = optional.n_terms
    smallest = whole_number("min_terms", 0 if min_terms is None else min_terms, 0)
    largest = n_terms if max_terms is None else whole_number("max_terms", max_terms, 0)
    largest = min(largest, n_terms)
    if (owed := optional.one_required.sum()) > largest:
        raise ModelAveragingError(
            f"max_terms is {largest}, but each one_of() outside opt() adds a term that counts. "
            f"Raise max_terms to {owed} or more."
        )
    if smallest > largest:
        raise ModelAveragingError(
            f"min_terms is {smallest}, but a candidate holds at most {largest} optional terms. "
            "Lower min_terms or raise max_terms."
        )
    if allow is not None and not callable(allow):
        raise ModelAveragingError(
            'allow must be a function of a set of term names, such as lambda terms: "a" in terms.'
        )
    if allow is not None:
        allow = AllowRule(allow, optional.term_names(np.ones(n_terms, dtype=bool)))
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        rule, listed = one_of("candidates", candidates, RULES), None
    else:
        rule, listed = "list", _listed_sets(optional, list(candidates), hierarchy)
    if search_size is not None:
        search_size = min(whole_number("search_size", search_size), MAX_MODELS)
    return CandidateSpace(
        optional, rule, hierarchy, smallest, largest, allow, listed, search_size, seed
    )


def _listed_sets(optional: OptionalTerms, lists: Sequence[Any], hierarchy: bool) -> Array:
    groups = optional.names[: optional.n_terms]
    known = [name for group in groups for name in group]
    sets = np.zeros((len(lists), optional.n_terms), dtype=bool)
    for row, names in zip(sets, lists):
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise ModelAveragingError(
                f'candidates must be a list of lists of term names, as in [[], ["a"], ["a", "b"]]; '
                f"one entry is {names!r}."
            )
        held = {find_term(name, known) for name in names}
        row[:] = [bool(held & set(group)) for group in groups]
        closed = row | (row @ optional.margins & hierarchy)
        if lacking := [name for name in optional.term_names(closed) if name not in held]:
            raise ModelAveragingError(
                f"The candidate {sorted(held)} lacks {listing(lacking)}, a margin of one of its "
                "terms or part of its together() group. Add it, or pass hierarchy=False."
            )
    groups_only = replace(
        Constraints.free(optional.n_terms),
        exclusive=optional.exclusive,
        one_required=optional.one_required,
    )
    for row in sets[~groups_only.meet_groups(sets)]:
        raise ModelAveragingError(
            f"The candidate {optional.term_names(row)} does not fit the formula: it needs exactly "
            "one term of each one_of(), or at most one inside opt(). Correct it, or write the "
            "terms in opt() alone."
        )
    if len(np.unique(sets, axis=0)) < len(sets):
        raise ModelAveragingError(
            "candidates lists the same model twice, which would double its weight. Remove one."
        )
    return sets


def find_term(name: Any, known: Sequence[str]) -> str:
    """The known term that a name means, or an error."""
    term = term_meant(name, known)
    if term is None:
        raise ModelAveragingError(
            f"{name!r} is not an optional term. The optional terms are {listing(known, 20)}."
        )
    return term

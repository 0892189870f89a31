"""A survey's design: strata, primary sampling units and population sizes, or replicate weights.

Rows that are not in use still count in it (Korn and Graubard 1999, section 5.4).
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import DataError, ModelAveragingError, listing, one_of
from .._core.typing import Array
from .._data.columns import aligned, levels_of, plain
from .._fitting.clustered import SurveyCovariance
from .._fitting.covariance import Covariance
from .._fitting.replicates import ReplicateCovariance

SURVEY_OPTIONS: tuple[str, ...] = (
    "sample_weights",
    "strata",
    "psu",
    "fpc",
    "lonely_psu",
    "replicate_weights",
    "replicate_scale",
)
#: Those that name one column.
SURVEY_COLUMNS = SURVEY_OPTIONS[:4]
#: The options of choice models that say which rows make one unit.
_UNITS = ("panel", "case")


class Survey(NamedTuple):
    covariance: Covariance
    description: str
    #: Whether more was given than weights.
    is_complex: bool


def check_survey_options(given: set[str]) -> None:
    if "replicate_weights" in given:
        if "sample_weights" not in given:
            raise ModelAveragingError(
                "replicate_weights needs sample_weights=, the whole sample's weights."
            )
        if others := sorted(given & {"strata", "psu", "fpc", "lonely_psu"}):
            raise ModelAveragingError(
                f"replicate_weights hold the whole design, so {others[0]}= would be ignored. Leave "
                f"one of them out."
            )
    elif "replicate_scale" in given:
        raise ModelAveragingError(
            "replicate_scale needs replicate_weights=. Give those, or leave it out."
        )
    elif given == {"lonely_psu"}:
        raise ModelAveragingError(
            "lonely_psu is for a survey with strata= and psu=. Give those, or leave it out."
        )


def design_table(
    frame: pd.DataFrame, options: Mapping[str, Any], known: Collection[str]
) -> pd.DataFrame:
    """Each row's ``strata``, ``psu`` and ``fpc``, where they are among the `known` options and
    given. A choice model's cases stand in for primary units."""
    sources = {name: options.get(name) for name in SURVEY_COLUMNS[1:] if name in known}
    if sources.get("psu") is None:
        sources["psu"] = next(
            (options[name] for name in _UNITS if options.get(name) is not None), None
        )
    columns = {
        name: plain(aligned(frame, source, name, []))
        for name, source in sources.items()
        if source is not None
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(frame)))


def design_outside(
    frame: pd.DataFrame, rows: Array, options: Mapping[str, Any], known: Collection[str]
) -> pd.DataFrame | None:
    """`design_table` on all rows but these, in a survey."""
    if all(options.get(name) is None for name in SURVEY_COLUMNS if name in known):
        return None
    try:
        table = design_table(frame, options, known)
    except DataError as error:
        raise DataError(
            f"{error} A survey's design is needed for the rows outside subset= too."
        ) from None
    table = table.drop(index=rows).assign(rows=1)
    return table.drop_duplicates() if "psu" in table else table


def _population_shares(sizes: Array, given: pd.Series, strata: Array) -> Array:
    """Each stratum's share of unsampled primary units. As in R, values up to 1 are sampling
    fractions."""
    values, known = given.to_numpy(float), given.notna().to_numpy()
    population = np.zeros(len(sizes))
    population[strata[known]] = values[known]
    if (population[strata[known]] != values[known]).any():
        raise DataError(
            "fpc must be the same on all rows of a stratum: its population of primary units."
        )
    fractions = (
        population
        if population.max() <= 1
        else sizes / np.where(population > 0, population, np.inf)
    )
    if (values[known] <= 0).any() or (fractions > 1).any():
        raise DataError(
            "fpc is below the number of primary units that a stratum has in the sample. Give each "
            "stratum's population of primary units."
        )
    return 1 - fractions


def stratified(table: pd.DataFrame, used: Array, weights: Array, lonely: Any) -> Survey:
    """`table` is the whole `design_table`, and `used` has a row of it for each unit in use."""
    rule = one_of("lonely_psu", lonely or "error", ("error", "certainty", "adjust"))
    strata, labels = (
        levels_of(plain(table["strata"])) if "strata" in table else (np.zeros(len(table), int), [])
    )
    psu = levels_of(plain(table["psu"]))[0] if "psu" in table else np.arange(len(table))
    # A stratum without a row in use adds nothing, to the variance or to the degrees of freedom.
    present = np.unique(strata[used])
    counted = np.isin(strata, present) & (psu >= 0)
    strata = np.searchsorted(present, strata)
    # Surveys often number the primary units anew in each stratum.
    keys = strata.astype(np.int64) * len(table) + psu
    sizes = np.bincount(np.unique(keys[counted]) // len(table))
    unsampled = (
        _population_shares(sizes, table["fpc"][counted], strata[counted])
        if "fpc" in table
        else np.ones(len(sizes))
    )
    is_lonely = (sizes == 1) & (unsampled > 0)
    if is_lonely.any() and (rule == "error" or len(sizes) == 1):
        if len(sizes) == 1:
            raise DataError(
                "The sample has one primary unit, so its variance cannot be estimated. Check psu=."
            )
        raise DataError(
            f"The stratum {listing(labels[j] for j in present[is_lonely])} has one primary unit, "
            f"so its variance cannot be estimated. For a subpopulation, pass all rows and subset=. "
            f'Otherwise pass lonely_psu="adjust", or "certainty" if that unit was sure to be drawn.'
        )
    if sizes.max() == 1:
        raise DataError(
            "Every stratum has one primary unit, which leaves no degree of freedom. Merge strata "
            "in pairs."
        )
    in_use, groups = np.unique(keys[used], return_inverse=True)
    covariance = SurveyCovariance(
        groups=groups[:, None],
        strata=strata[used],
        weights=weights,
        empty=sizes - np.bincount(in_use // len(table)),
        unsampled=unsampled * ~(is_lonely & (rule == "certainty")),
    )
    description = (
        f"Survey design: {sizes.sum():,} primary "
        f"units{f' in {len(sizes):,} strata' if labels else ''}, drawn "
        f"{'without' if 'fpc' in table else 'with'} replacement; {covariance.df:,} degrees of "
        "freedom."
    )
    if len(in_use) < sizes.sum():
        description += f" {len(in_use):,} of the units have rows in use."
    if is_lonely.any():
        effect = "add no variance" if rule == "certainty" else "are measured from the overall mean"
        description += f" Strata with one unit ({is_lonely.sum():,}) {effect}."
    return Survey(covariance, description, False)


def replicated(weights: Array, replicates: Array, scale: Any) -> Survey:
    """`weights` (units) and `replicates` (units × any) are on one scale."""
    count = replicates.shape[1]
    scales = np.asarray(scale, float) if np.asarray(scale).dtype.kind in "fiu" else np.array(np.nan)
    if scales.shape not in ((), (count,)) or not (
        np.isfinite(scales).all() and scales.min() >= 0 < scales.max()
    ):
        raise ModelAveragingError(
            "replicate_weights needs replicate_scale=, a positive number or one for each "
            "replicate, from the survey's guide. With R replicates it is (R - 1)/R for a "
            "jackknife, 1/R for balanced repeated replication or a bootstrap, 1/(R (1 - k)²) for "
            "Fay's method, and 4/R for successive differences."
        )
    if count < 2 or not 0.5 < replicates.mean() / weights.mean() < 2:
        raise DataError(
            "replicate_weights must be two or more columns of whole weights, on the scale of "
            "sample_weights. If they are factors, multiply them by sample_weights."
        )
    covariance = ReplicateCovariance(
        replicates=replicates / weights.mean(),
        weights=weights / weights.mean(),
        scales=np.broadcast_to(scales, count).copy(),
    )
    description = (
        f"Survey design: {count:,} replicate weights; {covariance.df:,} degrees of freedom. The "
        "widest model is refitted under each. Other candidates' variances are linearised, and so "
        "is its own if a weight is negative or a refit fails."
    )
    return Survey(covariance, description, True)

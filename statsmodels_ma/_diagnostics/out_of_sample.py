"""Compare methods by how well they predict data that they have not seen."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._api.model import ModelAverage
from .._api.options import GENERAL, SPECIFIC, build_options
from .._api.study import Study, study_of
from .._averaging.run import run
from .._core.errors import (
    DataError,
    EstimationError,
    MissingOption,
    ModelAveragingError,
    listing,
    proportion,
    reject_unknown,
    warn,
    whole_number,
)
from .._core.parallel import array_work, fixed_seed
from .._core.typing import Array, Seed
from .._data.periods import require_ordered_periods
from .._designs.clusters import given_groups
from .._designs.design import Design
from .._designs.labelled import LabelledKernel
from .._fitting.kernel import Kernel, Need
from .._fitting.model_set import ModelSet
from .._fitting.splits import Splitter
from .._fitting.units import rows_of_groups
from .._inference.resampling import Repeated, repeat, require_all_categories
from .._weights.methods import METHODS, method_name
from .._weights.options import FitOptions
from .._weights.quantities import Predictions
from .comparison import Comparison, Losses, losses
from .overlap import seen_in_training
from .schedules import Schedule, relearned, schedule_of

_OWN_MEANS = (
    "Held-out rows whose absorbed effects a fit lacks, as those of a whole cluster, are scored "
    "after removing their own means."
)
_NOT_FORECAST = "A row is forecast only once the past holds the levels of its absorbed effects."


def _score(
    model_set: ModelSet,
    methods_options: Sequence[FitOptions],
    test: Kernel,
    rows: Array,
    units: Array,
    discrete: bool,
) -> tuple[Losses, bool]:
    """Every method's losses. They share the fitted candidates."""
    averages = [run(model_set, fit_options) for fit_options in methods_options]
    predictions = np.array(
        [average.values(Predictions(test)).reshape(-1, test.width) for average in averages]
    )
    values, errors = (
        np.array(part) for part in zip(*(losses(test, p, discrete) for p in predictions))
    )
    events = test.observed()[:, 0] if discrete and test.width == 1 else None
    scored = Losses(
        rows,
        test.precision * test.mass[test.row_unit],
        units,
        values,
        errors,
        predictions.swapaxes(1, 2),
        events,
    )
    return scored, any(average.failed is not None for average in averages)


@dataclass(frozen=True, eq=False)
class _Split:
    """One split as a trial: it holds out a fold or, without `fold_of`, a share `test_size`."""

    model_set: ModelSet
    methods_options: list[FitOptions]
    discrete: bool
    splitter: Splitter
    test_size: float
    fold_of: Array | None

    def __call__(self, split: int, rng: np.random.Generator) -> tuple[Losses, bool]:
        kernel, splitter = self.model_set.kernel, self.splitter
        if self.fold_of is None:
            train = splitter.holding_out(self.test_size, rng)
        else:
            train = splitter.keeping(self.fold_of != split)
        if train.all():
            raise EstimationError("No unit could be held out.")
        units, rows = np.flatnonzero(train), np.flatnonzero(~train[kernel.row_unit])
        on_units = [options.on_units(units) for options in self.methods_options]
        test, owners = kernel.test_part(train, ~train), splitter.groups[kernel.row_unit[rows]]
        return _score(
            self.model_set.on(kernel.subsample(units)), on_units, test, rows, owners, self.discrete
        )


@dataclass(frozen=True, eq=False)
class _Scheduled:
    """One split of a schedule as a trial. Nothing is added to its training units.

    `relearn` rebuilds the model set, options and test kernel for stateful terms like center().
    """

    model_set: ModelSet
    methods_options: list[FitOptions]
    discrete: bool
    schedule: Schedule
    relearn: Callable[[Array, Array], tuple[ModelSet, list[FitOptions], Kernel]] | None

    def __call__(self, split: int, rng: np.random.Generator) -> tuple[Losses, bool]:
        kernel, (train, test) = self.model_set.kernel, self.schedule.masks(split)
        if self.schedule.horizon:
            test &= kernel.predictable_from(train)
        if not test.any():
            raise EstimationError(
                "A forecast needs the effect of a level that the past does not have, as with "
                "absorbed periods. Absorb only what the past and the future share."
            )
        if self.relearn:
            model_set, on_units, part = self.relearn(train, test)
        else:
            units = np.flatnonzero(train)
            model_set = self.model_set.on(kernel.subsample(units))
            part = kernel.test_part(train, test)
            on_units = [options.on_units(units) for options in self.methods_options]
        require_all_categories(self.model_set, model_set)
        rows = np.flatnonzero(test[kernel.row_unit])
        return _score(
            model_set,
            on_units,
            part,
            rows,
            self.schedule.clusters[kernel.row_unit[rows]],
            self.discrete,
        )


def _scheduled(
    study: Study, options_on: Callable[[Design], dict[str, FitOptions]], schedule: Schedule
) -> _Scheduled:
    def relearn(train: Array, test: Array) -> tuple[ModelSet, list[FitOptions], Kernel]:
        part, kernel = relearned(study, train, test)
        return part.model_set, list(options_on(part.design).values()), kernel

    design = study.design
    learns = schedule.horizon and any(sample.learns for sample in design.samples)
    return _Scheduled(
        study.model_set,
        list(options_on(design).values()),
        design.is_discrete,
        schedule,
        relearn if learns else None,
    )


def _options_by_method(
    design: Design, methods: Any, options: Mapping[str, Any]
) -> dict[str, FitOptions]:
    """A shared option goes to the methods that take it."""
    methods = [methods] if isinstance(methods, str) else methods
    named = methods if isinstance(methods, Mapping) else {str(name): name for name in methods}
    methods_options, used = {}, {*GENERAL}
    for label, given in named.items():
        specific = dict(given) if isinstance(given, Mapping) else {"method": given}
        method = specific.pop("method", None)
        reject_unknown(f"The method {label!r}", specific, (*SPECIFIC, *GENERAL))
        takes = METHODS[
            method_name(method, design.kernel) if isinstance(method, str | None) else "user"
        ]
        shared = {k: v for k, v in options.items() if k in GENERAL or k in takes.options}
        used.update(shared)
        methods_options[str(label)] = build_options(design, method, shared | specific)[0]
    if not methods_options:
        raise ModelAveragingError('methods is empty. Give some, such as ["aic", "select-aic"].')
    if unused := [k for k, v in options.items() if k not in used and v not in (None, False)]:
        raise ModelAveragingError(f"None of the methods takes {listing(unused)}. Leave it out.")
    return methods_options


def compare(
    model: ModelAverage,
    methods: Sequence[str] | Mapping[str, Any],
    *,
    splits: int | None = None,
    test_size: float | None = None,
    folds: int | None = None,
    test: Any = None,
    cv: Any = None,
    window: int | None = None,
    horizon: int | None = None,
    groups: Any = None,
    reference: str | None = None,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Compare methods by their predictions on held-out data.

    The measures are squared and absolute error and, for a discrete response, hit rate, Brier
    score and log loss. With several categories the errors are means over a row's probabilities,
    and the Brier score is their sum. Rows count by the model's weights, and log loss takes a
    probability below 1e-15 at that value. In each split the candidates are fitted once for all
    methods. A unit without which a level or category would vanish stays in the training data.

    Parameters
    ----------
    model : ModelAverage
    methods : list of str, or dict
        Names of methods, or for each label a name or the arguments of ``fit``:
        ``{"JMA 5": {"method": "jma", "folds": 5}}``.
    splits : int, optional
        Repeated random splits; 100 unless `folds` or `test` is given. A replicated factorial is
        split within its cells.
    test_size : float, optional
        The share that each split holds out; by default 0.25.
    folds : int, optional
        Use K-fold cross-validation instead.
    test : DataFrame, optional
        Fit on the model's sample, and predict these rows instead.
    cv : {"expanding", "rolling"} or a splitter, optional
        Forecast in time order instead: fit on all periods so far, or on the latest `window`, and
        predict the one `horizon` periods on. A period is a row, or a value of `groups`. Or split
        the sample by any object with scikit-learn's ``split``.
    window : int, optional
        The periods of the first fit; by default half of them.
    horizon : int, optional
        By default 1.
    groups : str or array, optional
        Units that stay on one side together; by default the clusters of ``cov_kwds``, or under
        HAC contiguous blocks. Cases and a panel's people always do. With ``"expanding"`` and
        ``"rolling"``, the periods, in sorted order.
    reference : str, optional
        The method that the others are set against; by default the first.
    seed : int, Generator or None
    n_jobs, progress : optional
        By default the model's.
    **options
        Arguments of ``fit``, such as ``screen``, for all the methods that take them.

    Returns
    -------
    Comparison
    """
    study = study_of(model, "compare()")
    reject_unknown("compare()", options, (*SPECIFIC, *GENERAL))
    if test is not None and groups is not None:
        raise ModelAveragingError("groups= shapes splits and folds, not a test set. Leave it out.")
    plans = [
        splits is not None or test_size is not None,
        *(plan is not None for plan in (folds, test, cv)),
    ]
    if sum(plans) > 1:
        raise ModelAveragingError("Give only one of splits (with test_size), folds, test and cv.")
    if cv is None and (window is not None or horizon is not None):
        raise ModelAveragingError('window= and horizon= need cv="expanding" or "rolling".')
    study = study.with_cluster_labels(options.get("cov_type"), options.get("cov_kwds"))
    seed = fixed_seed(seed)
    options_on = partial(_options_by_method, methods=methods, options={"seed": seed, **options})
    methods_options = options_on(study.design)
    reference = next(iter(methods_options)) if reference is None else reference
    if reference not in methods_options:
        raise ModelAveragingError(
            f"reference must be one of {listing(methods_options, 30)}; got {reference!r}."
        )
    runner, overlapping, ahead = study.runner.override(n_jobs, progress), not any(plans[1:]), None
    labelled = study.design.fitted
    with array_work():
        if test is not None:
            repeated, note, labelled = _on_test_set(study, methods_options, test)
        elif cv is not None:
            study.design.kernel.require(Need.INDEPENDENT_UNITS, "cv=")
            codes = given_groups(study.design, groups)
            if groups is not None and isinstance(cv, str):
                require_ordered_periods(study.design.group_labels(groups, alerts=[]))
            clusters = next((o.cov.ways[0] for o in methods_options.values() if o.cov.ways), None)
            schedule = schedule_of(study.design, cv, codes, clusters, window, horizon)
            scheduled = _scheduled(study, options_on, schedule)
            if scheduled.relearn:  # designs do not pickle
                runner = runner.override(1, None)
            repeated = repeat(scheduled, len(schedule.splits), seed, runner, "Splits")
            note, overlapping, ahead = schedule.note, schedule.overlapping, schedule.horizon
        else:
            trial, reps, note = _plan(
                study, methods_options, groups, splits, test_size, folds, seed
            )
            repeated = repeat(trial, reps, seed, runner, "Splits")
            note += "" if folds is None else _unpredicted(trial, repeated)
    alerts = repeated.alerts("splits")
    warn(alerts)
    notes = [note, *(alert.text for alert in alerts)]
    if study.design.absorbed_effects and test is None:
        notes.append(_NOT_FORECAST if ahead else _OWN_MEANS)
    names, measures = list(methods_options), study.design.kernel.measures
    return Comparison(
        names,
        reference,
        repeated.results,
        overlapping,
        notes,
        repeated.n_failed,
        ahead,
        measures,
        partial(_labelled, labelled, cv is None),
    )


def _labelled(labelled: LabelledKernel, is_expanded: bool, rows: Array, predictions: Array) -> Any:
    """Some rows' predictions under the user's labels. If `is_expanded`, the rows are numbered with
    each unit repeated by its count."""
    kernel = labelled.kernel
    if is_expanded:
        rows = rows_of_groups(
            kernel.row_unit, np.repeat(np.arange(kernel.n_units), kernel.counts.astype(int))
        )[0][rows]
    means = pd.DataFrame(predictions).groupby(rows).mean().reindex(range(len(kernel.row_unit)))
    return labelled.wrap_complete(labelled.flat(means.to_numpy()))


def _plan(
    study: Study,
    methods_options: dict[str, FitOptions],
    groups: Any,
    splits: int | None,
    test_size: float | None,
    folds: int | None,
    seed: int,
) -> tuple[_Split, int, str]:
    kernel, origin = study.design.kernel.expanded()
    if (codes := given_groups(study.design, groups)) is None:
        covariances = [options.cov for options in methods_options.values()]
        cov = next((cov for cov in covariances if cov.is_dependent), covariances[0])
        splitter = cov.take(origin).splitter(kernel)
    else:
        splitter = Splitter(kernel, codes[origin])
    warn(splitter.alerts)
    if splitter.n_groups < 2:
        raise ModelAveragingError("Splitting needs at least two groups; there is one.")
    share, fold_of = proportion("test_size", 0.25 if test_size is None else test_size), None
    if folds is None:
        reps = whole_number("splits", 100 if splits is None else splits)
        within = splitter.over if splitter.cells is None else " within cells"
        note = (
            f"{reps:,} random splits{within}, each holding out {share:.0%} (seed {seed}). "
            "Standard errors in brackets measure the error of splitting only: the splits overlap, "
            "so a new sample could differ by more."
        )
    else:
        reps = whole_number("folds", folds, 2)
        fold_of = splitter.fold_numbers(reps, seed)
        note = (
            f"{reps}-fold cross-validation{splitter.over} (seed {seed}). Standard errors are over "
            "the units."
        )
    expanded = [fit_options.on_units(origin) for fit_options in methods_options.values()]
    return (
        _Split(
            study.model_set.on(kernel), expanded, study.design.is_discrete, splitter, share, fold_of
        ),
        reps,
        note,
    )


def _unpredicted(trial: _Split, repeated: Repeated) -> str:
    """What to say of the rows that no fold predicted."""
    count = len(trial.splitter.kernel.row_unit) - sum(len(one.rows) for one in repeated.results)
    if not count:
        return ""
    return f" Never held out, because a fit needed them or failed: {count:,} observations."


def _on_test_set(
    study: Study, methods_options: dict[str, FitOptions], test: Any
) -> tuple[Repeated, str, LabelledKernel]:
    try:
        labelled = study.design.read(test, {}, response=True)
    except MissingOption as error:
        raise DataError(
            f"The test set lacks the model's {error.option}. Give that to the model as a column's "
            "name, and put the column in the test set."
        ) from None
    if labelled.kernel is None:
        raise DataError("The test set has no complete row. Check its missing values.")
    overlap = seen_in_training(study.design.rows, labelled.rows)
    warn(overlap)
    kernel = labelled.kernel.expanded()[0]
    rows = np.arange(len(kernel.row_unit))
    scored, lost = _score(
        study.model_set,
        list(methods_options.values()),
        kernel,
        rows,
        kernel.row_unit,
        study.design.is_discrete,
    )
    note = f"A test set of {len(rows):,} observations. Standard errors over its units in brackets."
    if dropped := len(labelled.rows.index) - len(labelled.rows.x):
        note += f" {dropped:,} of its rows are left out for missing values."
    note = " ".join([note, *(alert.text for alert in overlap)])
    return Repeated([scored], Counter(), lost), note, labelled

"""Fit models, and put one in use only if it beats what is used now on days that neither saw."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from itertools import islice

import numpy as np
from django.db import transaction
from django.db.models import F, Max, QuerySet

from feids.forecasts.generation import plants_of, pv_system, shares_kw
from feids.forecasts.history import undisturbed_kw
from feids.models import Asset, FittedModel, Portfolio, Rollup
from feids.models.forecast import Horizon
from feids.readings.conditions import weather
from timeseries import clock
from timeseries.forecasting.load import panel as panels
from timeseries.forecasting.load.evaluation import TRIAL_DAYS, challenge
from timeseries.forecasting.load.fitting import fit_load
from timeseries.forecasting.load.model import LoadModel
from timeseries.forecasting.pv.correction import PvCorrection
from timeseries.forecasting.pv.forecaster import LEAST_DAYLIGHT_HOURS, fit_pv, forecast_pv
from timeseries.forecasting.results import TooLittleHistoryError
from timeseries.forecasting.scores import Scores, score
from timeseries.forecasting.weather import Weather
from timeseries.intervals import DAY, QUARTER_HOUR, Interval

Outcome = FittedModel.Outcome
Subject = FittedModel.Subject
TRIAL = TRIAL_DAYS * DAY
PV_HISTORY, PV_REFIT_AFTER = 365 * DAY, 28 * DAY
PV_FITS_AT_ONCE = 50


def load_model(portfolio: Portfolio, subject: Subject, horizon: Horizon) -> LoadModel | None:
    fits = portfolio.fitted_models.filter(subject=subject, horizon=horizon)
    in_use = fits.filter(outcome=Outcome.IN_USE).first()
    return LoadModel.from_json(in_use.document) if in_use else None


def train_load(
    portfolio: Portfolio,
    subject: Subject,
    horizon: Horizon,
    until: datetime,
    history: Callable[[], panels.LoadPanel],
) -> bool:
    """Whether a fit was made. `history` ends at `until`, and is read only if due."""
    fits = portfolio.fitted_models.filter(subject=subject, horizon=horizon)
    champion = load_model(portfolio, subject, horizon)
    # Either the champion has seen the days of the trial, or that trial has been held.
    if champion and (
        champion.fitted_until > until - TRIAL
        or fits.filter(fitted_until__gte=until - TRIAL, fitted_at__gte=until).exists()
    ):
        return False
    fit = FittedModel(portfolio=portfolio, subject=subject, horizon=horizon)
    try:
        if champion is None:
            first = fit_load(history(), panels.Horizon(horizon))
            _record(fit, fits, until, first.scores, None, first.to_json())
            return True
        verdict = challenge(history(), champion)
    except TooLittleHistoryError:
        return False
    if verdict.challenger is None:
        return False
    document = verdict.model.to_json() if verdict.replaced else ""
    _record(fit, fits, until - TRIAL, verdict.challenger, verdict.champion, document)
    return True


def train_pv(portfolio: Portfolio, until: datetime) -> bool:
    """Fit a few of the plants whose generation is metered. Whether any fit was made."""
    metering = Rollup.objects.filter(start__gte=until - TRIAL, generation_kw__isnull=False)
    sites = portfolio.sites.filter(retired_at=None, pk__in=metering.values("site"))
    due = (
        Asset.objects.filter(site__in=sites, kind=Asset.Kind.PV, retired_at=None)
        .annotate(tried_at=Max("fitted_models__fitted_at"))
        .exclude(tried_at__gt=until - PV_REFIT_AFTER, tried_at__isnull=False)
        .order_by(F("tried_at").asc(nulls_last=True), "pk")
    )
    if not (assets := list(due.select_related("site"))):
        return False
    span = Interval(until - PV_HISTORY, until)
    sky = weather(portfolio.pk, span)
    fitted = (asset for asset in assets if _train_plant(portfolio, asset, span, sky))
    return bool(list(islice(fitted, PV_FITS_AT_ONCE)))


def _train_plant(portfolio: Portfolio, asset: Asset, span: Interval, sky: Weather) -> bool:
    if (system := pv_system(asset)) is None:
        return False
    [site_kw] = undisturbed_kw([asset.site_id], span, "generation_kw")
    # Most plants that are not ready can be told without simulating a year of sunshine.
    has_sky = np.isfinite(sky.cloud_cover) | np.isfinite(sky.irradiance_w_m2)
    if (has_sky & (site_kw > 0)).sum() < 4 * LEAST_DAYLIGHT_HOURS:
        return False
    beside = plants_of([asset.site_id])[asset.site_id]
    measured_kw = shares_kw(beside, sky, site_kw)[beside.index(asset)]
    champion = asset.fitted_models.filter(outcome=Outcome.IN_USE).first()
    until = span.end - TRIAL if champion else span.end
    is_trial = np.arange(len(sky)) >= (until - span.start) // QUARTER_HOUR
    try:
        challenger = fit_pv(system, sky, np.where(is_trial, np.nan, measured_kw))
    except TooLittleHistoryError:
        return False
    new, old = challenger.scores, challenger.physical_scores
    if champion:
        new, old = (
            score(measured_kw[is_trial], forecast_pv(system, sky, each).generation_kw[is_trial])
            for each in (challenger, PvCorrection.from_json(champion.document))
        )
    wins = challenger.helps and (new.rmse_kw or 0) < (old.rmse_kw or 0)
    fit = FittedModel(
        portfolio=portfolio, subject=Subject.PV, horizon=Horizon.DAY_AHEAD, asset=asset
    )
    document = challenger.to_json() if wins else ""
    _record(fit, asset.fitted_models.all(), until, new, old, document)
    return True


@transaction.atomic
def _record(
    fit: FittedModel,
    earlier: QuerySet[FittedModel],
    until: datetime,
    scores: Scores,
    rival_scores: Scores | None,
    document: str,
) -> None:
    """A fit that comes with its `document` has won."""
    if document:
        earlier.filter(outcome=Outcome.IN_USE).update(outcome=Outcome.REPLACED, document="")
    fit.fitted_at, fit.fitted_until, fit.document = clock.now(), until, document
    fit.scores, fit.rival_scores = asdict(scores), rival_scores and asdict(rival_scores)
    fit.outcome = Outcome.IN_USE if document else Outcome.LOST
    fit.save()

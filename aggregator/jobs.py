"""What each of a portfolio's recurring jobs does. Importing this loads the scientific stack."""

from django.utils.translation import gettext as _

from aggregator.regrouping.moves import move_drifted_sites
from aggregator.regrouping.proposals import work_on_proposals
from dvn.forecasts.fitting import fit_next
from dvn.forecasts.issuing import forget_old_forecasts, issue_forecasts, lacks_day_ahead
from dvn.jobs import JobError, Kind, UnfinishedError, make_due
from dvn.models import Job
from feids.forecasts.weather_service import refresh_weather
from feids.models.forecast import FittedModel, Horizon
from timeseries import clock
from timeseries.forecasting.open_meteo import WeatherServiceError


def do_job(job: Job) -> str:
    portfolio = job.portfolio
    match Kind(job.kind):
        case Kind.WEATHER:
            try:
                return _("Hours of weather stored: %s.") % refresh_weather(portfolio)
            except WeatherServiceError as error:
                raise JobError(str(error), permanent=error.permanent) from error
        case Kind.DAY_AHEAD:
            count = issue_forecasts(portfolio, Horizon.DAY_AHEAD, done_after=job.due_at)
            forget_old_forecasts(portfolio)
            return _("Sites forecast: %s.") % count
        case Kind.TWO_HOURS:
            count = issue_forecasts(portfolio, Horizon.TWO_HOURS, done_after=job.due_at)
            if lacks_day_ahead(portfolio):
                make_due(portfolio, Kind.DAY_AHEAD)
            return _("Sites forecast: %s.") % count
        case Kind.FIT:
            if fit_next(portfolio):
                raise UnfinishedError(_("Fitting one model after another."))
            in_use = portfolio.fitted_models.filter(outcome=FittedModel.Outcome.IN_USE)
            if count := in_use.filter(fitted_at__gte=job.due_at or clock.now()).count():
                make_due(portfolio, Kind.DAY_AHEAD)
            return _("New models in use: %s.") % count
        case Kind.REGROUP:
            return _("Proposals worked on: %s.") % work_on_proposals(portfolio)
        case Kind.DRIFT:
            return _("Sites moved: %s.") % move_drifted_sites(portfolio)

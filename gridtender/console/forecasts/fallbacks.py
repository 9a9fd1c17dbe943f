"""Why a forecast is second best, in words."""

from collections.abc import Iterable
from typing import Any

from django.utils.translation import gettext_lazy as _

# Each with the tone of its notice.
WORDS = {
    "stuck_meter": (
        "bad",
        _(
            "The meter has shown one value for a day or more. The forecast is the profile from "
            "before that, and only the gateway's own forecast of flexibility is offered."
        ),
    ),
    "silent_meter": (
        "bad",
        _(
            "No reading came for 24 hours. The forecast is the usual profile, and a site that has "
            "fallen silent offers only what its gateway forecasts."
        ),
    ),
    "pv_outage": (
        "warn",
        _("The PV gave far less yesterday than its weather allowed, so its forecast is lowered."),
    ),
    "new_site": (
        "warn",
        _(
            "There are under three days of readings. The forecast is the profile so far, or the "
            "portfolio's typical day, with a wide band."
        ),
    ),
    "missing_weather": (
        "warn",
        _("Some of the weather is missing. Usual weather is assumed, with a wider band."),
    ),
    "pv_missing_weather": (
        "warn",
        _("Some of the weather that the PV needs is missing. A mostly cloudy sky may be assumed."),
    ),
    "pv_unknown_plant": (
        "warn",
        _("The PV is not forecast. Give the site a latitude and longitude, and the PV a rating."),
    ),
    "wind_missing_weather": ("warn", _("Wind power is left out where the wind speed is missing.")),
    "no_model": (
        "info",
        _(
            "There is no model yet, so the forecast is the usual profile, with an uncalibrated "
            "band. Models are fitted each night, once there are ten days of readings."
        ),
    ),
    "pv_no_model": (
        "info",
        _("The PV forecast is the physical model's, with no correction from metered generation."),
    ),
}


def in_words(fallbacks: Iterable[str]) -> list[tuple[str, Any]]:
    """The gravest first."""
    found = set(fallbacks)
    return [notice for name, notice in WORDS.items() if name in found]

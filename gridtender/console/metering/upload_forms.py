"""The forms for sending meter, price and weather files, and for saying how to read them."""

from typing import Any

from django import forms
from django.core.files.uploadedfile import UploadedFile
from django.utils.translation import gettext_lazy as _

from feids.models import Portfolio, Upload
from timeseries.errors import InputError
from timeseries.tables.zones import find_zone

Kind = Upload.Kind
MAX_UPLOAD_MIB = 256
UNSTATED = ("", _("As the file says"))


class SeveralFilesInput(forms.FileInput):
    allow_multiple_selected = True


class SeveralFilesField(forms.FileField):
    widget = SeveralFilesInput

    def clean(self, data: Any, initial: Any = None) -> list[UploadedFile]:
        clean_one = super().clean
        return [clean_one(file) for file in data or [None]]


class ZoneField(forms.CharField):
    def __init__(self, help_text: Any) -> None:
        super().__init__(label=_("Time zone"), required=False, max_length=64, help_text=help_text)

    def validate(self, value: str) -> None:
        try:
            if value:
                find_zone(value)
        except InputError as error:
            raise forms.ValidationError(str(error)) from error


class ListField(forms.CharField):
    """Texts with semicolons between them."""

    def prepare_value(self, value: Any) -> Any:
        return "; ".join(value) if isinstance(value, list) else value

    def clean(self, value: Any) -> list[str]:
        return list(filter(None, map(str.strip, super().clean(value).split(";"))))


def _asset_field() -> forms.CharField:
    help_text = _(
        "Its reference, if the readings are from a device's own meter and not the site's."
    )
    return forms.CharField(label=_("Asset"), required=False, max_length=64, help_text=help_text)


class UploadForm(forms.Form):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    kind = forms.ChoiceField(label=_("The files hold"), choices=Kind.choices)
    files = SeveralFilesField(  # type: ignore[assignment]
        label=_("Files"),
        max_length=255,
        help_text=_("Up to 100 files and 256 MiB at a time. Pack larger ones with gzip."),
    )
    timezone = ZoneField(_("Such as Europe/Amsterdam, for files that do not give theirs."))
    asset = _asset_field()


def _text(label: Any, help_text: Any = "", field: Any = forms.CharField) -> Any:
    return field(label=label, help_text=help_text, required=False, max_length=500)


def _choice(label: Any, *choices: tuple[str, Any]) -> forms.ChoiceField:
    return forms.ChoiceField(label=label, choices=[UNSTATED, *choices], required=False)


class StatementForm(forms.Form):
    """Every reading option that suits the file, and a site for each meter that is listed."""

    timezone = ZoneField(_("Of times without an offset, such as Europe/Amsterdam or +01:00."))
    unit = _choice(_("Unit"), *((unit, unit) for unit in ("kW", "W", "MW", "kWh", "Wh", "MWh")))
    units = _text(_("Units"), _("Such as wind=km/h; temperature=F"), ListField)
    label = _choice(_("A time marks"), ("start", _("The start")), ("end", _("The end")))
    interval_minutes = forms.FloatField(label=_("Interval (minutes)"), required=False)
    cumulative = forms.NullBooleanField(
        label=_("The values are"),
        required=False,
        widget=forms.Select(
            choices=[UNSTATED, (False, _("Per interval")), (True, _("A cumulative register"))]
        ),
    )
    direction = _choice(
        _("The only channel is"),
        ("import", _("Import")),
        ("export", _("Export")),
        ("net", _("The net flow")),
    )
    columns = _text(_("Columns with values"), _("Titles, with semicolons between."), ListField)
    meter_column = _text(_("Column with meter ids"))
    date_order = _choice(_("Dates"), ("dmy", _("Day first")), ("mdy", _("Month first")))
    decimal = _choice(_("Decimal mark"), (".", _("Point")), (",", _("Comma")))
    encoding = _text(_("Encoding"), _("Such as cp1250."))
    sheet = _text(_("Worksheet"))
    asset = _asset_field()
    skip_unmatched = forms.BooleanField(label=_("Leave out meters with no site"), required=False)

    def __init__(self, upload: Upload, data: Any = None) -> None:
        super().__init__(data, initial=dict(upload.options))
        self.upload = upload
        if upload.kind != Kind.READINGS:
            for name in (
                "unit",
                "cumulative",
                "direction",
                "meter_column",
                "asset",
                "skip_unmatched",
            ):
                del self.fields[name]
        if upload.kind == Kind.PRICES:
            self.fields["unit"] = _text(_("Unit"), _("Such as EUR/MWh or EUR ct/kWh."))
        if upload.kind == Kind.WEATHER:
            self.fields["columns"].help_text = _("Such as temperature=T2M; wind=WS10")
        else:
            del self.fields["units"]
        self._options = list(self.fields)
        self._matches = {
            f"site_{index}": match
            for index, match in enumerate((upload.preview or {}).get("matches", ()))
        }
        for name, match in self._matches.items():
            self.fields[name] = _text(_("Site of meter %s") % match["meter"])
            self.fields[name].widget.attrs = {"list": "sites", "aria-label": self[name].label}
            self.initial[name] = match["reference"]

    @property
    def asked(self) -> list[forms.BoundField]:
        """The option that would settle the file's problem, if there is one."""
        return [self[name] for name in self._options if name == self.upload.problem_option]

    @property
    def other_options(self) -> list[forms.BoundField]:
        shown_elsewhere = (self.upload.problem_option, "skip_unmatched")
        return [self[name] for name in self._options if name not in shown_elsewhere]

    @property
    def meters(self) -> list[tuple[dict[str, Any], forms.BoundField]]:
        return [(match, self[name]) for name, match in self._matches.items()]

    def clean(self) -> None:
        stated = {name: self.cleaned_data.get(name) for name in self._options}
        self.options = {
            name: value for name, value in stated.items() if value not in (None, "", [])
        }
        self.site_choices = dict(self.upload.choices)
        for name in self._matches.keys() & self.changed_data & self.cleaned_data.keys():
            reference = self.cleaned_data[name]
            site = self.upload.portfolio.sites.filter(reference=reference).first()
            if reference and not site:
                self.add_error(name, _("No site in this portfolio has this reference."))
            self.site_choices[self._matches[name]["meter"]] = site and site.pk

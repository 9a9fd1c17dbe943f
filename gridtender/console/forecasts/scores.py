from typing import Any

import django_tables2 as tables
from django.urls import path
from django.utils.translation import gettext_lazy as _

from feids.models import FittedModel
from gridtender.console.columns import FigureColumn, MomentColumn, StateColumn
from gridtender.console.pages import TablePage


class ScoreTable(tables.Table):
    fitted_at = MomentColumn(_("Fitted"), zone="portfolio__zone")
    portfolio = tables.Column(attrs={"td": {"class": "nowrap"}})
    subject = tables.Column(_("Subject"), attrs={"td": {"class": "nowrap"}})
    horizon = tables.Column(attrs={"td": {"class": "nowrap"}})
    outcome = StateColumn()
    wape = FigureColumn("WAPE", "%", accessor="scores__wape_percent")
    rival = FigureColumn(_("Rival's WAPE"), "%", accessor="rival_scores__wape_percent")
    rmse = FigureColumn("RMSE", "kW", 2, accessor="scores__rmse_kw")
    mape = FigureColumn("MAPE", "%", accessor="scores__mape_percent")
    smape = FigureColumn("SMAPE", "%", accessor="scores__smape_percent")
    coverage = FigureColumn(_("In band"), "%", accessor="scores__coverage_percent")

    def render_subject(self, value: str, record: FittedModel) -> str:
        return f"{value}: {record.asset.site}, {record.asset}" if record.asset else value


class ScoresPage(TablePage):
    model = FittedModel
    queryset = FittedModel.objects.select_related("portfolio", "asset__site").defer("document")
    template_name = "console/forecasts/scores.html"
    table_class = ScoreTable
    filterset_fields = ["subject", "horizon", "outcome"]
    title = _("Forecasts")
    empty_text = _("Models are fitted each night, once there are ten days of readings.")

    def get_table_kwargs(self) -> dict[str, Any]:
        is_one = self.get_queryset().order_by().values("portfolio").distinct().count() < 2
        return super().get_table_kwargs() | {"exclude": ["portfolio"] if is_one else []}


urlpatterns = [path("forecasts/models/", ScoresPage.as_view(), name="forecast-models")]

"""What a group of sites can promise in coming months."""

import math
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from aggregator.models import CongestionPoint
from aggregator.planning.problem import DEFAULT_CONFIDENCE
from aggregator.protocols.rest.forecasts import OneForecastSchema
from aggregator.protocols.rest.points import find_point
from aggregator.selection.groups import Group, sites_named
from aggregator.selection.season_offer import (
    HIGHEST_CONFIDENCE,
    LOWEST_CONFIDENCE,
    Days,
    MonthOffer,
    season_offer,
)
from dvn.models import VirtualNode
from feids.models import Portfolio
from feids.models.roles import STAFF
from feids.protocols.rest.series import SeriesViewSet
from timeseries.errors import InputError

MAX_NAMED_SITES = 200


class FirmOfferQuerySerializer(serializers.Serializer):
    month = serializers.ListField(
        child=serializers.IntegerField(min_value=1, max_value=12),
        min_length=1,
        max_length=12,
        help_text="From 1 to 12: the next such month, or this one. Repeat it for each month.",
    )
    portfolio = serializers.IntegerField(
        required=False, help_text="Its id. A token for one portfolio may leave it out."
    )
    congestion_point = serializers.CharField(
        max_length=100, required=False, help_text="Its reference. Only sites that relieve it count."
    )
    dvn = serializers.IntegerField(required=False, help_text="Its id. Only its sites count.")
    site = serializers.ListField(
        child=serializers.CharField(max_length=64, trim_whitespace=False),
        max_length=MAX_NAMED_SITES,
        required=False,
        help_text="A site's reference. Repeat it for each site that is to count.",
    )
    days = serializers.ChoiceField([*map(str, Days)], default=Days.WORKING.value)
    confidence = serializers.FloatField(
        min_value=LOWEST_CONFIDENCE, max_value=HIGHEST_CONFIDENCE, default=DEFAULT_CONFIDENCE
    )


class FirmMonthSerializer(serializers.Serializer):
    month = serializers.CharField(help_text="Like 2030-11.")
    down_kw = serializers.ListField(
        child=serializers.FloatField(allow_null=True),
        help_text="Less consumption, in the 48 half hours from local midnight. Null if unknown.",
    )
    like_days = serializers.ListField(child=serializers.DateField(), help_text="That it rests on.")
    contracted_sites = serializers.IntegerField(help_text="With a contract for the whole month.")
    metered_sites = serializers.IntegerField(help_text="Those of them with enough like days.")
    contracted_kw = serializers.FloatField(help_text="The metered sites' maximums together.")
    reliability = serializers.FloatField(allow_null=True, help_text="Their mean, by power.")
    remark = serializers.CharField(allow_blank=True, help_text="What holds the offer back.")


class FirmOfferSerializer(serializers.Serializer):
    timezone = serializers.CharField()
    days = serializers.ChoiceField([*map(str, Days)])
    confidence = serializers.FloatField()
    sites = serializers.IntegerField(help_text="In the group, in use and not paused.")
    months = FirmMonthSerializer(many=True)


class FirmOfferViewSet(SeriesViewSet):
    queryset = Portfolio.objects.filter(retired_at=None)
    pagination_class = None
    read_roles = STAFF
    schema = OneForecastSchema()

    @extend_schema(parameters=[FirmOfferQuerySerializer], responses=FirmOfferSerializer)
    def list(self, request: Request) -> Response:
        """The reduction that a group of sites can promise in each coming month and half hour."""
        query = self.query(FirmOfferQuerySerializer)
        group = self._group(query)
        offer = season_offer(group, query["month"], Days(query["days"]), query["confidence"])
        facts = {"timezone": group.portfolio.timezone, "sites": offer.sites}
        months = [_month(each) for each in offer.months]
        return Response(FirmOfferSerializer(query | facts | {"months": months}).data)

    def _group(self, query: dict[str, Any]) -> Group:
        portfolios, point, node = self.get_queryset(), None, None
        if "portfolio" in query and not (portfolios := portfolios.filter(pk=query["portfolio"])):
            raise InputError("This token reaches no such portfolio.", field="portfolio")
        if "dvn" in query:
            nodes = VirtualNode.objects.filter(portfolio__in=portfolios, retired_at=None)
            if not (node := nodes.filter(pk=query["dvn"]).first()):
                raise InputError("This token reaches no such DVN.", field="dvn")
            portfolios = portfolios.filter(pk=node.portfolio_id)
        if "congestion_point" in query:
            points = CongestionPoint.objects.filter(dso__portfolio__in=portfolios, retired_at=None)
            point = find_point(points, query["congestion_point"])
            portfolios = portfolios.filter(pk=point.dso.portfolio_id)
        if len(found := portfolios[:2]) != 1:
            raise InputError("Give the id of one of this token's portfolios.", field="portfolio")
        return Group(found[0], point, node, sites_named(found[0], query.get("site", ()), "site"))


def _month(offer: MonthOffer) -> dict[str, Any]:
    return vars(offer) | {
        "month": f"{offer.month:%Y-%m}",
        "down_kw": [None if math.isnan(kw) else kw for kw in offer.power_kw.tolist()],
        "remark": offer.remark,
    }

"""Filters that the REST lists and the pages share."""

from datetime import timedelta
from typing import Any

import django_filters
from django import forms
from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from feids.access.issuing import LONGEST_DAYS
from feids.directory.models import Certificate, Node
from timeseries import clock


class WholeNumberFilter(django_filters.NumberFilter):
    field_class = forms.IntegerField


class NodeFilter(django_filters.FilterSet):
    search = django_filters.CharFilter(method="find", label=_("Name, site or id"), max_length=200)
    active = django_filters.ChoiceFilter(
        method="keep_active",
        label=_("Active"),
        choices=[("true", _("Yes")), ("false", _("No"))],
        empty_label=_("Any"),
    )

    def find(self, nodes: QuerySet[Node], name: str, text: str) -> QuerySet[Node]:
        return nodes.filter(
            Q(name__icontains=text) | Q(site__reference__icontains=text) | Q(id__icontains=text)
        )

    def keep_active(self, nodes: Any, name: str, choice: str) -> QuerySet[Node]:
        return nodes.active() if choice == "true" else nodes.exclude(pk__in=nodes.active())


class CertificateFilter(django_filters.FilterSet):
    node = django_filters.UUIDFilter(widget=forms.HiddenInput)
    expiring_within_days = WholeNumberFilter(
        method="keep_expiring",
        label=_("Valid, and expiring within (days)"),
        min_value=0,
        max_value=LONGEST_DAYS,
    )

    def keep_expiring(self, certificates: Any, name: str, days: int) -> QuerySet[Certificate]:
        return certificates.valid().filter(expires_at__lte=clock.real_now() + timedelta(days=days))

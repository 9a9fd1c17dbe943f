"""One form for each kind of record, for the console and for Django admin."""

from functools import cache
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db import transaction
from django.db.models import Q
from django.forms.models import construct_instance
from django.utils.translation import gettext_lazy as _

from aggregator.register.inputs import form_field
from aggregator.register.kinds import RecordKind, inherit_portfolio
from aggregator.register.operations import move_to_node, save_record, stored_values
from aggregator.register.validation import check_record, within
from dvn.models import VirtualNode
from feids.access.changes import Author
from feids.models import Asset, Portfolio, Site, SiteContract


class RecordForm(forms.ModelForm):
    def offer_only(self, portfolio: Portfolio) -> None:
        for field in self.fields.values():
            if isinstance(field, forms.ModelChoiceField) and field.queryset is not None:
                field.queryset = within(portfolio, field.queryset.model)

    def store(self, author: Author) -> None:
        save_record(self.instance, author)

    def add_faults(self, error: ValidationError) -> None:
        for name, messages in error.update_error_dict({}).items():
            self.add_error(name if name in self.fields else None, ValidationError(messages))

    def _post_clean(self) -> None:
        # In place of ModelForm's check, which skips each rule that involves the parent.
        if self.errors:
            return
        construct_instance(self, self.instance)
        inherit_portfolio(self.instance)
        try:
            check_record(self.instance, stored_values(self.instance))
        except ValidationError as error:
            self.add_faults(error)


class SiteForm(RecordForm):
    node = forms.ModelChoiceField(
        VirtualNode.objects.none(),
        label=_("DVN"),
        required=False,
        help_text=_("Leave blank to have one chosen."),
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if membership := getattr(self.instance, "membership", None):
            self.initial["node"] = membership.node_id

    @transaction.atomic
    def store(self, author: Author) -> None:
        super().store(author)
        move_to_node(self.instance, self.cleaned_data["node"], author)


class SiteContractForm(RecordForm):
    def offer_only(self, portfolio: Portfolio) -> None:
        """An asset that has been retired since stays on the contracts that named it."""
        field: Any = self.fields["settled_on"]
        is_offered = Q(retired_at=None) | Q(pk=self.instance.settled_on_id)
        field.queryset = Asset.objects.filter(is_offered, site=self.instance.site_id)
        field.empty_label = _("The site's meter")


@cache
def form_for(kind: RecordKind) -> type[Any]:
    special: dict[Any, Any] = {Site: SiteForm, SiteContract: SiteContractForm}
    return forms.modelform_factory(
        kind.model,
        special.get(kind.model, RecordForm),
        fields=[field.name for field in kind.fields],
        formfield_callback=form_field,
    )

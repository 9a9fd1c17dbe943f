"""A contract that names the asset on whose meter it is settled."""

import io

import pytest

from aggregator.register.bulk.exporting import export_portfolio
from aggregator.register.bulk.importing import import_portfolio
from feids.access.changes import COMMAND_LINE
from feids.models import SiteContract
from feids.models.roles import Role
from tests.scene import fields_named


@pytest.fixture
def chargers(scene):
    sites = (scene.add_site(name, history_days=0) for name in ("home", "other"))
    return [site.assets.create(reference="car", kind="ev_charger", rated_kw=11) for site in sites]


def test_rest_takes_only_the_sites_own_asset_and_keeps_it_from_retiring(scene, chargers):
    (own, foreign), api = chargers, scene.api(Role.ADMIN, scene.portfolio)
    url = f"/api/v1/site-contracts/{own.site.contracts.get().pk}/"
    assert fields_named(api.patch(url, {"settled_on": foreign.pk})) == ["settled_on"]
    assert api.patch(url, {"settled_on": own.pk}).data["settled_on"] == own.pk
    assert fields_named(api.patch(url, {"baseline_method": "forecast"})) == ["baseline_method"]
    assert api.delete(f"/api/v1/assets/{own.pk}/").status_code == 409
    api.patch(url, {"settled_on": None})
    assert api.delete(f"/api/v1/assets/{own.pk}/").status_code == 204


def test_the_form_offers_only_the_sites_own_assets(scene, chargers):
    admin, contract = scene.browser(Role.ADMIN), chargers[0].site.contracts.get()
    form = admin.get(url := f"/site-contracts/{contract.pk}/edit/").context["form"]
    assert [*form.fields["settled_on"].queryset] == chargers[:1]
    values = {field.name: field.value() for field in form if field.value() is not None}
    refused = admin.post(url, values | {"settled_on": chargers[1].pk})
    assert [*refused.context["form"].errors] == ["settled_on"]
    admin.post(url, values | {"settled_on": chargers[0].pk})
    assert SiteContract.objects.get(pk=contract.pk).settled_on == chargers[0]


def load(scene, text):
    return import_portfolio(scene.portfolio, io.BytesIO(text.encode()), COMMAND_LINE)


def test_the_portfolio_file_names_stored_and_new_assets_and_its_export_changes_nothing(
    scene, chargers
):
    titles = "site,max_reduction_kw,settled_on,asset,asset_kind,asset_rated_kw\n"
    [error] = load(scene, titles + "new,5,car,,,").errors
    assert (error.column, "has no asset" in error.problem) == ("settled_on", True)
    rows = "home,50,car,,,\nother,50,tank,tank,boiler,2\nnew,5,car,,,\nnew,,,car,ev_charger,7"
    assert load(scene, titles + rows).errors == []
    names = ("site__reference", "settled_on__site__reference", "settled_on__reference")
    assert sorted(SiteContract.objects.values_list(*names)) == [
        ("home", "home", "car"),
        ("new", "new", "car"),
        ("other", "other", "tank"),
    ]
    export_portfolio(scene.portfolio, file := io.BytesIO(), "csv")
    counts = load(scene, file.getvalue().decode()).counts
    assert counts["site contracts"] == {"new": 0, "changed": 0, "unchanged": 3}

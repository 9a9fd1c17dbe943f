import io
import json
from datetime import date
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command
from django.db import transaction
from django.urls import reverse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.register.bulk.columns import columns
from aggregator.register.bulk.exporting import export_portfolio
from aggregator.register.bulk.importing import import_portfolio
from feids.access.changes import COMMAND_LINE, editable_fields
from feids.models import Asset, Change, Customer, Portfolio, Site, SiteContract
from feids.models.roles import Role
from tests.scene import Scene, booked_kw
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, Interval

PLAIN = """Site;Customer name;EAN;Bus;Max reduction (kW);Price per kWh;Notes
0001;Bakery;871234567890123456;2;25,5;0,08;opens early
0002;Home 1;871234567890123457;3;3;0,10;
"""
FULL = """\
site,customer,customer_name,site_kind,bus,dvn,valid_from,valid_until,max_reduction_kw,windows,\
asset,asset_kind,asset_rated_kw,asset_capacity_kwh
007,c1,=Bakery,Prosumer,2,North,2030-01-01,2030-06-30,10,Mon-Fri 08:00-18:00; Sat,roof,PV,4.125,
007,,,,,,2030-07-01,,12,,store,battery,5,10
008,c1,,,3,,,,,,,Heat pump,2,
,c2,Home 1,,,,,,,,,,,
"""


def load(scene, text, **options):
    content = text if isinstance(text, bytes) else text.encode()
    return import_portfolio(scene.portfolio, io.BytesIO(content), COMMAND_LINE, **options)


def exported(scene, format="csv"):
    export_portfolio(scene.portfolio, file := io.BytesIO(), format)
    return file.getvalue()


def faults(outcome):
    return [(error.line, error.column) for error in outcome.errors]


def test_a_plain_spreadsheet_makes_a_dispatchable_portfolio(scene):
    outcome = load(scene, PLAIN)
    assert outcome.warnings == ["The column 'Notes' is unknown, and left out."]
    site = Site.objects.get(reference="0001")
    assert (site.connection_id, site.customer.name) == ("871234567890123456", "Bakery")
    assert site.contracts.get().price_per_kwh == Decimal("0.08")
    scene.meter(site, Interval(clock.now() - 7 * DAY, clock.now()), 40)
    assert booked_kw(scene.request(-20)).keys() == {"0001"}


def test_further_rows_add_assets_and_contracts(scene):
    assert load(scene, FULL).errors == []
    site = Site.objects.get(reference="007")
    assert [c.max_reduction_kw for c in site.contracts.order_by("valid_from")] == [10, 12]
    assert [(a.reference, a.kind) for a in Asset.objects.all()] == [
        ("heat_pump", "heat_pump"),
        ("roof", "pv"),
        ("store", "battery"),
    ]
    assert (site.kind, site.membership.node.name) == ("prosumer", "North")
    assert [(c.name, c.sites.count()) for c in Customer.objects.all()] == [
        ("=Bakery", 2),
        ("Home 1", 0),
    ]


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_an_export_imports_back_unchanged_and_rebuilds_the_portfolio(scene, format):
    load(scene, FULL)
    logged, content = Change.objects.count(), exported(scene, format)
    assert load(scene, content).counts["sites"] == {"new": 0, "changed": 0, "unchanged": 2}
    assert Change.objects.count() == logged
    assert load(other := Scene(scene.time), content).errors == []
    assert exported(other) == exported(scene)
    assert b"'=Bakery" in exported(scene)


names = st.text(
    st.characters(categories=["Lu", "Ll", "Nd", "P", "Sm"], max_codepoint=0x17F),
    min_size=1,
    max_size=12,
)


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(names, names, st.floats(1e-9, 1e6), st.sampled_from(["csv", "xlsx"]))
def test_any_name_and_any_power_survive_the_round_trip(scene, reference, name, power_kw, format):
    with transaction.atomic():
        customer = scene.portfolio.customers.create(reference=reference, name=name)
        customer.sites.create(portfolio=scene.portfolio, reference=reference, installed_kw=power_kw)
        outcome = load(scene, exported(scene, format))
        assert (outcome.errors, outcome.first_changes) == ([], [])
        transaction.set_rollback(True)


def test_every_field_of_the_models_has_a_column():
    fields = {
        field for model in (Customer, Site, SiteContract, Asset) for field in editable_fields(model)
    }
    left_out = fields - {column.field for column in columns()}
    assert {field.name for field in left_out} == {"portfolio", "customer", "site"}


def test_absent_columns_keep_values_and_blank_cells_clear_them(scene):
    load(scene, PLAIN)
    scene.time.advance(scene.window.duration * 100)
    load(scene, "site,connection_id,max_reduction_kw\n0001,,30\n")
    site = Site.objects.get(reference="0001")
    assert (site.connection_id, site.bus, site.customer.name) == ("", 2, "Bakery")
    change = Change.objects.first()
    assert (change.before, change.after) == ({"max_reduction_kw": 25.5}, {"max_reduction_kw": 30})


def test_a_contract_is_ended_and_succeeded_in_one_file(scene):
    site = scene.add_site("a", history_days=0)
    rows = "site,valid_from,valid_until,flexible kW\na,2031-01-01,,9\na,2020-01-01,2030-12-31,50"
    assert load(scene, rows).errors == []
    assert [c.valid_until for c in site.contracts.all()] == [None, date(2030, 12, 31)]


def test_every_fault_is_named_by_line_and_column_and_nothing_is_stored(scene):
    scene.add_site("taken", history_days=0)
    outcome = load(
        scene,
        "site,customer,email,ean,bus,max_reduction_kw,site_kind,windows\n"
        "good,,,,2,5,,\n"
        "a,,,,99,5,,\n"
        "b,,,,2,much,,\n"
        "c,,nobody,,2,-1,,\n"
        "d,,,8.71235E+17,2.5,5,castle,\n"
        ",,,,2,5,,\n"
        "good,,,,3,,,\n"
        "taken,someone,,,2,5,,\n"
        "e,,,,2,,,Someday\n",
    )
    assert sorted(faults(outcome)) == [
        (3, "bus"),
        (4, "max_reduction_kw"),
        (5, "customer_email"),
        (5, "max_reduction_kw"),
        (6, "bus"),
        (6, "connection_id"),
        (6, "site_kind"),
        (7, "site"),
        (8, "bus"),
        (9, "customer"),
        (10, "max_reduction_kw"),
        (10, "windows"),
    ]
    assert (Site.objects.count(), Change.objects.count()) == (1, 0)


def test_ids_that_a_spreadsheet_or_an_editor_mangled_are_refused(scene):
    rows = 'site,ean\na,871234567890123456.0\nb,"871,234,567,890,123,456"\n```,\nc,12 3456 7890 123'
    assert faults(load(scene, rows)) == [(2, "connection_id"), (3, "connection_id"), (4, "site")]


def test_what_the_database_refuses_is_traced_to_its_row(scene):
    rows = [f"s{number},2030-01-01,5" for number in range(40)]
    rows[17] = "s3,2030-05-01,5"
    outcome = load(scene, "\n".join(["site,valid_from,max_reduction_kw", *rows]))
    assert faults(outcome) == [(19, "valid_from")]
    assert "Another contract" in outcome.errors[0].problem
    assert not Customer.objects.exists()


def test_another_portfolios_network_is_unknown(scene):
    other = Scene(scene.time)
    other.network.name = "Theirs"
    other.network.save()
    assert faults(load(scene, "site,network,bus\na,Theirs,2\n")) == [(2, "network")]


def test_queries_do_not_grow_with_the_rows(scene, django_assert_max_num_queries):
    rows = [f"s{number},2,5,North,pv,3" for number in range(300)]
    with django_assert_max_num_queries(50):
        load(scene, "\n".join(["site,bus,max_reduction_kw,dvn,asset_kind,asset_rated_kw", *rows]))
    with django_assert_max_num_queries(6):
        exported(scene)
    assert Asset.objects.count() == 300


def test_the_browser_previews_and_stores_only_when_confirmed(scene):
    admin, url = scene.browser(Role.ADMIN), reverse("portfolio-import", args=[scene.portfolio.pk])
    assert "no column" in admin.post(url, {"file": SimpleUploadedFile("a.csv", b"x,y\n1,2")}).text
    preview = admin.post(url, {"file": SimpleUploadedFile("a.csv", PLAIN.encode())})
    assert "Bakery" in preview.text
    ticket = {"ticket": preview.context["ticket"]}
    assert "expired" in scene.browser(Role.ADMIN).post(url, ticket, follow=True).text
    assert not Site.objects.exists()
    assert "Imported 2 rows" in admin.post(url, ticket, follow=True).text
    assert set(Change.objects.values_list("channel", flat=True)) == {"import"}


def test_the_commands_create_import_and_export(db, tmp_path, capsys):
    source, copy = tmp_path / "in.csv", tmp_path / "out.xlsx"
    source.write_text("site,ean,max_reduction_kw\n1,0042,5\n")
    call_command("import_portfolio", source, "--portfolio=New", "--create", "--preview")
    with pytest.raises(InputError, match="none yet"):
        call_command("export_portfolio", copy)
    call_command("import_portfolio", source, "--portfolio=New", "--create")
    call_command("export_portfolio", copy)
    capsys.readouterr()
    call_command("import_portfolio", copy, "--json")
    assert json.loads(capsys.readouterr().out)["counts"]["site contracts"]["unchanged"] == 1
    source.write_text("site,bus\n1,5\n")
    with pytest.raises(InputError, match="Nothing was stored"):
        call_command("import_portfolio", source)
    assert "Line 2, column 'network'" in capsys.readouterr().err


def test_a_vendor_and_a_blank_rebound_come_from_the_file_and_change_by_rest(scene):
    text = "site,Manufacturer,max_reduction_kw,rebound_share\na,Acme,5,\nb,,5,0\n"
    assert load(scene, text).errors == []
    stored = SiteContract.objects.order_by("site__reference")
    assert [*stored.values_list("site__vendor", "rebound_share")] == [("Acme", None), ("", 0)]
    api, contract = scene.api(Role.ADMIN, scene.portfolio), stored.last()
    api.patch(f"/api/v1/sites/{contract.site_id}/", {"vendor": "Volt"})
    api.patch(f"/api/v1/site-contracts/{contract.pk}/", {"rebound_share": None})
    assert [*stored.values_list("site__vendor", "rebound_share")][1] == ("Volt", None)


def test_a_new_portfolio_takes_the_hosts_zone_and_its_country(db, tmp_path, settings):
    settings.PORTFOLIO_TIME_ZONE = "Europe/Prague"
    (source := tmp_path / "in.csv").write_text("site\n1\n")

    def create(name, *flags):
        call_command("import_portfolio", source, f"--portfolio={name}", "--create", *flags)
        portfolio = Portfolio.objects.get(name=name)
        return portfolio.timezone, portfolio.holiday_country

    assert create("a") == ("Europe/Prague", "CZ")
    assert create("b", "--timezone=Asia/Tokyo") == ("Asia/Tokyo", "JP")
    assert create("c", "--timezone=CET", "--country=BE") == ("CET", "BE")
    with pytest.raises(InputError, match="No holidays are known for XX"):
        create("d", "--country=XX")


def test_the_overview_asks_while_no_country_is_known(scene):
    admin, link = scene.browser(Role.ADMIN), reverse("portfolio-edit", args=[scene.portfolio.pk])
    assert f'<a href="{link}">Set its time zone or country' in admin.get("/").text
    assert "Ask an admin to set its time zone" in scene.browser(Role.VIEWER).get("/").text
    Portfolio.objects.update(timezone="Europe/Amsterdam")
    assert "No country is known" not in admin.get("/").text

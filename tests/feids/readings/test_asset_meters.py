"""Readings of one asset, from the way in to erasure. All are simulated."""

import io
from zipfile import ZipFile

import pytest
from django.core.management import call_command
from django.db import connection

from aggregator.register.erasure import erase_customer
from aggregator.register.personal_data import export_customer
from feids.access.changes import COMMAND_LINE
from feids.models import AssetMeter, Flag, Reading, Site, Upload
from feids.models.roles import Role
from feids.readings.deliveries import learn_metering
from feids.readings.imports.worker import work_on
from feids.readings.metering import metering_of
from feids.readings.meters import Meter
from feids.readings.retention import apply_retention
from feids.readings.tasks import check_recent_readings
from tests.feids.readings.imports.test_directions import START, table
from tests.scene import fields_named
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, iso

URL = "/api/v1/readings/"


@pytest.fixture
def charger(scene):
    home = scene.add_site("home", history_days=0)
    return home.assets.create(reference="charger", kind="ev_charger", rated_kw=11)


@pytest.fixture
def gateway(scene, charger):
    return scene.api(Role.GATEWAY, charger.site)


def row(power_kw, quarters_ago=1, **fields):
    start = clock.now() - 15 * quarters_ago * MINUTE
    return {"start": iso(start), "minutes": 15, "power_kw": power_kw, **fields}


def powers(api, route="", **query):
    answer = api.get(URL + route, query).json()
    rows = answer if isinstance(answer, list) else answer["results"]
    return [each["power_kw"] for each in rows if each["power_kw"] is not None]


def import_file(folder, text, *flags):
    (path := folder / "file.csv").write_text(text)
    output = io.StringIO()
    try:
        call_command("import_readings", path, *flags, stdout=output)
    except InputError:
        assert "not imported" in output.getvalue()
    return output.getvalue()


def test_an_assets_readings_are_stored_corrected_and_read_apart_from_its_sites(gateway):
    assert gateway.post(URL, [row(9), row(7, asset="charger")]).data["new"] == 2
    assert gateway.post(URL, row(6, asset="charger")).data["corrected"] == 1
    for route in ("", "quarter-hours/"):
        assert (powers(gateway, route), powers(gateway, route, asset="charger")) == ([9], [6])
    assert powers(gateway, "corrections/", asset="charger") == [7]
    assert powers(gateway, "corrections/") == []


def test_another_sites_asset_is_refused_and_nothing_is_stored(scene, gateway):
    scene.add_site("shop", history_days=0).assets.create(reference="pv", kind="pv", rated_kw=5)
    assert fields_named(gateway.post(URL, [row(9), row(7, asset="pv")])) == ["[1].asset"]
    assert fields_named(gateway.get(URL, {"asset": "pv"})) == ["asset"]
    assert not Reading.objects.exists()


def test_an_error_code_and_a_gap_are_flagged_for_the_asset_and_can_be_accepted(
    scene, charger, gateway
):
    Site.objects.update(contracted_kw=17)
    rows = [row(7, 4), row(40, 2), row(7, 1)]
    gateway.post(URL, [*rows, *({**each, "asset": "charger"} for each in rows)])
    check_recent_readings()
    flags = Flag.objects.filter(asset=charger)
    assert sorted(flags.values_list("kind", flat=True)) == ["gap", "suspect"]
    assert powers(gateway, "flags/", asset="charger") == [40]
    admin, page = scene.browser(Role.ADMIN), f"/sites/{charger.site_id}/readings/"
    assert f"asset={charger.pk}" in admin.get("/data-quality/").text
    admin.post(page + "accept/", {"start": START, "end": clock.now(), "asset": charger.pk})
    assert powers(gateway, "quarter-hours/", asset="charger") == [7, 40, 7]
    assert powers(gateway, "quarter-hours/") == [7, 7]
    assert Flag.objects.get(kind="suspect").asset is None
    gateway.post(URL, row(5, asset="charger"))
    shown = admin.get(page, {"asset": charger.pk}).context
    assert (shown["net_kwh"], shown["correction_count"]) == (13, 1)
    assert admin.get(page, {"asset": charger.pk + 1}).status_code == 404


def test_a_file_goes_to_the_asset_that_is_named(charger, gateway, tmp_path):
    charger.site.assets.create(reference="roof", kind="pv", rated_kw=5)
    span = {"start": iso(START)}
    assert "no asset “car”. (--asset)" in import_file(tmp_path, table("kW", [1, 2]), "--asset=car")
    import_file(tmp_path, table("import_kw", [1, 2]), "--asset=charger")
    assert "(--direction)" in import_file(tmp_path, table("kW", [3, 4]), "--asset=roof")
    import_file(tmp_path, table("kW", [3, 4]), "--asset=roof", "--direction=export")
    assert powers(gateway, "quarter-hours/", asset="charger", **span) == [1, 2]
    assert powers(gateway, "quarter-hours/", asset="roof", **span) == [-3, -4]
    assert powers(gateway, **span) == []


def test_the_console_imports_a_file_for_an_asset(scene, charger, gateway):
    admin, file = scene.browser(Role.ADMIN), io.StringIO(table("kW", [1, 2]))
    file.name = "charger.csv"
    sent = {"portfolio": scene.portfolio.pk, "kind": "readings", "files": file, "asset": "charger"}
    url = admin.post("/imports/", sent).url
    work_on(Upload.objects.get().pk)
    assert "readings of the asset “charger”" in admin.get(url).text
    admin.post(url, {"site_0": "home", "asset": "charger", "import": ""})
    work_on(Upload.objects.get().pk)
    assert powers(gateway, asset="charger", start=iso(START)) == [1, 2]


def test_a_cloud_that_posts_each_night_is_learned_to_be_late_and_is_not_silent(
    scene, charger, gateway
):
    site, night = charger.site, clock.now()
    other = scene.add_site("nightly", history_days=0)
    site.contracts.update(settled_on=charger)
    for _ in range(3):
        scene.time.set(night := night + DAY)
        gateway.post(URL, [row(n % 7, n, asset="charger") for n in range(96, 0, -1)])
        scene.meter(other, Interval(night - DAY, night))
        learn_metering()
    [metering] = metering_of([Meter(site, charger).id]).values()
    assert metering.delay == DAY - 15 * MINUTE
    for hours, silent in ((23, 0), (26, 2)):
        scene.time.set(night + hours * HOUR)
        check_recent_readings()
        assert Flag.objects.filter(kind="silent").count() == silent


def tables_with(meter_id):
    """Found in the catalogue, so that a later table cannot be forgotten."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT table_name FROM information_schema.columns"
            " WHERE column_name = 'site_id' AND table_name !~ '[0-9]$'"
        )
        found = set()
        for (name,) in cursor.fetchall():
            cursor.execute(f"SELECT 1 FROM {name} WHERE site_id = {meter_id}")
            found |= {name.removeprefix("feids_")} if cursor.fetchone() else set()
    return found


def test_they_are_exported_and_erased_with_their_customer(charger, gateway, tmp_path):
    for power_kw in (71.5, 72.5):
        gateway.post(URL, row(power_kw, asset="charger"))
    import_file(tmp_path, table("export_kw", [3, 4]), "--asset=charger")
    charger.site.contracts.update(settled_on=charger)
    learn_metering()
    meter_id = AssetMeter.objects.get().pk
    names = "reading correction rollup peak flow feedin learnedmetering"
    assert tables_with(meter_id) == set(names.split())
    export_customer(charger.site.customer, file := io.BytesIO())
    assert b",72.5," in ZipFile(file).read("feids.assetreading.csv")
    assert b",71.5," in ZipFile(file).read("feids.assetcorrection.csv")
    erase_customer(charger.site.customer, COMMAND_LINE)
    assert (tables_with(meter_id), AssetMeter.objects.count()) == (set(), 0)


def test_they_expire_as_any_readings_do(scene, gateway, settings):
    gateway.post(URL, row(7, asset="charger"))
    settings.ROLLUPS_KEPT_DAYS = 400
    scene.time.set(clock.now() + 500 * DAY)
    apply_retention(None)
    assert tables_with(AssetMeter.objects.get().pk) == set()

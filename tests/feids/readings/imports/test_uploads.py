import os

import psycopg
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection
from playwright.sync_api import expect

from feids.models import Reading, Upload, UploadPart
from feids.models.roles import Role
from feids.readings.imports import meter_files, tasks
from feids.readings.imports.worker import MAX_ATTEMPTS, work_on
from tests.processes import eventually, sign_in
from tests.scene import Scene
from timeseries.intervals import DAY
from timeseries.readers import meters

LOCAL = "start;kWh\n01.06.2024 00:00;0,5\n01.06.2024 00:15;0,25\n01.06.2024 00:30;1,5\n"
ZONE = {"timezone": "Europe/Amsterdam"}


@pytest.fixture
def admin(scene):
    scene.add_site("bakery", history_days=0)
    scene.add_site("school", history_days=0)
    return scene.browser(Role.ADMIN)


@pytest.fixture
def send(scene, admin):
    def send(*names, text=LOCAL, kind="readings", **options):
        files = [SimpleUploadedFile(name, text.encode()) for name in names]
        form = {"portfolio": scene.portfolio.pk, "kind": kind, "files": files, **options}
        return admin.post("/imports/", form).url

    return send


def work():
    for upload in Upload.objects.all():
        work_on(upload.pk)
    return list(Upload.objects.order_by("pk").values_list("status", flat=True))


def test_one_answer_settles_all_files_and_nothing_is_stored_before_the_preview(admin, send):
    group = send("bakery.csv", "school.csv", "<b>unknown.csv")
    assert work() == ["needs_input"] * 3
    first, second, third = Upload.objects.order_by("pk")
    assert [f.name for f in admin.get(first.get_absolute_url()).context["form"].asked] == [*ZONE]
    admin.post(first.get_absolute_url(), ZONE | {"for_all": "on"})
    assert work() == ["ready", "ready", "needs_input"]
    assert "<b>unknown" not in admin.get(group).text
    assert not Reading.objects.exists()

    admin.post(group, {"ready": [first.pk, second.pk, third.pk]})
    assert work() == ["stored", "stored", "needs_input"]
    assert "3 new, 0 corrected" in admin.get(group).text
    assert f"{Reading.objects.earliest('start').start:%d %H:%M}" == "31 22:00"
    admin.post(f"{third.get_absolute_url()}discard/")
    assert not UploadPart.objects.exists()


def test_a_site_can_be_chosen_and_an_edit_is_previewed_before_it_is_stored(scene, admin, send):
    Scene(scene.time).add_site("elsewhere", history_days=0)
    url = send("download.csv", **ZONE)
    work()
    assert "No site in this portfolio" in admin.post(url, ZONE | {"site_0": "elsewhere"}).text
    admin.post(url, ZONE | {"site_0": "bakery"})
    assert work() == ["ready"]
    for status in ("ready", "stored"):
        admin.post(url, ZONE | {"site_0": "school", "import": ""})
        assert work() == [status]
    assert set(Reading.objects.values_list("site__reference", flat=True)) == {"school"}


def test_another_portfolios_admin_cannot_reach_an_upload(scene, send):
    urls = [send("bakery.csv"), send("a.csv", "b.csv")]
    outsider = Scene(scene.time).browser(Role.ADMIN)
    assert {ask(url).status_code for url in urls for ask in (outsider.get, outsider.post)} == {404}
    assert "bakery" not in outsider.get("/imports/").text


def test_prices_are_plotted_per_mwh(admin, send):
    url = send("p.csv", text=LOCAL.replace("kWh", "EUR/MWh"), kind="prices", **ZONE)
    assert work() == ["ready"]
    [chart] = admin.get(url).context["charts"].values()
    assert (chart["unit"], chart["series"][0]["values"]) == ("EUR/MWh", [0.5, 0.25, 1.5])


def test_an_import_that_broke_off_goes_on_where_it_was(admin, send, monkeypatch):
    monkeypatch.setattr(meters, "GROUP_RECORDS", 1)
    url, store = send("bakery.csv", **ZONE), meter_files.store_by_direction
    work()
    admin.post(url, ZONE | {"site_0": "bakery", "import": ""})

    def die_after_storing_the_second(batch, author):
        counts = store(batch, author)
        if Reading.objects.count() == 2:
            raise SystemExit
        return counts

    with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
        patch.setattr(meter_files, "store_by_direction", die_after_storing_the_second)
        work()
    assert (Reading.objects.count(), "<progress" in admin.get(url).text) == (1, True)
    assert work() == ["stored"]
    assert "3 new, 0 corrected, 0 already there" in admin.get(url).text


def test_a_file_is_left_to_the_worker_that_has_it_until_that_one_is_gone(send):
    send("bakery.csv", **ZONE)
    with psycopg.connect(
        os.environ["DATABASE_URL"], dbname=connection.settings_dict["NAME"]
    ) as other:
        name = f"upload:{Upload.objects.get().pk}"
        other.execute("SELECT pg_advisory_lock(hashtextextended(%s, 0))", [name])
        assert work() == ["reading"]
    eventually(lambda: work() == ["ready"])


def test_a_file_that_keeps_killing_workers_is_set_aside_and_in_time_forgotten(send, time):
    send("bakery.csv", **ZONE)
    Upload.objects.update(attempts=MAX_ATTEMPTS)
    assert work() == ["needs_input"]
    for days, left in ((29, 1), (2, 0)):
        time.advance(days * DAY)
        tasks.forget_uploads()
        assert UploadPart.objects.count() == left


SEED = """
from feids.models import Portfolio
portfolio = Portfolio.objects.create(name="Town", timezone="Europe/Amsterdam")
customer = portfolio.customers.create(reference="c", name="Bakery")
portfolio.sites.create(customer=customer, reference="bakery")
"""


@pytest.mark.long
def test_an_admin_uploads_a_file_and_sees_it_stored(gridtender, page, tmp_path):
    server = gridtender.start("serve")
    assert gridtender.run("shell", "-c", SEED).returncode == 0
    (path := tmp_path / "bakery.csv").write_text(LOCAL)
    page.set_default_timeout(90_000)
    sign_in(page, server["url"], server["admin"])
    page.get_by_role("link", name="Meter data").click()
    page.locator("input[type=file]").set_input_files(path)
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Read again").wait_for()
    page.get_by_label("Time zone").fill(ZONE["timezone"])
    page.get_by_role("button", name="Read again").click()
    page.locator("time-chart .scatterlayer .js-line").wait_for(state="attached")
    page.get_by_role("button", name="Import", exact=True).click()
    page.get_by_text("3 new, 0 corrected").wait_for()
    page.get_by_role("link", name="bakery", exact=True).click()
    expect(page.get_by_text("Up to 2024-06-01 00:45 CEST")).to_be_visible()
    expect(page.locator(".stat strong").first).to_have_text("6.0 kW")

import pandapower
import pandapower.networks
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.core.management import call_command

from feids.models.roles import Role
from grid.models import Network
from timeseries.intervals import HOUR


@pytest.fixture(scope="module")
def case33():
    return pandapower.to_json(pandapower.networks.case33bw()).encode()


def upload(client, url, content, **form):
    return client.post(url, {"file": SimpleUploadedFile("grid.json", content), **form}, follow=True)


def test_an_admin_imports_a_network_and_rates_its_lines(scene, case33):
    admin = scene.browser(Role.ADMIN)
    page = upload(admin, "/networks/import/", case33, portfolio=scene.portfolio.pk, name="Town")
    assert "0.9131 pu at bus 17" in page.text
    assert "Without a rating" in page.text

    url = f"/networks/{Network.objects.get(name='Town').pk}/ratings/"
    assert "has no line 99" in admin.post(url, {"ratings": "line 99 10"}).text
    page = admin.post(url, {"ratings": "Line 0: 4000 kVA"}, follow=True)
    assert "Line 0 is loaded to 115.3%" in page.text
    assert "Town" in admin.get("/networks/").text


def test_a_bad_file_stores_nothing(scene):
    form = {"portfolio": scene.portfolio.pk, "name": "Town"}
    page = upload(scene.browser(Role.ADMIN), "/networks/import/", b"{}", **form)
    assert [*page.context["form"].errors] == ["file"]
    assert Network.objects.count() == 1


def test_a_new_version_may_not_strand_a_site(scene, case33):
    scene.add_site("far", bus=40)
    page = upload(scene.browser(Role.ADMIN), f"/networks/{scene.network.pk}/version/", case33)
    assert "far (bus 40)" in page.text
    assert scene.network.versions.count() == 1


def test_the_command_makes_a_new_version_of_a_known_name(scene, case33, tmp_path):
    (path := tmp_path / "grid.json").write_bytes(case33)
    call_command("import_network", path, portfolio=scene.portfolio.name, name=scene.network.name)
    version = scene.network.current_version()
    assert (version.number, len(version.model.buses)) == (2, 33)


def test_the_outlook_prices_each_overload_and_counts_booked_relief(scene):
    scene.add_site("a", max_kw=100)
    scene.request(-80)
    critical = scene.window.start + HOUR
    scene.network.forecasts.create(start=critical, load_factor=1.2)
    page = scene.browser(Role.VIEWER).get(f"/networks/{scene.network.pk}/outlook/")
    found = {row.interval.start: row for row in page.context["outlook"].listed}
    assert [row.interval.end for row in found.values()][:3] == [
        scene.window.start,
        critical,
        critical + HOUR / 4,
    ]
    assert len(found) == 4
    usual = found[scene.window.end]
    assert (float(usual.price_per_mwh), float(found[critical].price_per_mwh)) == (110.67, 157.99)
    # At 1,000 kVA and 0.991 pu, the line delivers 991 of the 1,050 kW.
    assert usual.relief_kw == pytest.approx(-59, abs=0.5)

"""Import and export that come as two files. All readings are simulated."""

import io
import json
from datetime import UTC, datetime
from itertools import permutations
from uuid import uuid4

import numpy as np
import pytest
from django.core.management import call_command

from feids.models import Correction, Flow, Reading, Site
from feids.models.roles import Role
from feids.readings.directions import waiting_at
from feids.readings.metered import metered
from feids.readings.retention import apply_retention
from feids.readings.tasks import check_recent_readings
from gridtender.simulation.rehearsal.files import read_meters
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.readers import ReadOptions
from timeseries.schedule import Schedule

START = datetime(2030, 6, 1, tzinfo=UTC)
FIRST_HOUR = Interval(START, START + HOUR)
NAN = np.nan


def table(title, values, minutes=15, first=0, meter="home"):
    times = np.datetime64("2030-06-01T00:00:00") + 60 * (first + minutes * np.arange(len(values)))
    rows = (f"{meter},{at}Z,{value}" for at, value in zip(times, values, strict=True))
    return "\n".join([f"meter,start,{title}", *rows])


DRAWN, FED = table("import_kw", [4, 1, 0, 3]), table("export_kw", [0, 2, 5, 0])


@pytest.fixture
def home(scene):
    return scene.add_site("home", history_days=0)


@pytest.fixture
def send(tmp_path):
    def send(text, *flags):
        (path := tmp_path / "file.csv").write_text(text)
        call_command("import_readings", path, "--json", *flags, stdout=(output := io.StringIO()))
        return json.loads(output.getvalue())[0]

    return send


def assert_net(site, expected_kw, minutes=15, **options):
    span = Interval(START, START + len(expected_kw) * minutes * MINUTE)
    found = metered([site.pk], span.split(minutes * MINUTE), **options)
    np.testing.assert_allclose(found.power_kw[0], expected_kw, atol=1e-9)


def all_rows():
    return [sorted(map(str, model.objects.values())) for model in (Reading, Correction)]


@pytest.mark.parametrize("order", [*permutations(["import", "export", "gateway"])])
@pytest.mark.parametrize("title", ["import_kw", "kW"])
def test_two_files_give_the_net_in_any_order_and_again_change_nothing(
    scene, home, send, order, title
):
    files = {"import": DRAWN.replace("import_kw", title), "export": FED}
    for step in order:
        scene.time.set(clock.now() + DAY)
        send(files[step]) if step in files else scene.meter(home, FIRST_HOUR, 4, minutes=5)
    assert_net(home, [4] * 4 if order[-1] == "gateway" else [4, -1, -5, 3], measured_only=True)
    assert waiting_at(home.pk) == (None, None)
    if order[-1] != "gateway":
        before = all_rows()
        assert [send(text)["repeated"] for text in files.values()] == [4, 4]
        assert (all_rows(), home.flags.count()) == (before, 0)


@pytest.mark.parametrize("seed", range(8))
def test_any_resolutions_parts_and_order_give_each_hours_net_energy(home, send, seed):
    random, files, hourly_kw = np.random.default_rng(seed), [], []
    for title in ("import_kw", "export_kw"):
        minutes = int(random.choice([5, 10, 15, 30, 60]))
        values = random.integers(0, 9, 480 // minutes)
        hourly_kw.append(values.reshape(8, -1).mean(axis=1))
        cut = int(random.integers(2, len(values) - 1))
        files += [
            table(title, values[:cut], minutes),
            table(title, values[cut:], minutes, first=cut * minutes),
        ]
    for index in random.permutation(4):
        send(files[index], "--label=start")
    assert_net(home, hourly_kw[0] - hourly_kw[1], 60, measured_only=True)
    before = all_rows()
    for text in files:
        send(text, "--label=start")
    assert all_rows() == before


def test_only_import_that_export_changes_is_on_record_as_corrected(home, send):
    send(DRAWN)
    send(FED)
    check_recent_readings()
    assert sorted(Correction.objects.values_list("power_kw", "new_power_kw")) == [(0, -5), (1, -1)]
    assert_net(home, [4, -1, -5, 3], measured_only=True)


def test_the_net_is_as_coarse_as_the_coarser_direction(home, send):
    send(table("import_kw", [4, 2, 0, 0, 6]))
    send(table("export_kw", [1, 3, 2], minutes=30))
    rows = home.readings.filter(quality__lt=2).order_by("start")
    # The fifth quarter hour has half of an export reading, which can only be spread by guess.
    assert [*rows.values_list("minutes", "power_kw", "quality")] == [
        (30, 2, 0),
        (30, -3, 0),
        (15, 4, 1),
    ]


def test_export_alone_waits_and_leaves_the_gateways_readings(scene, home, send):
    scene.meter(home, Interval(START, START + HOUR / 2), 7)
    [warning] = [text for text in send(FED)["warnings"] if "only export" in text]
    assert warning.endswith("(4 in all)")
    assert_net(home, [7, 7, NAN, NAN])
    page = scene.browser(Role.OPERATOR).get(f"/sites/{home.pk}/readings/")
    assert "Export without its import: 1 h" in page.text
    assert any("are merged" in text for text in send(DRAWN, "--dry-run")["warnings"])


def _show_feeding_in(scene, site, how):
    if how == "prosumer":
        Site.objects.filter(pk=site.pk).update(kind=how)
    elif how == "gateway":
        scene.meter(site, Interval(START + DAY, START + DAY + HOUR), -2)
    else:
        site.assets.create(reference=how, kind=how, rated_kw=5, capacity_kwh=5)


@pytest.mark.parametrize("how", ["prosumer", "pv", "wind", "battery", "gateway"])
@pytest.mark.parametrize("is_known_first", [True, False])
def test_import_alone_is_the_net_only_while_a_site_cannot_feed_in(
    scene, home, send, how, is_known_first
):
    if is_known_first:
        _show_feeding_in(scene, home, how)
    assert any("only import" in text for text in send(DRAWN)["warnings"]) == is_known_first
    if not is_known_first:
        assert_net(home, [4, 1, 0, 3], measured_only=True)
        _show_feeding_in(scene, home, how)
        check_recent_readings()
    assert_net(home, [NAN] * 4)
    assert waiting_at(home.pk)[0].hours == 1
    send(FED)
    assert_net(home, [4, -1, -5, 3], measured_only=True)


def test_new_pv_casts_no_doubt_on_what_a_site_has_been_paid_for(scene, home, send):
    send(DRAWN)
    end = START + 30 * MINUTE
    times = {"start": START, "end": end, "issued_at": START, "rebound_not_before": end}
    home.setpoints.create(
        id=uuid4(), event_id=uuid4(), subjects=[], change=Schedule(), reward=0, **times
    )
    _show_feeding_in(scene, home, "pv")
    check_recent_readings()
    assert_net(home, [4, 1, NAN, NAN], measured_only=True)
    send(FED)
    assert_net(home, [4, -1, -5, 3], measured_only=True)


@pytest.mark.parametrize("step", [1, -1])
def test_an_export_file_shows_that_other_import_lacks_its_half(home, send, step):
    for text in [DRAWN, table("export_kw", [0, 2])][::step]:
        send(text)
    assert_net(home, [4, -1, NAN, NAN])


def test_a_mistake_in_the_register_holds_readings_only_until_it_is_mended(scene, home, send):
    _show_feeding_in(scene, home, "prosumer")
    send(DRAWN)
    Site.objects.update(kind="consumer")
    check_recent_readings()
    assert_net(home, [4, 1, 0, 3])


def test_a_corrected_half_corrects_the_net_and_an_estimated_one_proves_nothing(home, send):
    send(DRAWN)
    send(table("export_kw,quality", ["0,estimated"] * 4))
    assert_net(home, [4, 1, 0, 3])
    assert_net(home, [NAN] * 4, measured_only=True)
    send(FED)
    assert send(table("import_kw", [4, 9, 0, 3]))["corrected"] == 1
    assert_net(home, [4, 7, -5, 3], measured_only=True)


def test_an_admin_can_say_that_nothing_was_fed_in(scene, home, send):
    _show_feeding_in(scene, home, "battery")
    send(table("import_kw", [4, 1, 16777.215, 3]))
    admin = scene.browser(Role.ADMIN)
    assert "Nothing was fed in during" in admin.get(f"/sites/{home.pk}/readings/").text
    period = {"start": START, "end": START + DAY, "only_unpaired": 1}
    admin.post(f"/sites/{home.pk}/readings/accept/", period)
    assert_net(home, [4, 1, NAN, 3], measured_only=True)
    send(table("import_kw", [2, 2], first=60), "--direction=net")
    assert_net(home, [4, 1, NAN, 3, 2, 2], measured_only=True)


def test_a_file_that_names_no_direction_is_the_net_until_it_is_said_not_to_be(scene, home, send):
    _show_feeding_in(scene, home, "pv")
    assert any("name no direction" in text for text in send(table("kW", [4, 1]))["warnings"])
    send(table("net_kw", [2, 2], first=30))
    assert_net(home, [4, 1, 2, 2])
    send(table("kW", [4, 1]), "--direction=import")
    assert_net(home, [NAN, NAN, 2, 2])
    send(FED)
    assert_net(home, [4, -1, 2, 2])


def test_halves_are_kept_as_long_as_readings(scene, home, send):
    send(FED)
    for days, kept in ((390, 4), (450, 0)):
        scene.time.set(START + days * DAY)
        apply_retention(None)
        assert Flow.objects.count() == kept


def rehearsed(folder, *texts):
    paths, warnings = [folder / f"{number}.csv" for number in range(len(texts))], []
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return read_meters(paths, ReadOptions(), warnings)[0].power_kw.tolist(), warnings


@pytest.mark.parametrize("step", [1, -1])
def test_a_rehearsal_merges_one_meters_files_by_direction(time, tmp_path, step):
    assert rehearsed(tmp_path, *[DRAWN, FED][::step])[0] == [4, -1, -5, 3]
    power_kw, warnings = rehearsed(tmp_path, *[DRAWN, table("export_kw", [0, 2])][::step])
    assert power_kw == [4, -1]
    assert "home: Readings of one direction alone are left out. (2 in all)" in warnings
    assert rehearsed(tmp_path, DRAWN)[0] == [4, 1, 0, 3]
    with pytest.raises(InputError, match="home: The files give only export"):
        rehearsed(tmp_path, FED)


@pytest.mark.parametrize("seed", range(12))
def test_whatever_has_come_only_time_with_both_directions_is_proven(scene, home, send, seed):
    """Against plain arrays, after each of some overlapping and correcting files."""
    random, flows_kw = np.random.default_rng(seed), np.full((2, 24), NAN)
    has_exported = False
    for _ in range(7):
        scene.time.set(clock.now() + HOUR)
        side, first = random.integers(2), int(random.integers(20))
        values = random.integers(0, 3, random.integers(2, 25 - first))
        flows_kw[side, first : first + len(values)] = values
        send(table(("import_kw", "export_kw")[side], values, first=15 * first), "--label=start")
        has_exported |= bool(side and values.any())
        fed_kw = flows_kw[1] if has_exported else np.nan_to_num(flows_kw[1])
        assert_net(home, flows_kw[0] - fed_kw, measured_only=True)

import re

import pytest

from site_agent.config import MAX_FILE_BYTES, read_config
from site_agent.outlook import Outlook
from site_agent.rows import MAX_ROWS, read_rows
from tests.site_agent.sites import EXAMPLES, MONDAY, configured
from timeseries.errors import InputError
from timeseries.intervals import HOUR, QUARTER_HOUR, Interval

HOME = (EXAMPLES / "boiler_home.toml").read_text()
BY_MQTT = 'driver = "mqtt"\nmqtt.url = "mqtt://127.0.0.1"'


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("litres = 150", "liters = 150", "assets[0].liters: There is no such key."),
        ("litres = 150", "", "assets[0].litres: This key is needed."),
        ("litres = 150", 'litres = "150"', "assets[0].litres: Input should be a valid number."),
        ("litres = 150", "litres = nan", "assets[0].litres:"),
        ("litres = 150", "litres = 150\nmin_c = 75", "assets[0]: it must hold that safe_min_c <="),
        ("litres = 150", "litres = ", "line 25"),
        ('kind = "boiler"', 'kind = "sauna"', "assets[0]: The kind must be one of heating,"),
        ("04:00-23:00", "from dawn", "assets[0].may_heat: Cannot read"),
        ("Europe/Athens", "Athens", "site.timezone: give a time zone"),
        ("boiler-home", "boiler/home", "site.id: an id has"),
        ("0.12, 0.12, 0.09,", "", "tariff.price_per_kwh: give one number, or a list"),
        ('driver = "simulator"', 'driver = "mqtt"', "devices: this driver needs a section"),
        ('driver = "simulator"', BY_MQTT, 'devices.sensors."meter": This key is needed.'),
        ("[load]", '[mqtt]\nurl = "http://broker"\n[load]', "mqtt.url: give an address"),
        ("[load]", '[platform]\nurl = "https://a:port"\n[load]', "platform.url:"),
        ("[load]", "[clock]\nstart = 2025-01-01T00:00:00\n[load]", "clock.start:"),
        ("[load]", "#" * MAX_FILE_BYTES, "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_gets_one_line_that_names_the_key(tmp_path, old, new, said):
    (path := tmp_path / "site.toml").write_text(HOME.replace(old, new, 1))
    with pytest.raises(InputError, match=re.escape(said)) as refusal:
        read_config(path)
    assert "\n" not in str(refusal.value)


def test_a_file_from_windows_is_read_and_its_paths_lie_beside_it(tmp_path):
    text = f'{HOME}\n[forecasts]\nfile = "prices.csv"\n'.replace("\n", "\r\n")
    (path := tmp_path / "site.toml").write_bytes(text.encode("utf-8-sig"))
    assert read_config(path).forecasts.file == tmp_path / "prices.csv"
    path.write_bytes(text.encode("utf-16"))
    with pytest.raises(InputError, match="UTF-8"):
        read_config(path)


def test_the_examples_home_assistant_section_is_valid(tmp_path):
    site, _, rest = HOME.partition("[devices]")
    section = rest[rest.index("# [devices]") :].replace("# ", "")
    (path := tmp_path / "site.toml").write_text(site + section)
    assert read_config(path).devices.commands["boiler"].address == "switch.boiler"


def test_a_forecast_file_outranks_the_platform_which_outranks_the_profile(tmp_path, caplog):
    (path := tmp_path / "f.csv").write_text(
        "start,price_per_kwh,outdoor_c\n2025-01-13T01:00+01:00,-0.2,\n2025-01-13T00:15Z,0.4,3\n"
    )
    outlook = Outlook(configured(forecasts={"file": str(path)}))
    first = int(MONDAY.timestamp())
    outlook.from_platform = {first + 900 * n: {"price_per_kwh": 0.7} for n in range(4)}
    quarters = Interval(MONDAY, MONDAY + HOUR + QUARTER_HOUR).split()
    assert [outlook.rates(each).bought for each in quarters] == [-0.2, 0.4, 0.7, 0.7, 0.1]
    assert [outlook.slot(each).outdoor_c for each in quarters[:2]] == [0, 3]
    assert outlook.rates(Interval(MONDAY, MONDAY + HOUR)).bought == pytest.approx(0.4)
    path.unlink()
    outlook.refresh()
    assert outlook.rates(quarters[0]).bought == -0.2
    assert "The last forecast stays in use." in caplog.text


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "line 1: Name the columns"),
        ("start,x\n", "has no rows"),
        ("start,x\n2025-01-13 00:00,1", "line 2: Write start with its zone"),
        ("start;x\n2025-01-13T00:00Z;1,5", "line 2: Write x as a number"),
        ("start,x\n2025-01-13T00:00Z,nan", "line 2: Write x as a number"),
        ("start,x\n2025-01-13T00:00Z,1,5", "line 2: There are 3 cells under 2 names"),
        (
            "start,x\n2025-01-13T00:00Z,1\n2025-01-13T01:00+01,2",
            "line 3: This start is given twice",
        ),
        (
            "start,x\n" + "".join(f"2025-01-13T00:00:00.{n:06}Z,1\n" for n in range(MAX_ROWS + 1)),
            "may have",
        ),
    ],
    ids=range(8),
)
def test_a_bad_csv_file_is_refused_by_line(tmp_path, content, said):
    (path := tmp_path / "f.csv").write_text(content)
    with pytest.raises(InputError, match=said):
        read_rows(path, ["x"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_csv_file_is_read_however_a_spreadsheet_saved_it(tmp_path, encoding, delimiter):
    text = '"Start", X ,note\r\n2025-01-13T01:00Z, 2 ,é\r\n,,\r\n2025-01-13T00:00Z,"1",\r\n'
    (path := tmp_path / "f.csv").write_bytes(text.replace(",", delimiter).encode(encoding))
    assert [*read_rows(path, ["x"]).items()] == [(MONDAY, {"x": 1}), (MONDAY + HOUR, {"x": 2})]


SENDING_SECRETS = [
    '[platform]\nurl = "http{}"',
    '[devices.home_assistant]\ntoken_file = "token"\nurl = "http{}"',
    '[mqtt]\nusername = "a"\npassword_file = "password"\nurl = "mqtt{}"',
    '[devices.mqtt]\nusername = "a"\npassword_file = "password"\nurl = "mqtt{}"',
]


@pytest.mark.parametrize("section", SENDING_SECRETS)
def test_a_secret_goes_unencrypted_to_loopback_alone_unless_allowed(tmp_path, section):
    def read(ending, more=""):
        (path := tmp_path / "site.toml").write_text(f"{HOME}\n{section.format(ending)}\n{more}")
        return read_config(path)

    for safe in (
        "s://example.org",
        "://127.0.0.1:8000",
        "://LOCALHOST",
        "://[::1]",
        "://127.9.9.9",
    ):
        assert read(safe)
    for host in ("example.org", "192.168.1.2", "localhost.example.org", "127.0.0.1.example.org"):
        with pytest.raises(InputError, match=r": \w+:// would send .* allow_unencrypted = true"):
            read(f"://{host}")
        assert read(f"://{host}", "allow_unencrypted = true")


def test_a_broker_that_gets_no_password_may_be_unencrypted():
    assert configured(mqtt={"url": "mqtt://192.168.1.2"}).mqtt.url == "mqtt://192.168.1.2"

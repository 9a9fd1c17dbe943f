from datetime import timedelta

from django.contrib.auth.models import User

from aggregator.alerts.models import Alert
from aggregator.protocols.webhooks.models import Webhook
from feids.access.tokens import issue_machine_token, issue_token
from feids.directory.models import Certificate, Node
from feids.models import Token
from feids.models.roles import Role
from tests.aggregator.alerts.test_alerts import acknowledge, operator, sweep  # noqa: F401
from tests.scene import Scene
from tests.tls import make_certificate
from timeseries import clock
from timeseries.intervals import DAY, MINUTE


def test_a_dsos_token_is_told_of_ever_more_urgently(scene, operator, mailoutbox):  # noqa: F811
    issue_machine_token(Role.DSO, scene.dso, name="Control room")
    other, end = Scene(scene.time), clock.now() + 365 * DAY
    scene.time.set(end - 30 * DAY - MINUTE)
    assert sweep(scene) == []
    mailed = []
    for days_left in (30, 8, 7, 2, 1, 0, -3):
        scene.time.set(end - days_left * DAY)
        [title] = sweep(scene)
        acknowledge(scene)
        mailed.append(len(mailoutbox))
    assert mailed == [1, 1, 2, 2, 3, 4, 4]
    assert title.startswith("The DSO token Control room (gt_")
    assert title.endswith("valid until 2031-06-12 12:00 UTC")
    assert sweep(other) == []
    Token.objects.update(revoked_at=clock.now())
    assert sweep(scene) == []


def test_other_tokens_are_counted_until_they_have_a_successor(scene):
    for name in "ab":
        site = scene.add_site(name, history_days=0)
        issue_machine_token(Role.GATEWAY, site, name="Bakery", lifetime=10 * DAY)
    person = scene.user(Role.VIEWER)
    issue_token(person, Role.VIEWER, "dashboard", lifetime=20 * DAY)
    issue_token(person, Role.VIEWER, "another use")
    assert sorted(sweep(scene)) == [
        "Gateways' tokens (2): valid until 2030-06-22 12:00 UTC",
        "Personal tokens (1): valid until 2030-07-02 12:00 UTC",
    ]
    issue_token(person, Role.VIEWER, "dashboard")
    issue_token(Token.objects.filter(name="Bakery")[0].user, Role.GATEWAY, "renewed")
    assert sweep(scene) == ["Gateways' tokens (1): valid until 2030-06-22 12:00 UTC"]


def test_a_nodes_last_certificate_counts(scene):
    user, now = User.objects.create_user("node"), clock.real_now()
    node = Node.objects.create(portfolio=scene.portfolio, user=user, role="dso", name="Node")

    def certify(days):
        end = now + timedelta(days)
        Certificate.objects.create(node=node, fingerprint=days, valid_from=now, expires_at=end)

    certify(29)
    assert [title[:23] for title in sweep(scene)] == ["Nodes' certificates (1)"]
    certify(31)
    assert sweep(scene) == []


def test_a_trusted_certificate_and_the_brokers_count(scene, settings, tmp_path):
    certificate, key = make_certificate(days=29)
    webhook = Webhook.objects.create(portfolio=scene.portfolio, certificate=certificate)
    (tmp_path / "broker.pem").write_text(certificate + key)
    settings.MQTT_FOLDER = str(tmp_path)
    assert sorted(title.partition(":")[0] for title in sweep(scene)) == [
        "The MQTT broker's certificate",
        "The certificate of a webhook",
    ]
    assert Alert.objects.filter(path=webhook.get_absolute_url()).exists()

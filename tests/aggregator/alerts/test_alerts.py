import json

import pytest
from django.contrib.auth.models import User
from hypothesis import HealthCheck, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from aggregator.alerts.models import Alert, Routing
from aggregator.alerts.tasks import check_portfolio_alerts, forget_alerts
from aggregator.digests.portfolios import refresh_digest
from aggregator.events.lifecycle import decide
from aggregator.models import Dispute, SettlementLine
from aggregator.protocols.webhooks.models import Webhook
from blockchain import tasks as ledger_tasks
from blockchain.models import Audit
from dvn.models import Job
from feids.access.roles import revoke
from feids.models import Change, Flag, Site
from feids.models.roles import Role
from tests.blockchain.test_checkpoints import grow, recompute_after
from tests.running import Running, empty_outbox
from tests.scene import REQUESTS, Scene
from tests.tls import https_server
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE


@pytest.fixture
def operator(scene, settings):
    """Can be mailed, as could a viewer."""
    settings.CAN_SEND_EMAIL = True
    for role in (Role.OPERATOR, Role.VIEWER):
        User.objects.filter(pk=scene.user(role).pk).update(email=f"{role}@example.org")
    return User.objects.get(email="operator@example.org")


def sweep(scene):
    """The titles of the open alerts, after a sweep and all that it sends."""
    check_portfolio_alerts(str(scene.portfolio.pk))
    empty_outbox()
    return [str(alert) for alert in scene.portfolio.alerts.open()]


def silence(scene, *sites):
    Flag.objects.all().delete()
    Flag.objects.bulk_create(Flag(site=s, kind="silent", start=clock.now()) for s in sites)
    refresh_digest(scene.portfolio)


def acknowledge(scene, client=None, **form):
    client = client or scene.browser(Role.OPERATOR)
    return client.post(f"/alerts/{Alert.objects.open().get().pk}/acknowledge/", form)


@pytest.fixture
def gateways(scene):
    scene.portfolio.networks.clear()
    Routing.objects.create(portfolio=scene.portfolio, mailed_kinds=["silence"])
    return [scene.add_site(name, history_days=0) for name in "abcd"]


def test_a_decision_is_an_alert_until_it_is_taken(scene, operator, mailoutbox):
    scene.add_site("a")
    scene.set_terms(needs_approval=True)
    event = scene.request(-40, reference="surge")
    assert sweep(scene) == sweep(scene) == ["surge needs a decision"]
    [mail] = mailoutbox
    assert mail.to == ["operator@example.org"]
    assert "before 2030-06-12 14:00 UTC" in mail.body
    assert f"/events/{event.pk}/" in mail.body
    decide(event.pk, event.plan_id, approve=False, operator_id=operator.pk)
    assert not Alert.objects.open().exists()


def test_a_rejection_is_an_alert_until_it_is_amended_or_past(scene):
    scene.add_site("a")
    first, second = (scene.request(-500, reference=name) for name in ("first", "second"))
    assert sweep(scene) == ["second was rejected", "first was rejected"]
    assert Alert.objects.first().detail == second.reason != ""
    scene.dso_api.patch(f"{REQUESTS}{first.pk}/", {"power_kw": -10})
    scene.work()
    assert sweep(scene) == ["second was rejected"]
    scene.time.set(second.end + HOUR)
    assert sweep(scene) == []


def test_a_shortfall_that_comes_and_goes_is_mailed_once(scene, operator, mailoutbox):
    scene.add_site("a", max_kw=40)
    run = Running(scene, scene.request(-40))
    for share, open_alerts in ((0, 1), (1, 0), (0, 1)):
        run.gives["a"] = share
        run.minutes(3)
        assert len(sweep(scene)) == open_alerts
    assert (Alert.objects.count(), len(mailoutbox)) == (2, 1)
    run.minutes(12)
    sweep(scene)
    assert len(mailoutbox) == 2
    run.finish()
    assert sweep(scene) == []


def test_a_forged_ledger_is_mailed_again_until_it_is_whole(scene, operator, mailoutbox):
    grow(3)
    ledger_tasks.seal_ledger()
    recompute_after(1, 2)
    for task in (ledger_tasks.seal_ledger, ledger_tasks.seal_ledger, ledger_tasks.audit_ledger):
        task()
    empty_outbox()
    [mail] = mailoutbox
    assert (mail.to, mail.subject) == (["operator@example.org"], "The ledger is not whole")
    assert "Entries 1 to 3 are not the ones" in mail.body
    assert "Entries 1 to 3" in scene.browser(Role.VIEWER).get("/ledger/").text
    scene.time.advance(DAY)
    assert (len(sweep(scene)), len(mailoutbox)) == (1, 2)
    Audit.objects.create(checked_at=clock.now(), entries=3)
    assert sweep(scene) == []


def test_congestion_is_an_alert_until_an_event_clears_it(scene):
    scene.add_site("a", max_kw=100)
    quiet = {"2": 500}
    for quarter in range(100):
        start = clock.now() + quarter * 15 * MINUTE
        loads = {"2": 1050} if start in scene.window else quiet
        scene.network.forecasts.create(start=start, bus_load_kw=loads)
    refresh_digest(scene.portfolio)
    assert sweep(scene) == ["Congestion ahead in Forked feeder"]
    assert Alert.objects.get().detail.startswith("From 2030-06-12 14:00 UTC, first at line-1.")
    scene.request(-80)
    scene.time.advance(15 * MINUTE)
    refresh_digest(scene.portfolio)
    assert sweep(scene) == []


def test_failed_jobs_and_open_disputes_are_alerts(scene):
    scene.add_site("a")
    scene.deliver(scene.request(-40))
    Dispute.objects.create(line=SettlementLine.objects.first(), reason="Too little")
    Job.objects.create(portfolio=scene.portfolio, kind="fit", failed=True, report="No readings.")
    assert sweep(scene) == ["Disputes to answer: 1", "Failed: Fit and try new models"]
    Dispute.objects.update(status="rejected")
    Job.objects.update(failed=False)
    assert sweep(scene) == []
    scene.time.advance(401 * DAY)
    forget_alerts()
    assert not Alert.objects.exists()


def test_an_acknowledgement_holds_until_the_cause_doubles(scene, operator, gateways, mailoutbox):
    silence(scene, *gateways[:2])
    assert sweep(scene) == ["Silent gateways: 2 of 2"]
    client = scene.browser(Role.OPERATOR)
    assert "alerts-badge" in client.get("/events/").text
    assert acknowledge(scene, client, next="//example.org/").url == "/alerts/"
    alert = Alert.objects.get()
    assert (alert.acknowledged_at, alert.acknowledged_by[:9]) == (clock.now(), "operator-")
    assert "alerts-badge" not in client.get("/events/").text
    acknowledge(scene)
    scene.time.advance(HOUR)
    silence(scene, *gateways[:3])
    sweep(scene)
    assert (Alert.objects.get().acknowledged_by, len(mailoutbox)) == (alert.acknowledged_by, 1)
    silence(scene, *gateways)
    sweep(scene)
    assert (Alert.objects.get().acknowledged_at, len(mailoutbox)) == (None, 2)


def test_only_the_portfolios_operators_acknowledge(scene, gateways):
    silence(scene, gateways[0])
    sweep(scene)
    viewer, outsider = scene.browser(Role.VIEWER), Scene(scene.time).browser(Role.ADMIN)
    assert [acknowledge(scene, each).status_code for each in (viewer, outsider)] == [403, 404]
    assert "/acknowledge/" not in viewer.get("/alerts/").text
    assert "Silent gateways: 1" not in outsider.get("/alerts/").text
    rows = viewer.get("/alerts/?state=open&sort=alert&export=csv").getvalue().decode()
    assert rows.splitlines()[1].startswith("open,Silent gateways: 1 of 1.")


def test_names_stay_plain_text_in_emails(scene, operator, gateways, mailoutbox):
    Site.objects.filter(reference="a").update(name="<script>alert(1)</script>")
    silence(scene, gateways[0])
    sweep(scene)
    [mail] = mailoutbox
    assert mail.message().get_content_type() == "text/plain"
    assert "  <script>alert(1)</script>\n" in mail.body
    assert "script" not in str(Alert.objects.get().facts)


def test_nobody_is_mailed_who_has_left_since(scene, operator, gateways, mailoutbox):
    silence(scene, gateways[0])
    check_portfolio_alerts(str(scene.portfolio.pk))
    revoke(operator, Role.OPERATOR, scene.portfolio)
    empty_outbox()
    assert mailoutbox == []


def test_an_admin_chooses_who_hears_of_what(scene, operator, mailoutbox):
    admin = scene.browser(Role.ADMIN)
    page = admin.get("/alerts/delivery/").url
    choice = {"mailed_kinds": ["rejected"], "mailbox": "desk@example.org"}
    choice |= {"repeat_minutes": 15, "escalate_minutes": 30}
    refusal = admin.post(page, choice | {"mailbox": "desk"})
    assert (
        'value="rejected" aria-label="Rejected request: By email, and to those on call" checked'
        in refusal.text
    )
    assert not Routing.objects.exists()
    admin.post(page, choice)
    assert Change.objects.get(model="alerts.routing").after["mailbox"] == "desk@example.org"
    scene.request(-500)
    sweep(scene)
    assert [mail.to for mail in mailoutbox] == [["desk@example.org"]]


def test_a_webhook_hears_of_start_and_end_and_its_failure_is_an_alert(scene, gateways, tmp_path):
    with https_server(tmp_path) as server:
        fields = {"url": server.url, "certificate": server.certificate}
        scene.browser(Role.ADMIN).post(
            f"/alerts/delivery/{scene.portfolio.pk}/webhooks/new/",
            fields | {"allow_private": "on", "is_active": "on"},
        )
        Webhook.objects.create(portfolio=scene.portfolio, dso=scene.dso, **fields)
        Routing.objects.update(posted_kinds=["silence"])
        silence(scene, gateways[0])
        sweep(scene)
        silence(scene)
        server.status = 503
        for _ in range(5):
            scene.time.advance(MINUTE)
            titles = sweep(scene)
        assert titles == ["Messages by webhook are failing"]
        assert "answered 503" in scene.browser(Role.VIEWER).get("/alerts/unsent/").text
        server.status = 202
        scene.time.advance(HOUR)
        empty_outbox()
        assert sweep(scene) == []
    raised, *_, resolved = (json.loads(body) for _, body in server.raw)
    assert (raised["type"], resolved["type"]) == ("alert.raised", "alert.resolved")
    assert raised["data"] | {"resolved_at": "2030-06-12T12:01:00Z"} == resolved["data"]


@hypothesis_settings(max_examples=10, suppress_health_check=list(HealthCheck))
@given(st.lists(st.booleans(), max_size=8))
def test_there_is_one_alert_for_each_spell_of_a_cause(scene, is_failing):
    portfolio = Scene(scene.time).portfolio
    job = Job.objects.create(portfolio=portfolio, kind="fit")
    for job.failed in is_failing:
        job.save()
        check_portfolio_alerts(str(portfolio.pk))
        assert portfolio.alerts.open().count() == job.failed
    spells = "".join("x" if failing else " " for failing in is_failing).split()
    assert portfolio.alerts.count() == len(spells)


def test_sweeps_at_the_same_moment_raise_and_mail_once(at_once, scene, operator, mailoutbox):
    Audit.objects.create(checked_at=clock.now(), fault="Entry 2 was altered.")
    at_once(*[lambda: check_portfolio_alerts(str(scene.portfolio.pk))] * 4)
    empty_outbox()
    assert (Alert.objects.count(), len(mailoutbox)) == (1, 1)

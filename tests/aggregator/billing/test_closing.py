from datetime import UTC, datetime
from decimal import Decimal

import pytest
from django.db import connection, transaction
from django.db.models import Sum
from django.test.utils import CaptureQueriesContext
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.billing.closing import close_month
from aggregator.billing.documents import correct_document
from aggregator.billing.models import CustomerDetails, Document
from aggregator.billing.payments import start_runs
from aggregator.billing.readiness import first_open_month
from aggregator.billing.reconciliation import reconcile
from aggregator.events.lifecycle import review
from aggregator.models import ClosedMonth, Settlement, SettlementLine
from aggregator.register.erasure import erase_customer
from aggregator.settlement.disputes import open_dispute
from aggregator.settlement.periods import month_after, today_in
from blockchain.ledger import export
from blockchain.models import Entry
from blockchain.verifier import verify
from feids.access.changes import COMMAND_LINE
from feids.models.roles import Role
from tests.books import (
    JULY,
    JUNE,
    award,
    close,
    correct,
    end_month,
    fresh,
    give_details,
    request_at,
)
from tests.scene import USUAL_KW, Scene
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import DAY, HOUR


def press_close(scene, browser, month="2030-06", **more):
    url = f"/months/portfolios/{scene.portfolio.pk}/close/"
    return browser.post(url, {"month": month, **more}, follow=True)


def test_an_admin_closes_a_month_once_it_has_ended_and_the_ledger_records_it(scene, event, admin):
    give_details(scene)
    assert "can be closed once it has ended" in press_close(scene, admin).text
    end_month(scene)
    assert "Nothing is provisional, disputed or missing" in admin.get("/months/").text
    assert press_close(scene, scene.browser(Role.OPERATOR)).status_code == 403
    assert "June 2030 is closed. 3 documents were issued." in press_close(scene, admin).text
    assert "closed already" in press_close(scene, admin).text

    entry = Entry.objects.get(kind="month.closed")
    assert entry.seq == ClosedMonth.objects.get().entry_seq
    assert entry.payload["totals"] == {"EUR": {"lines": 3, "revenue": "4.43", "payments": "2.85"}}
    assert admin.get(entry.get_absolute_url()).status_code == 200
    assert verify(export()) == Entry.objects.count()


def test_months_are_closed_in_order(scene, event, admin):
    end_month(scene, JULY)
    assert "Close June 2030 first" in press_close(scene, admin, "2030-07").text
    assert press_close(scene, admin, "June").status_code == 404
    assert not ClosedMonth.objects.exists()


def test_the_page_lists_what_is_provisional_disputed_or_missing(scene, sites, admin):
    scene.deliver(request_at(scene, scene.window.start + DAY, -80), b=None)
    unread = scene.portfolio.events.first()
    awaited = request_at(scene, datetime(2030, 6, 30, 18, tzinfo=UTC), -80)
    scene.deliver(awaited, a=None)
    open_dispute(sites["a"].customer.lines.first(), "Too little")
    end_month(scene)
    scene.work()

    page = admin.get("/months/")
    readiness = page.context["readiness"]
    assert readiness.provisional == [awaited]
    assert [each.reason for each in readiness.disputes] == ["Too little"]
    assert [(e["settlement__event"], e["sites"]) for e in readiness.unread] == [(unread.pk, 1)]
    # With every default kept.
    assert readiness.own_missing == ["legal name", "address", "tax id", "bank account"]
    assert {str(each.party): each.missing for each in readiness.incomplete} == {
        "North grid": ["address", "tax id", "how VAT applies"],
        "Owner of a": ["address", "how VAT applies", "agreement to self-billing"],
        "Owner of b": ["address", "how VAT applies", "agreement to self-billing"],
    }
    for words in (str(awaited), str(unread), "Too little", "agreement to self-billing"):
        assert words in page.text

    correct(scene, unread, sites["b"], 30)
    assert admin.get("/months/").context["readiness"].unread == []
    assert "Some points are still open" in press_close(scene, admin).text
    assert "0 documents" in press_close(scene, admin, despite_open_points="on").text
    facts = Entry.objects.get(kind="month.closed").payload
    assert (facts["provisionalEvents"], facts["openDisputes"]) == (1, 1)


def test_a_party_without_details_holds_up_only_its_own_document(scene, sites, admin):
    give_details(scene, b={"self_billing_agreed_on": None})
    assert close(scene) == 2
    url, month = f"/months/portfolios/{scene.portfolio.pk}/issue/", {"month": "2030-06"}
    assert "No further document" in admin.post(url, month, follow=True).text
    for page in ("/months/", "/payments/"):
        assert admin.get(page).context["waiting_months"] == [JUNE]
    assert reconcile(fresh(scene), 2030)[1].total.undocumented == Decimal("1.35")
    give_details(scene)
    assert "1 document was issued" in admin.post(url, month, follow=True).text
    assert "No further document" in admin.post(url, month, follow=True).text
    assert admin.get("/payments/").context["waiting_months"] == []
    assert sites["b"].customer.documents.get().number.endswith("-2030-00002")


def test_one_page_explains_why_revenue_and_statements_differ(scene, event, sites, admin):
    give_details(scene)
    close(scene)
    correct(scene, event, sites["a"], 20)
    buyers, customers = admin.get("/reconciliation/").context["sheets"]
    # Site a gave 10 of its 25 kWh: 0.60, less a penalty of 0.15.
    assert {month: [*map(str, vars(each).values())] for month, each in customers.rows} == {
        JUNE: ["1.80", "-1.05", "0", "0", "2.85", "2.85", "2.85", "0"],
        JULY: ["0", "0", "-1.05", "0", "-1.05", "-1.05", "0", "-1.05"],
    }
    revenue = admin.get("/revenue/").context["totals"][0]
    assert (buyers.total.ledger, customers.total.ledger) == (revenue["earned"], revenue["paid"])
    assert admin.get("/reconciliation/").text.count("Agrees to the cent") == 2
    for year, status in (("2029", 200), ("20x0", 404), ("0001", 404)):
        assert admin.get("/reconciliation/", {"year": year}).status_code == status


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE aggregator_settlement SET revenue = revenue + 0.01",
        "UPDATE aggregator_settlementline SET amount = amount + 0.01 WHERE dso_id IS NOT NULL",
        "UPDATE billing_document SET net = net + 0.01 WHERE dso_id IS NOT NULL",
        "DELETE FROM blockchain_entry WHERE kind = 'event.settled'",
    ],
)
def test_a_cent_that_is_altered_in_any_of_the_books_shows(scene, event, admin, change):
    give_details(scene)
    close(scene)
    with connection.cursor() as cursor:
        cursor.execute(f"SET LOCAL session_replication_role = replica; {change}")
    page = admin.get("/reconciliation/")
    assert [sheet.agrees for sheet in page.context["sheets"]] == [False, True]
    assert "Does not agree" in page.text


def test_closing_and_paying_make_no_query_for_each_customer(db, time):
    def queries_for(customers):
        time.set(datetime(2030, 6, 12, 12, tzinfo=UTC))
        scene = Scene(time, is_flat=True)
        for number in range(customers):
            scene.add_site(f"{customers}-{number}", max_kw=40, price="0.06")
        scene.without_network()
        scene.deliver(scene.request(-40 * customers))
        give_details(scene)
        end_month(scene)
        with CaptureQueriesContext(connection) as queries:
            assert close(scene) == customers + 1
            (run,) = start_runs(fresh(scene), today_in(scene.portfolio), 0)
        assert run.transfers.count() == customers
        return len(queries)

    assert queries_for(2) == queries_for(7)


def test_a_correction_that_races_the_closing_is_on_exactly_one_side_of_it(at_once, time):
    scene = Scene(time, is_flat=True)
    site = scene.add_site("a", price="0.06", penalty_share=0)
    scene.deliver(event := scene.request(-40))
    give_details(scene)
    end_month(scene)
    scene.meter(site, event.window, USUAL_KW - 20)

    def closing():
        try:
            return close_month(fresh(scene), JUNE, 0, "admin", despite_open_points=True)
        except ConflictError:
            return 0

    assert sorted(at_once(closing, closing, lambda: review(event.pk) or 0)) == [0, 0, 2]
    june = site.customer.lines.filter(month=JUNE).aggregate(Sum("amount"))["amount__sum"]
    assert site.customer.documents.get().net == june
    assert sum(line.amount for line in site.customer.lines.all()) == Decimal("0.60")


EVENTS, PARTIES = st.integers(0, 1), st.sampled_from(["a", "b", "home", "dso"])
STEPS = st.one_of(
    st.tuples(
        st.just("reading"), EVENTS, st.sampled_from(["a", "b", "home"]), st.integers(-20, 60)
    ),
    st.tuples(st.just("dispute"), EVENTS, PARTIES, st.decimals("0.01", "3", places=2)),
    st.tuples(st.just("closing")),
    st.tuples(st.just("credit note"), PARTIES),
)


@pytest.mark.flat_loads
def test_in_any_order_of_readings_disputes_and_closings_the_documents_add_up(scene):
    terms = {"a": {}, "b": {"settlement_rule": "netted_month"}, "home": {"max_kw": 15}}
    sites = {
        name: scene.add_site(name, **{"max_kw": 30, "price": "0.0617", **terms[name]})
        for name in terms
    }
    parties = {name: site.customer for name, site in sites.items()} | {"dso": scene.dso}
    give_details(scene, a={"vat": "rate", "vat_percent": Decimal("5.5"), "tax_id": "x"})
    events = [scene.request(-75)]
    scene.deliver(events[0], b=0.7)
    events.append(request_at(scene, datetime(2030, 6, 30, 18, tzinfo=UTC), -75))
    scene.deliver(events[1], a=None, home=0.2)
    scene.go_to(began := events[1].end + HOUR)
    kinds_seen = set()

    def take(step, *details):
        match step, details:
            case "reading", (event, site, reduction_kw):
                correct(scene, events[event], sites[site], reduction_kw)
            case "dispute", (event, party, amount):
                lines = parties[party].lines.filter(settlement__event=events[event])
                award(min(lines, key=lambda line: line.disputes.count()), amount)
            case "closing", _:
                last = ClosedMonth.objects.first()
                close(scene, month_after(last.month) if last else JUNE)
                scene.work()
            case "credit note", (party,):
                if document := parties[party].documents.first():
                    correct_document(document.pk, "Moved")

    def documented():
        sums = Document.objects.order_by().values_list("month", "customer", "dso")
        return {tuple(key): net for *key, net in sums.annotate(Sum("net"))}

    @settings(max_examples=12, suppress_health_check=list(HealthCheck))
    @given(st.lists(STEPS, min_size=4, max_size=8))
    def check(steps):
        scene.time.set(began)
        with transaction.atomic():
            so_far = {}
            for step in steps:
                take(*step)
                assert so_far.items() <= (so_far := documented()).items()
            while SettlementLine.objects.filter(month__gte=first_open_month(fresh(scene))):
                take("closing")

            for name, party in parties.items():
                assert sum(d.net for d in party.documents.all()) == sum(
                    line.amount for line in party.lines.all()
                ), name
            settled = Settlement.objects.aggregate(Sum("revenue"), Sum("customer_payments"))
            rows = [
                (d.dso_id, row) for d in Document.objects.all() for row in d.paper.content["rows"]
            ]
            printed = [
                sum(Decimal(row["amount"]) for dso, row in rows if bool(dso) is is_dso)
                for is_dso in (True, False)
            ]
            assert printed == [*settled.values()]
            assert all(
                net >= 0 for key, net in documented().items() if key[1] == parties["home"].pk
            )
            for year in range(2030, clock.now().year + 1):
                assert all(sheet.agrees for sheet in reconcile(fresh(scene), year))
            series = {}
            for each in Document.objects.order_by("pk"):
                series.setdefault((each.kind, each.issued_on.year), []).append(each.serial)
                kinds_seen.add((each.kind, each.month > JUNE))
            assert all(each == [*range(1, len(each) + 1)] for each in series.values())
            transaction.set_rollback(True)

    check()
    assert {("invoice", True), ("credit_note", True), ("self_billed", True)} <= kinds_seen


def test_a_customer_who_was_erased_first_holds_nothing_up(scene, sites, admin):
    erase_customer(sites["b"].customer, COMMAND_LINE)
    give_details(scene)
    CustomerDetails.objects.filter(customer=sites["b"].customer).delete()
    end_month(scene)
    assert "2 documents were issued" in press_close(scene, admin).text
    assert admin.get("/payments/").context["waiting_months"] == []
    customers = reconcile(fresh(scene), 2030)[1]
    assert (customers.agrees, customers.total.undocumented) == (True, Decimal("1.35"))

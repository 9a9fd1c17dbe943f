"""What customers chose while the portal still wrote into the register, and their opt-outs."""

from collections import defaultdict
from itertools import takewhile
from typing import Any

from django.db import migrations
from django.db.models import Q

# The portal's form could change these, and nothing else.
FIELDS = {"feids.site": "available", "feids.sitecontract": "windows"}


def move_portal_edits(apps: Any, schema_editor: Any) -> None:
    """The register gets back what an admin last put there. An admin's later edit stands."""
    changes = apps.get_model("feids", "Change").objects
    is_by_customer, histories = _telling_customers_apart(apps), defaultdict(list)
    for model, field in FIELDS.items():
        for change in changes.filter(model=model, after__has_key=field).order_by("-id"):
            histories[model, change.row_id].append(change)
    runs = [run for history in histories.values() if (run := [*takewhile(is_by_customer, history)])]
    # Oldest first, so that of the hours on several contracts the latest remain.
    for run in sorted(runs, key=lambda run: run[0].pk):
        _move(apps, first=run[-1], last=run[0])


def _telling_customers_apart(apps: Any) -> Any:
    """Somebody who is an admin as well counts as the admin: the register's limits bind too."""
    grants = apps.get_model("guardian", "UserObjectPermission").objects

    def holders(role: str) -> set[tuple[str, int]]:
        rows = grants.filter(permission__codename=f"act_as_{role}")
        return {(name, int(key)) for name, key in rows.values_list("user__username", "object_pk")}

    logged = apps.get_model("feids", "Change").objects.filter(model="auth.user")
    once = logged.filter(action__in=["granted", "revoked"]).values_list("label", "customer")
    customers, admins = holders("customer") | set(once), holders("admin")
    users = apps.get_model("auth", "User").objects
    owners = set(users.filter(is_superuser=True).values_list("username", flat=True))
    return lambda change: (
        (change.channel, change.action, len(change.after)) == ("console", "changed", 1)
        and (change.author, change.customer_id) in customers
        and (change.author, change.portfolio_id) not in admins
        and change.author not in owners
    )


def _move(apps: Any, first: Any, last: Any) -> None:
    field = FIELDS[last.model]
    chosen, agreed = last.after[field], first.before[field]
    row = apps.get_model(last.model).objects.filter(pk=last.row_id, **{field: chosen})
    if not row.update(**{field: agreed}):
        return
    owners = {"customer_id": last.customer_id, "site_id": last.site_id}
    if agreed != chosen:
        apps.get_model("feids", "Change").objects.create(
            portfolio_id=last.portfolio_id,
            **owners,
            **{name: getattr(last, name) for name in ("action", "model", "row_id", "label")},
            channel="command",
            before={field: chosen},
            after={field: agreed},
        )
    wishes, _ = apps.get_model("consent", "Wishes").objects.update_or_create(
        site_id=last.site_id,
        defaults={"hours": chosen} if field == "windows" else {"is_paused": not chosen},
    )
    apps.get_model("consent", "Choice").objects.create(
        **owners,
        kind="wishes",
        made_at=last.changed_at,
        author=last.author,
        channel=last.channel,
        chosen={"is_paused": wishes.is_paused, "hours": wishes.hours},
    )


def record_opt_outs(apps: Any, schema_editor: Any) -> None:
    choice = apps.get_model("consent", "Choice")
    setpoints = apps.get_model("feids", "Setpoint").objects.filter(opt="out")
    refusals = [
        (*whose, start, end, opted_at or issued_at)
        for *whose, start, end, opted_at, issued_at in setpoints.values_list(
            "site__customer", "site", "event_id", "start", "end", "opted_at", "issued_at"
        ).filter(site__customer__erased_at=None)
    ]
    entries = apps.get_model("blockchain", "Entry").objects.filter(kind="standby.declined")
    declined_at = dict(entries.values_list("payload__signalID", "recorded_at"))
    bookings = apps.get_model("aggregator", "Booking").objects
    for key, *whose, span in bookings.filter(
        ~Q(declined=None), pk__in=declined_at, site__customer__erased_at=None
    ).values_list("pk", "site__customer", "site", "event", "declined"):
        refusals.append((*whose, span.lower, span.upper, declined_at[str(key)]))
    names = ("customer_id", "site_id", "event_id", "start", "end", "made_at")
    rows = (choice(kind="opted_out", **dict(zip(names, each, strict=True))) for each in refusals)
    choice.objects.bulk_create(rows, batch_size=2000)


def readdress_invitations(apps: Any, schema_editor: Any) -> None:
    """One that waits in the outbox is still sent. Only a cancellation modified an invitation."""
    for message in apps.get_model("feids", "Outgoing").objects.filter(channel="invitation"):
        news = "cancelled" if message.payload["modification"] else "asked"
        message.payload = {"booking": message.payload["setpoint"], "news": news}
        message.channel, message.lane = "event-email", "event-email:"
        message.save()


class Migration(migrations.Migration):
    dependencies = [
        ("aggregator", "0007_booking"),
        ("blockchain", "0002_append_only"),
        ("consent", "0001_initial"),
        ("guardian", "0001_initial"),
    ]
    operations = [
        migrations.RunPython(move_portal_edits, migrations.RunPython.noop),
        migrations.RunPython(record_opt_outs, migrations.RunPython.noop),
        migrations.RunPython(readdress_invitations, migrations.RunPython.noop),
    ]

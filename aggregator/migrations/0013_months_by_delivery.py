from datetime import datetime, time, timedelta
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

import django.db.models.deletion
from django.db import migrations, models

from timeseries import clock

# Until now a line counted in the month in which it was posted. It stays there.
KEEP_MONTHS = """
    UPDATE aggregator_settlementline line
    SET month = date_trunc('month', timezone(portfolio.timezone, line.posted_at))
    FROM aggregator_settlement settlement
    JOIN aggregator_event event ON event.id = settlement.event_id
    JOIN feids_portfolio portfolio ON portfolio.id = event.portfolio_id
    WHERE settlement.id = line.settlement_id;
    SET CONSTRAINTS ALL IMMEDIATE;
"""
GUARDS = """
    CREATE TRIGGER stays_in_month BEFORE UPDATE OF month, award_offset, settles_at
        ON aggregator_settlementline FOR EACH ROW EXECUTE FUNCTION blockchain_refuse_change();
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE
        ON aggregator_closedmonth FOR EACH ROW EXECUTE FUNCTION blockchain_refuse_change();
    CREATE FUNCTION aggregator_guard_month() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF EXISTS (
            SELECT FROM (SELECT DISTINCT settlement_id, month FROM added) line
            JOIN aggregator_settlement settlement ON settlement.id = line.settlement_id
            JOIN aggregator_event event ON event.id = settlement.event_id
            JOIN aggregator_closedmonth closed
                ON closed.portfolio_id = event.portfolio_id AND closed.month >= line.month
        ) THEN
            RAISE EXCEPTION 'A closed month takes no more lines.' USING ERRCODE = 'check_violation';
        END IF;
        RETURN NULL;
    END $$;
    CREATE TRIGGER month_is_open AFTER INSERT ON aggregator_settlementline
        REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION aggregator_guard_month();
"""
UNDO_GUARDS = """
    DROP TRIGGER stays_in_month ON aggregator_settlementline;
    DROP TRIGGER append_only ON aggregator_closedmonth;
    DROP FUNCTION aggregator_guard_month CASCADE;
"""


def close_past_months(apps: Any, schema_editor: Any) -> None:
    """Those that midnight had closed stay closed, up to and including the last."""
    lines = apps.get_model("aggregator", "SettlementLine").objects.order_by()
    for portfolio in apps.get_model("feids", "Portfolio").objects.all():
        zone = ZoneInfo(portfolio.timezone)
        present = clock.now().astimezone(zone).date().replace(day=1)
        if not portfolio.events.filter(start__lt=datetime.combine(present, time(), zone)).exists():
            continue
        past = lines.filter(settlement__event__portfolio=portfolio, month__lt=present)
        last = (present - timedelta(days=1)).replace(day=1)
        for month in {last, *past.values_list("month", flat=True).distinct()}:
            following = (month + timedelta(days=31)).replace(day=1)
            portfolio.closed_months.create(
                month=month, closed_at=datetime.combine(following, time(), zone)
            )
    schema_editor.execute("SET CONSTRAINTS ALL IMMEDIATE")


class Migration(migrations.Migration):
    dependencies = [("aggregator", "0012_sealed_peer_token"), ("feids", "0013_outgoing_receiver")]
    operations = [
        migrations.CreateModel(
            name="ClosedMonth",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("month", models.DateField(help_text="Its first day.")),
                ("closed_at", models.DateTimeField(default=clock.now)),
                ("closed_by", models.CharField(blank=True, max_length=150)),
                (
                    "entry_seq",
                    models.BigIntegerField(
                        help_text="Null for a month that an earlier version closed by the calendar.",
                        null=True,
                    ),
                ),
                (
                    "portfolio",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="closed_months",
                        to="feids.portfolio",
                    ),
                ),
            ],
            options={
                "ordering": ["-month"],
                "constraints": [
                    models.UniqueConstraint(fields=("portfolio", "month"), name="closed_once")
                ],
            },
        ),
        migrations.AlterField(
            model_name="dispute",
            name="adjustment",
            field=models.OneToOneField(
                null=True,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="awarded_in",
                to="aggregator.settlementline",
            ),
        ),
        migrations.AddField(
            model_name="settlementline",
            name="award_offset",
            field=models.DecimalField(
                decimal_places=8,
                default=Decimal(0),
                help_text="Cancels the part of a correction that an award has settled already.",
                max_digits=18,
            ),
        ),
        migrations.AddField(
            model_name="settlementline",
            name="settles_at",
            field=models.DecimalField(
                decimal_places=8,
                help_text="On an award: the amount at which it settles its party's part in the event.",
                max_digits=18,
                null=True,
            ),
        ),
        migrations.AddField(
            model_name="settlementline", name="month", field=models.DateField(null=True)
        ),
        migrations.RunSQL([KEEP_MONTHS], migrations.RunSQL.noop),
        migrations.AlterField(
            model_name="settlementline",
            name="month",
            field=models.DateField(
                db_index=True, help_text="The first day of its statement's month."
            ),
        ),
        migrations.RunPython(close_past_months, migrations.RunPython.noop),
        migrations.RunSQL([GUARDS], UNDO_GUARDS),
    ]

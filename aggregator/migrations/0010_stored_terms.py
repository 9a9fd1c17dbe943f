from importlib import import_module

from django.db import migrations

BEFORE = import_module("aggregator.migrations.0006_standby_guards").GUARD
# A late or corrected reading may turn a booking's outcome.
GUARD = BEFORE.replace(
    "('active', 'failed'),",
    "('active', 'failed'), ('completed', 'failed'), ('failed', 'completed'),",
)
AS_AGREED = """
    UPDATE aggregator_dsocontract
    SET settlement_rule = 'per_interval', forgives_baseline_error = false;
    UPDATE feids_sitecontract
    SET settlement_rule = 'per_interval', forgives_baseline_error = false, never_owes = false;
"""
# What the indices counted of each booking, so that a later reading can mend them.
COUNTED = """
    UPDATE feids_indexchange AS change
    SET requested_kw = ordered_kwh / hours, delivered_share = delivered_kwh / ordered_kwh
    FROM (
        SELECT change.id, sum(ordered_kwh) AS ordered_kwh, sum(delivered_kwh) AS delivered_kwh,
               extract(epoch FROM max(booking."end" - booking.start)) / 3600 AS hours
        FROM feids_indexchange AS change
        JOIN aggregator_drtransaction AS booking USING (event_id, site_id)
        JOIN aggregator_settlementline AS line ON line.transaction_id = booking.id
        WHERE booking.baseline <> '[]' AND booking."end" > booking.start
          AND line.posted_at <= change.changed_at + interval '1 minute'
        GROUP BY change.id
    ) AS counted
    WHERE counted.id = change.id AND ordered_kwh > 0
"""


class Migration(migrations.Migration):
    dependencies = [("aggregator", "0009_settlement_rules"), ("feids", "0009_settlement_rules")]
    operations = [migrations.RunSQL([GUARD, AS_AGREED, COUNTED], [BEFORE])]

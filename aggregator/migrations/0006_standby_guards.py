from typing import Any

from django.db import migrations
from django.db.models import F, OuterRef, Subquery
from django.db.models.functions import Coalesce

GUARD = """
    CREATE OR REPLACE FUNCTION aggregator_guard_transaction() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF NEW.state <> OLD.state AND (OLD.state, NEW.state) NOT IN (
            ('reserved', 'issued'), ('issued', 'active'),
            ('active', 'completed'), ('active', 'failed'),
            ('reserved', 'standby'), ('standby', 'issued'), ('standby', 'active'),
            ('standby', 'released'), ('standby', 'cancelled'),
            ('reserved', 'cancelled'), ('issued', 'cancelled'), ('active', 'cancelled')
        ) THEN
            RAISE EXCEPTION 'A DR transaction cannot go from % to %.', OLD.state, NEW.state
                USING ERRCODE = 'check_violation';
        END IF;
        -- Re-dispatch may change the volume of a running booking, and the reward along with it.
        IF OLD.state <> 'reserved' AND (
            (NEW.site_id, NEW.price_per_kwh, NEW.penalty_per_kwh, NEW.terms, NEW.standby)
                <> (OLD.site_id, OLD.price_per_kwh, OLD.penalty_per_kwh, OLD.terms, OLD.standby)
            OR (NEW.reward <> OLD.reward AND NEW.change = OLD.change)
            OR (NEW.change <> OLD.change AND OLD.state NOT IN ('standby', 'issued', 'active'))
        ) THEN
            RAISE EXCEPTION 'The terms of a DR transaction are fixed at issue.'
                USING ERRCODE = 'check_violation';
        END IF;
        RETURN NEW;
    END $$;
"""


def carry_on_open_events(apps: Any, schema_editor: Any) -> None:
    """Their bookings keep the rebound of their contracts, and their plans are checked again."""
    contract = apps.get_model("feids", "SiteContract").objects.filter(pk=OuterRef("contract"))
    apps.get_model("aggregator", "DrTransaction").objects.filter(
        state__in=["reserved", "issued", "active"]
    ).update(
        rebound_share=Coalesce(Subquery(contract.values("rebound_share")), 0.0),
        rebound_minutes=Subquery(contract.values("rebound_minutes")),
    )
    events = apps.get_model("aggregator", "Event").objects
    events.filter(status="scheduled").exclude(plan=None).update(check_at=F("received_at"))


class Migration(migrations.Migration):
    dependencies = [("aggregator", "0005_standby")]
    operations = [migrations.RunSQL([GUARD]), migrations.RunPython(carry_on_open_events)]

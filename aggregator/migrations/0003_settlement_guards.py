from django.db import migrations

GUARDS = """
    CREATE FUNCTION aggregator_guard_transaction() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF NEW.state <> OLD.state AND (OLD.state, NEW.state) NOT IN (
            ('reserved', 'issued'), ('issued', 'active'),
            ('active', 'completed'), ('active', 'failed'),
            ('reserved', 'cancelled'), ('issued', 'cancelled'), ('active', 'cancelled')
        ) THEN
            RAISE EXCEPTION 'A DR transaction cannot go from % to %.', OLD.state, NEW.state
                USING ERRCODE = 'check_violation';
        END IF;
        -- Re-dispatch may change the volume of a running booking, and the reward along with it.
        IF OLD.state <> 'reserved' AND (
            (NEW.site_id, NEW.price_per_kwh, NEW.penalty_per_kwh, NEW.terms)
                <> (OLD.site_id, OLD.price_per_kwh, OLD.penalty_per_kwh, OLD.terms)
            OR (NEW.reward <> OLD.reward AND NEW.change = OLD.change)
            OR (NEW.change <> OLD.change AND OLD.state NOT IN ('issued', 'active'))
        ) THEN
            RAISE EXCEPTION 'The terms of a DR transaction are fixed at issue.'
                USING ERRCODE = 'check_violation';
        END IF;
        RETURN NEW;
    END $$;
    CREATE TRIGGER guard BEFORE UPDATE ON aggregator_drtransaction
        FOR EACH ROW EXECUTE FUNCTION aggregator_guard_transaction();
    CREATE TRIGGER append_only
        BEFORE UPDATE OF amount, payment, availability_fee, penalty, posted_at, entry_seq,
            ordered_kwh, delivered_kwh, settlement_id, transaction_id, customer_id, dso_id OR DELETE
        ON aggregator_settlementline FOR EACH ROW EXECUTE FUNCTION blockchain_refuse_change();
"""
UNDO = """
    DROP TRIGGER append_only ON aggregator_settlementline;
    DROP FUNCTION aggregator_guard_transaction CASCADE;
"""


class Migration(migrations.Migration):
    dependencies = [("aggregator", "0002_initial"), ("blockchain", "0002_append_only")]
    operations = [migrations.RunSQL([GUARDS], UNDO)]

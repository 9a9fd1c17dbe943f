from django.db import migrations

GUARDS = """
    CREATE TRIGGER append_only
        BEFORE UPDATE OF portfolio_id, customer_id, dso_id, month, kind, serial, number, issued_on,
            due_on, kept_until, currency, net, vat, vat_percent, vat_amount, gross, cancels_id,
            entry_seq OR DELETE
        ON billing_document FOR EACH ROW EXECUTE FUNCTION blockchain_refuse_change();
    CREATE FUNCTION billing_guard_paper() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        IF TG_OP = 'DELETE' THEN
            IF EXISTS (
                SELECT FROM billing_document document
                JOIN feids_customer customer ON customer.id = document.customer_id
                WHERE document.id = OLD.document_id AND customer.erased_at IS NOT NULL
            ) THEN
                RETURN OLD;
            END IF;
        ELSIF OLD.pdf IS NULL AND (NEW.document_id, NEW.content) = (OLD.document_id, OLD.content) THEN
            RETURN NEW;
        END IF;
        RAISE EXCEPTION 'An issued document never changes.' USING ERRCODE = 'restrict_violation';
    END $$;
    CREATE TRIGGER guard BEFORE UPDATE OR DELETE ON billing_paper
        FOR EACH ROW EXECUTE FUNCTION billing_guard_paper();
"""
UNDO = """
    DROP TRIGGER append_only ON billing_document;
    DROP FUNCTION billing_guard_paper CASCADE;
"""


class Migration(migrations.Migration):
    dependencies = [("billing", "0001_initial"), ("blockchain", "0002_append_only")]
    operations = [migrations.RunSQL([GUARDS], UNDO)]

from django.db import migrations

REFUSE_CHANGES = """
    CREATE FUNCTION blockchain_refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        RAISE EXCEPTION 'The ledger is append-only: % on % is refused.', TG_OP, TG_TABLE_NAME
            USING ERRCODE = 'restrict_violation';
    END $$;
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON blockchain_entry
        FOR EACH STATEMENT EXECUTE FUNCTION blockchain_refuse_change();
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON blockchain_checkpoint
        FOR EACH STATEMENT EXECUTE FUNCTION blockchain_refuse_change();
"""


class Migration(migrations.Migration):
    dependencies = [("blockchain", "0001_initial")]
    operations = [
        migrations.RunSQL([REFUSE_CHANGES], "DROP FUNCTION blockchain_refuse_change CASCADE")
    ]

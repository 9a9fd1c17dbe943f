from django.db import migrations

REFUSE_CHANGES = """
    CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON blockchain_checkpoint
        FOR EACH STATEMENT EXECUTE FUNCTION blockchain_refuse_change();
"""


class Migration(migrations.Migration):
    dependencies = [("blockchain", "0003_checkpoints")]
    operations = [
        migrations.RunSQL([REFUSE_CHANGES], "DROP TRIGGER append_only ON blockchain_checkpoint")
    ]

from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("dvn", "0003_standby")]
    operations = [migrations.RenameField("order", "assignments", "drafts")]

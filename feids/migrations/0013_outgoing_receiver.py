from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("feids", "0012_asset_meters"),
    ]

    operations = [
        migrations.AddField(
            model_name="outgoing",
            name="receiver",
            field=models.CharField(
                blank=True, db_default="", help_text="Equal for lanes to one server.", max_length=8
            ),
        ),
    ]

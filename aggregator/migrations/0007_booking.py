from django.db import migrations, models


def booked_by(name: str, to: str) -> migrations.AlterField:
    field = models.ForeignKey(to, models.PROTECT, related_name="bookings")
    return migrations.AlterField("booking", name, field)


class Migration(migrations.Migration):
    """New names in the code alone: the table and the column keep theirs."""

    dependencies = [("aggregator", "0006_standby_guards")]
    operations = [
        migrations.AlterModelTable("drtransaction", "aggregator_drtransaction"),
        migrations.RenameModel("DrTransaction", "Booking"),
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.RenameField("settlementline", "transaction", "booking"),
                migrations.AlterField(
                    "settlementline",
                    "booking",
                    models.ForeignKey(
                        "aggregator.booking",
                        models.PROTECT,
                        null=True,
                        related_name="lines",
                        db_column="transaction_id",
                    ),
                ),
                booked_by("event", "aggregator.event"),
                booked_by("site", "feids.site"),
                booked_by("contract", "feids.sitecontract"),
                booked_by("node", "dvn.virtualnode"),
            ]
        ),
    ]

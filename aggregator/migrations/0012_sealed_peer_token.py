from typing import Any

from django.db import migrations, models
from django.db.models.functions import Cast

import feids.sealed


def seal_tokens(apps: Any, schema_editor: Any) -> None:
    peers = apps.get_model("aggregator", "Peer").objects
    for key, token in peers.values_list("pk", Cast("secret", models.TextField())):
        peers.filter(pk=key).update(secret=token)


def unseal_tokens(apps: Any, schema_editor: Any) -> None:
    peers = apps.get_model("aggregator", "Peer").objects
    for key, token in peers.values_list("pk", "secret"):
        peers.filter(pk=key).update(secret=models.Value(token, models.TextField()))


class Migration(migrations.Migration):
    dependencies = [("aggregator", "0011_event_watched_at")]
    operations = [
        migrations.AlterField(
            model_name="peer",
            name="secret",
            field=feids.sealed.SealedField(blank=True, editable=False),
        ),
        migrations.RunPython(seal_tokens, unseal_tokens),
    ]

from typing import Any

import numpy as np
from django.db import migrations

OLD_RECORD_BYTES, ADDED_BYTES = 33, 4


def add_standby(apps: Any, schema_editor: Any) -> None:
    """No earlier plan held any."""
    for digest in apps.get_model("digests", "PlanDigest").objects.iterator(100):
        records = np.frombuffer(digest.packed_offers, np.uint8).reshape(-1, OLD_RECORD_BYTES)
        digest.packed_offers = np.pad(records, ((0, 0), (0, ADDED_BYTES))).tobytes()
        intervals = digest.facts["intervals"]
        intervals["standby_kw"] = [0.0] * len(intervals["firm_kw"])
        digest.facts["by_bus"] = None  # It lacks the kvar, and is worked out from the plan.
        digest.save()


class Migration(migrations.Migration):
    dependencies = [("digests", "0002_nodedigest")]
    operations = [migrations.RunPython(add_standby)]

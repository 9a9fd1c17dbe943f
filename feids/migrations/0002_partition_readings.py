from django.db import migrations

# Django cannot declare a partitioned table, so the empty one that it made is swapped for one.
PARTITION = """
    ALTER TABLE feids_reading RENAME TO feids_reading_plain;
    CREATE TABLE feids_reading (LIKE feids_reading_plain INCLUDING CONSTRAINTS)
        PARTITION BY RANGE (start);
    DROP TABLE feids_reading_plain;
    ALTER TABLE feids_reading ADD PRIMARY KEY (site_id, start);
    CREATE INDEX reading_stored_energy ON feids_reading (site_id, start)
        WHERE stored_kwh IS NOT NULL;
"""
# Each minute rewrites the current rollups; with room in the page, that leaves the index alone.
LEAVE_ROOM = "ALTER TABLE feids_rollup SET (fillfactor = 80)"


class Migration(migrations.Migration):
    dependencies = [("feids", "0001_initial")]
    operations = [migrations.RunSQL([PARTITION, LEAVE_ROOM])]

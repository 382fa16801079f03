"""Marks a database as having its histories. `operations.rebuild_after_migrating` makes them from the log."""

from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [("eventlog", "0003_history")]

from typing import Any

from django.db import migrations


def carry_over(apps: Any, schema_editor: object) -> None:
    for old in apps.get_model("reports", "Bookmark").objects.all():
        apps.get_model("eventlog", "Bookmark")("reports", old.positions, old.looked_at).save()


class Migration(migrations.Migration):
    dependencies = [("eventlog", "0005_one_bookmark"), ("reports", "0001_initial")]

    operations = [migrations.RunPython(carry_over, migrations.RunPython.noop), migrations.DeleteModel(name="Bookmark")]

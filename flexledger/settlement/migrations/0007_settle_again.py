from django.apps.registry import Apps
from django.db import migrations, models


def forget(apps: Apps, schema_editor: object) -> None:
    """A bill with no check is settled again at once, which brings it under the corrected rulings."""
    apps.get_model("settlement", "BillCheck").objects.all().delete()


class Migration(migrations.Migration):
    dependencies = [("settlement", "0006_indexes_for_the_close")]

    operations = [
        migrations.RemoveField(model_name="revision", name="fingerprint"),
        migrations.AddField(model_name="revision", name="why", field=models.JSONField(default=list)),
        migrations.RunPython(forget, migrations.RunPython.noop),
    ]

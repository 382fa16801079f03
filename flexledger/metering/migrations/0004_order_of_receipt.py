from typing import Any

from django.db import migrations, models


def place_waiting_files(apps: Any, schema_editor: Any) -> None:
    """Each takes its place after the last event that came before it."""
    records = apps.get_model("eventlog", "Record").objects.order_by("-id")
    for upload in apps.get_model("metering", "Upload").objects.filter(state__in=["waiting", "running"]):
        last = records.filter(chain=upload.provider_id, recorded_at__lte=upload.received_at).first()
        upload.received_after = last.position if last else 0
        upload.save(update_fields=["received_after"])


class Migration(migrations.Migration):
    dependencies = [
        ("eventlog", "0001_initial"),
        ("metering", "0003_billing"),
    ]

    operations = [
        migrations.AddField(
            model_name="upload",
            name="received_after",
            field=models.BigIntegerField(help_text="If it was queued, the head of the provider's chain.", null=True),
        ),
        migrations.AddField(
            model_name="upload",
            name="restores",
            field=models.BooleanField(default=False, help_text="Its values replace any corrections made to them."),
        ),
        migrations.AlterField(
            model_name="upload",
            name="file_id",
            field=models.UUIDField(help_text="Of its chunks, while they are needed.", null=True),
        ),
        migrations.RunPython(place_waiting_files, migrations.RunPython.noop),
    ]

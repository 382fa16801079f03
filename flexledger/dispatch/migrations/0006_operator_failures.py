from typing import Any

from django.db import migrations, models


def date_rejections(apps: Any, editor: Any) -> None:
    """A rejection is a notice's last event, and the id of an event in the market's chain is its position."""
    events = apps.get_model("eventlog", "Record").objects.filter(id=models.OuterRef("position"))
    rejected = apps.get_model("dispatch", "Unavailability").objects.using(editor.connection.alias)
    rejected.filter(state="rejected").update(rejected_at=models.Subquery(events.values("recorded_at")))


class Migration(migrations.Migration):
    dependencies = [
        ("eventlog", "0001_initial"),
        ("dispatch", "0005_indexes_for_the_close"),
    ]

    operations = [
        migrations.AddField(
            model_name="channel",
            name="older_secrets",
            field=models.JSONField(default=dict, help_text="Each that was replaced before it, with when it lapses."),
        ),
        migrations.AddField(
            model_name="instruction",
            name="is_upheld",
            field=models.BooleanField(default=False, help_text="Staff have ruled that it stands, delivered or not."),
        ),
        migrations.AddField(
            model_name="signal",
            name="finding",
            field=models.CharField(
                choices=[
                    ("fetched", "Fetched, though it goes by another channel"),
                    ("providers-fault", "It failed on the provider's side"),
                ],
                default="",
                max_length=20,
            ),
        ),
        migrations.AddField(
            model_name="unavailability",
            name="rejected_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.AlterField(
            model_name="unavailability",
            name="source",
            field=models.CharField(
                choices=[
                    ("recorded", "From a book"),
                    ("provider", "Provider"),
                    ("deemed", "Deemed by staff"),
                    ("limits", "Beyond its run limits"),
                ],
                default="recorded",
                max_length=20,
            ),
        ),
        migrations.RunPython(date_rejections, migrations.RunPython.noop),
    ]

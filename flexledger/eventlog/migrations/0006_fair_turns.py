import django.db.models.functions.datetime
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("eventlog", "0005_one_bookmark"),
    ]

    operations = [
        migrations.RemoveIndex(
            model_name="job",
            name="eventlog_jo_run_250431_idx",
        ),
        migrations.AddField(
            model_name="job",
            name="claimed_sent_at",
            field=models.DateTimeField(help_text="When the message that a worker answered was sent.", null=True),
        ),
        migrations.AddField(
            model_name="job",
            name="provider_id",
            field=models.IntegerField(help_text="Who asked for it, if it may be long.", null=True),
        ),
        migrations.AddField(
            model_name="job",
            name="turn_at",
            field=models.DateTimeField(
                db_default=django.db.models.functions.datetime.Now(), help_text="Its place among the jobs of its kind."
            ),
        ),
        migrations.AddIndex(
            model_name="job",
            index=models.Index(fields=["run", "state", "stage"], name="jobs_by_run"),
        ),
        migrations.AddIndex(
            model_name="job",
            index=models.Index(
                condition=models.Q(("finished_at", None)),
                fields=["queue", "kind", "turn_at", "id"],
                name="jobs_in_turn",
            ),
        ),
        migrations.AddIndex(
            model_name="job",
            index=models.Index(condition=models.Q(("sent_at__isnull", False)), fields=["kind"], name="jobs_sent"),
        ),
        migrations.AddIndex(
            model_name="job",
            index=models.Index(
                condition=models.Q(("finished_at", None), ("provider_id__isnull", False)),
                fields=["provider_id", "turn_at"],
                name="jobs_by_provider",
            ),
        ),
    ]

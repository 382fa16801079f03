from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("eventlog", "0002_market_gateway"),
    ]

    operations = [
        migrations.CreateModel(
            name="Mention",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("subject", models.CharField(max_length=200)),
                (
                    "members",
                    models.BigIntegerField(help_text="A bit for each record, where the subject is a block of them."),
                ),
                ("position", models.BigIntegerField()),
                ("type", models.CharField(max_length=100)),
            ],
        ),
        migrations.AddIndex(
            model_name="record",
            index=models.Index(condition=models.Q(("chain", 0)), fields=["type", "id"], name="market_events_by_type"),
        ),
        migrations.AddIndex(
            model_name="record",
            index=models.Index(condition=models.Q(("chain", 0)), fields=["actor", "id"], name="market_events_by_actor"),
        ),
        migrations.AddIndex(
            model_name="record",
            index=models.Index(condition=models.Q(("chain", 0)), fields=["recorded_at"], name="market_events_by_time"),
        ),
        migrations.AddIndex(
            model_name="mention",
            index=models.Index(fields=["subject", "position"], name="mentions_by_subject"),
        ),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0002_market_gateway"),
    ]

    operations = [
        migrations.AddField(
            model_name="parameterchange",
            name="position",
            field=models.BigIntegerField(help_text="Of the event that made it apply.", null=True),
        ),
        migrations.AddField(
            model_name="parameterchange",
            name="starts_at",
            field=models.DateTimeField(help_text="If it was planned for a date.", null=True),
        ),
        migrations.AddField(
            model_name="parameterchange",
            name="state",
            field=models.CharField(
                choices=[("made", "Made"), ("planned", "Planned"), ("cancelled", "Cancelled")],
                default="made",
                max_length=20,
            ),
        ),
        migrations.RunSQL("UPDATE registry_parameterchange SET position = id", migrations.RunSQL.noop),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0005_self_billing"),
    ]

    operations = [
        migrations.CreateModel(
            name="HolidayChange",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("region", models.CharField(max_length=20)),
                ("day", models.DateField()),
                ("is_holiday", models.BooleanField()),
                ("reason", models.TextField()),
                ("made_at", models.DateTimeField()),
                ("withdrawn_at", models.DateTimeField(null=True)),
                ("position", models.BigIntegerField(help_text="Of the last event about it.")),
            ],
            options={
                "verbose_name": "change to bank holidays",
                "verbose_name_plural": "changes to bank holidays",
            },
        ),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("eventlog", "0004_index_earlier_events"),
    ]

    operations = [
        migrations.CreateModel(
            name="Bookmark",
            fields=[
                ("id", models.CharField(max_length=50, primary_key=True, serialize=False)),
                ("positions", models.JSONField()),
                ("looked_at", models.DateTimeField()),
            ],
        ),
    ]

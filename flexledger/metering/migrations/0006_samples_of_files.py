from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("metering", "0005_held_readings"),
    ]

    operations = [
        migrations.AddField(
            model_name="upload",
            name="sample",
            field=models.JSONField(help_text="A `Sample`, for a day after a refusal or a check by staff.", null=True),
        ),
        migrations.AddField(
            model_name="upload",
            name="save_as",
            field=models.CharField(default="", help_text="For its conventions, once stored.", max_length=100),
        ),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("settlement", "0007_settle_again"),
    ]

    operations = [
        migrations.AddField(
            model_name="awardresult",
            name="estimated_minutes",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddField(
            model_name="awardresult",
            name="silent_share",
            field=models.CharField(default="", help_text="The greatest among its lines.", max_length=20),
        ),
        migrations.AddField(
            model_name="estimate",
            name="is_stored_as_readings",
            field=models.BooleanField(default=True),
        ),
        migrations.AddField(
            model_name="estimate",
            name="withdrawn_by",
            field=models.BigIntegerField(null=True),
        ),
    ]

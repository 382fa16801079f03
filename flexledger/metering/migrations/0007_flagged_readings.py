from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("metering", "0006_samples_of_files")]

    operations = [
        migrations.AddField(
            model_name="hold",
            name="has_flagged",
            field=models.BooleanField(default=False, help_text="Some are stored readings that a later file flagged."),
        ),
        migrations.AlterField(
            model_name="hold",
            name="most_w",
            field=models.BigIntegerField(help_text="The bound when it was last held, or 0 if it passed none."),
        ),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("curtailment", "0001_initial")]

    operations = [
        migrations.AddField(model_name="allotment", name="alert", field=models.CharField(default="", max_length=20)),
        migrations.AddIndex(
            model_name="allotment",
            index=models.Index(condition=models.Q(("alert__gt", "")), fields=["period"], name="allotments_with_alerts"),
        ),
    ]

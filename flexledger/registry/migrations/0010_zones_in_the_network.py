from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0009_provider_roles"),
    ]

    operations = [
        migrations.AddField(
            model_name="zone",
            name="constraint_trigger",
            field=models.CharField(db_default="", default="", max_length=200),
        ),
        migrations.AddField(
            model_name="zone",
            name="grid_supply_point",
            field=models.CharField(db_default="", default="", max_length=200),
        ),
        migrations.AddField(
            model_name="zone",
            name="licence_area",
            field=models.CharField(db_default="", default="", max_length=200),
        ),
    ]

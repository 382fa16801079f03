import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("auctions", "0001_initial"),
        ("registry", "0008_fleets"),
    ]

    operations = [
        migrations.CreateModel(
            name="NeedList",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
            ],
            options={
                "default_permissions": (),
            },
        ),
        migrations.RemoveConstraint(
            model_name="zoneneed",
            name="one_need_for_a_zone",
        ),
        migrations.AddField(
            model_name="zoneneed",
            name="list_id",
            field=models.BigIntegerField(default=0, help_text="If it was staged."),
        ),
        migrations.AlterField(
            model_name="zoneneed",
            name="auction",
            field=models.ForeignKey(
                db_index=False, on_delete=django.db.models.deletion.DO_NOTHING, related_name="+", to="auctions.auction"
            ),
        ),
        migrations.AddConstraint(
            model_name="zoneneed",
            constraint=models.UniqueConstraint(fields=("auction", "zone", "list_id"), name="one_need_in_a_list"),
        ),
    ]

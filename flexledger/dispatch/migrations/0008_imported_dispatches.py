import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("dispatch", "0007_endpoints_left_alone"),
        ("registry", "0007_contracted_elsewhere"),
        ("trades", "0004_overlaps_and_missed_awards"),
    ]

    operations = [
        migrations.CreateModel(
            name="ImportedDispatch",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("starts_at", models.DateTimeField()),
                ("ends_at", models.DateTimeField()),
                ("product", models.TextField()),
                ("availability_w", models.BigIntegerField()),
                ("availability_price_e4", models.BigIntegerField()),
                ("utilisation_w", models.BigIntegerField()),
                ("utilisation_price_e4", models.BigIntegerField()),
                ("availability_wh", models.BigIntegerField(null=True)),
                ("utilisation_wh", models.BigIntegerField(null=True)),
                ("technology", models.TextField()),
                ("dispatch_type", models.CharField(max_length=30)),
                ("dispatch_method", models.TextField()),
                (
                    "award",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="trades.award",
                    ),
                ),
                (
                    "provider",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.DO_NOTHING, related_name="+", to="registry.provider"
                    ),
                ),
                (
                    "unit",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.unit",
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(fields=["unit", "starts_at"], name="dispatch_im_unit_id_70da22_idx"),
                    models.Index(fields=["starts_at"], name="dispatch_im_starts__b6e0ea_idx"),
                ],
            },
        ),
    ]

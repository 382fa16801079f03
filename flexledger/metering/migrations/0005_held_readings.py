import uuid
from typing import Any

import django.db.models.deletion
from django.db import migrations, models


def mark_stored_readings(apps: Any, schema_editor: Any) -> None:
    """By provider, since a restore from a backup runs this before the units and assets are rebuilt."""
    unchecked, chains = apps.get_model("metering", "Unchecked"), apps.get_model("eventlog", "Chain").objects
    ids = chains.filter(id__gt=0, position__gt=0).order_by("id").values_list("id", flat=True)
    unchecked.objects.bulk_create(unchecked(provider_id=key) for key in ids)


class Migration(migrations.Migration):
    dependencies = [
        ("eventlog", "0001_initial"),
        ("metering", "0004_order_of_receipt"),
        ("registry", "0006_bank_holidays"),
    ]

    operations = [
        migrations.AddField(
            model_name="assetday",
            name="has_hold",
            field=models.BooleanField(help_text="If not, a new reading need not look for one.", null=True),
        ),
        migrations.AddField(
            model_name="unitday",
            name="has_hold",
            field=models.BooleanField(help_text="If not, a new reading need not look for one.", null=True),
        ),
        migrations.CreateModel(
            name="Hold",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("minutes", models.SmallIntegerField(verbose_name="minutes per reading")),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("waiting", "Waiting"),
                            ("confirmed", "Confirmed"),
                            ("discarded", "Discarded"),
                            ("replaced", "Replaced"),
                        ],
                        db_index=True,
                        max_length=10,
                    ),
                ),
                ("number", models.IntegerField(verbose_name="values")),
                ("starts_at", models.DateTimeField()),
                ("ends_at", models.DateTimeField()),
                ("worst_w", models.BigIntegerField()),
                (
                    "most_w",
                    models.BigIntegerField(
                        help_text="The bound when it was last held, or 0 if only for an error code."
                    ),
                ),
                ("received_at", models.DateTimeField()),
                ("position", models.BigIntegerField(help_text="Of its last event, in the provider's chain.")),
                ("packed_positions", models.BinaryField()),
                ("packed_slots", models.BinaryField(help_text="The three columns of `holds.Slots`, end to end.")),
                (
                    "asset",
                    models.ForeignKey(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.asset",
                    ),
                ),
                (
                    "provider",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.provider",
                    ),
                ),
                (
                    "unit",
                    models.ForeignKey(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.unit",
                    ),
                ),
            ],
            options={
                "verbose_name": "day of held readings",
                "verbose_name_plural": "held readings",
            },
        ),
        migrations.CreateModel(
            name="MeterLimit",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("most_w", models.BigIntegerField(null=True)),
                (
                    "asset",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.DO_NOTHING, related_name="+", to="registry.asset"
                    ),
                ),
                (
                    "unit",
                    models.ForeignKey(
                        null=True, on_delete=django.db.models.deletion.DO_NOTHING, related_name="+", to="registry.unit"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Unchecked",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "token",
                    models.UUIDField(
                        default=uuid.uuid4, help_text="It changes with each reading, so that a check misses none."
                    ),
                ),
                (
                    "asset",
                    models.OneToOneField(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.asset",
                    ),
                ),
                (
                    "provider",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.provider",
                    ),
                ),
                (
                    "unit",
                    models.OneToOneField(
                        db_constraint=False,
                        null=True,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="registry.unit",
                    ),
                ),
            ],
        ),
        migrations.RunPython(mark_stored_readings, migrations.RunPython.noop),
    ]

from typing import Any

import django.db.models.deletion
from django.db import migrations, models


def copy_acceptances(apps: Any, schema_editor: Any) -> None:
    """The rows that a rebuild would make. The scheduler then logs their last day."""
    accepted = apps.get_model("registry", "Acceptance").objects.filter(agreement__document="self-billing")
    agreement = apps.get_model("registry", "SelfBillingAgreement")
    agreement.objects.bulk_create(
        agreement(id=row.id, provider_id=row.provider_id, made_at=row.accepted_at) for row in accepted
    )


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0004_scoped_keys"),
    ]

    operations = [
        migrations.CreateModel(
            name="SelfBillingAgreement",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("made_at", models.DateTimeField()),
                ("last_date", models.DateField(null=True)),
                ("reference", models.TextField(default="")),
                ("ended_at", models.DateTimeField(null=True)),
                ("end_reason", models.TextField(default="")),
                (
                    "provider",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.DO_NOTHING, related_name="+", to="registry.provider"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="VatChange",
            fields=[
                ("id", models.BigIntegerField(primary_key=True, serialize=False)),
                ("previous", models.CharField(max_length=20)),
                ("vat_number", models.CharField(max_length=20, verbose_name="VAT number")),
                ("first_date", models.DateField()),
                (
                    "provider",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.DO_NOTHING, related_name="+", to="registry.provider"
                    ),
                ),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.RunPython(copy_acceptances, migrations.RunPython.noop),
    ]

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("registry", "0006_bank_holidays"),
    ]

    operations = [
        migrations.AddField(
            model_name="provider",
            name="contract_recorded_at",
            field=models.DateTimeField(null=True),
        ),
        migrations.AddField(
            model_name="provider",
            name="contracted_date",
            field=models.DateField(help_text="Of a contract that was made in another system.", null=True),
        ),
    ]

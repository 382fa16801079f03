from django.db import migrations


class Migration(migrations.Migration):
    dependencies = [
        ("baselines", "0003_look_again"),
    ]

    operations = [
        migrations.DeleteModel(
            name="Bookmark",
        ),
    ]

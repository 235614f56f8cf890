from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("club", "0001_initial")]
    operations = [
        migrations.AddField("Member", "preferences", models.JSONField(default=dict)),
        migrations.AlterField("Member", "name", models.CharField(max_length=200, db_index=True)),
    ]

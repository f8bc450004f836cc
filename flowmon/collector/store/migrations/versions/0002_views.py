"""Views beside the sketches. store/schema.py says what each column means."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "views",
        sa.Column("sketch_id", sa.BigInteger, primary_key=True),
        sa.Column("view", sa.Text, primary_key=True),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":  # a view is packed already
        op.execute("ALTER TABLE views ALTER COLUMN body SET STORAGE EXTERNAL")
    # A period's points are now worked out together, since they read the same sketches.
    op.drop_index("tasks_in_order", "tasks")
    op.create_index("tasks_in_order", "tasks", ["rank", sa.text("start DESC"), "subject", "kind"])

"""Sketch bodies in a bucket. store/schema.py says what each column means."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "bucket_folder",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("swept", sa.Text, nullable=False),
        sa.Column("held_until", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "objects",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("sketch_id", sa.BigInteger),
        sa.Column("discarded", sa.BigInteger),
    )
    op.create_index("objects_by_sketch", "objects", ["sketch_id"])
    op.create_index("objects_discarded", "objects", ["discarded"])

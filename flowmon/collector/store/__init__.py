"""What the collector keeps, in SQLite or PostgreSQL. All SQL is here.

Most functions take the connection of a transaction, which `Database.reading` or `Database.writing` opens.
"""

from sqlalchemy import Connection

__all__ = ["Connection"]

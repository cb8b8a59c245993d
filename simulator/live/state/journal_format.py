"""How the journal lays records out, and how an older journal becomes a current one.

Records are stored by the names of their fields. A new field gets a column or a key of its own, and
reads as its default from a journal that was written without it.
"""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"pvbs", "big")
_FORMAT_1 = f"""
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE bids (day TEXT PRIMARY KEY, json TEXT NOT NULL, status TEXT NOT NULL);
CREATE TABLE commands (start INTEGER PRIMARY KEY);
CREATE TABLE intervals (start INTEGER PRIMARY KEY);
PRAGMA application_id = {APPLICATION_ID}
"""
# A day may have several markets, and a market several rounds a day. The data is kept as last seen.
_FORMAT_2 = """
ALTER TABLE bids RENAME TO bids_1;
CREATE TABLE bids (
    day TEXT NOT NULL, json TEXT NOT NULL, status TEXT NOT NULL, stage TEXT NOT NULL,
    round INTEGER NOT NULL, PRIMARY KEY (day, stage, round));
INSERT INTO bids SELECT day, json, status, 'day_ahead', 0 FROM bids_1;
DROP TABLE bids_1;
CREATE TABLE data (name TEXT PRIMARY KEY, start INTEGER, step_s INTEGER, floats BLOB)
"""
# Reports of trades are kept as last read. The stored bids show how long a day's products were.
_FORMAT_3 = """
CREATE TABLE reports (name TEXT PRIMARY KEY, json TEXT NOT NULL);
UPDATE facts SET json = json_remove(json, '$."market.product_minutes"') WHERE name = 'plant'
"""


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Bring a journal to `FORMAT` in one transaction. An empty one has version 0."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        for statement in ";".join((_FORMAT_1, _FORMAT_2, _FORMAT_3)[version:]).split(";"):
            db.execute(statement)
        if version == 1:
            _name_set_points(db)
        db.execute(f"PRAGMA user_version = {FORMAT}")


def _name_set_points(db: sqlite3.Connection) -> None:
    for (text,) in db.execute("SELECT json FROM facts WHERE name = 'progress'").fetchall():
        progress = json.loads(text)
        if sent := progress["sent"]:
            progress["sent"] = dict(zip(("battery_mw", "pv_limit_mw"), sent, strict=True))
        db.execute("REPLACE INTO facts VALUES ('progress', ?)", (json.dumps(progress),))


def insert(db: sqlite3.Connection, table: str, record: Mapping[str, Any]) -> None:
    """Add a row, and first any column that the table lacks. The names are ours, never a user's."""
    columns = {row[1] for row in db.execute(f"PRAGMA table_info({table})")}
    for name in record:
        if name not in columns:
            db.execute(f"ALTER TABLE {table} ADD COLUMN {name}")
    marks = ", ".join("?" * len(record))
    db.execute(f"INSERT INTO {table} ({', '.join(record)}) VALUES ({marks})", (*record.values(),))


def records(cursor: sqlite3.Cursor) -> list[dict[str, Any]]:
    """Rows by column, without what was not yet a column when they were written."""
    names = [column[0] for column in cursor.description]
    return [{n: v for n, v in zip(names, row, strict=True) if v is not None} for row in cursor]

"""The yardstick for loading: `python -m bench.bare_load SETTLEMENTS.csv NEW_DATABASE`."""

import sys
from contextlib import closing
from pathlib import Path

import pandas as pd

from bench.bare import connect


def load(source: Path, database: Path) -> None:
    frame = pd.read_csv(source)
    rows = zip(*(frame[column].tolist() for column in frame), strict=True)
    with closing(connect(database)) as db, db:
        db.execute(f"CREATE TABLE prices ({', '.join(frame.columns)})")
        db.execute("CREATE INDEX prices_by_day ON prices (root, date)")
        db.executemany(f"INSERT INTO prices VALUES ({', '.join('?' * frame.shape[1])})", rows)


if __name__ == "__main__":
    load(Path(sys.argv[1]), Path(sys.argv[2]))

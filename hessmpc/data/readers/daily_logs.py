"""A PMU's folder of daily logs, as one file."""

import re
from pathlib import Path

from hessmpc.data.text import MAX_FILE_BYTES, check_size, read_bytes

_NAME = re.compile(r"\d{4}-\d\d-\d\d(\.earlier\d+)?\.csv")


def joined_logs(folder: Path) -> bytes | None:
    """None unless the folder holds such logs. A day may lack a column that others have."""
    paths = [path for path in folder.glob("*.csv") if _NAME.fullmatch(path.name)]
    check_size(sum(path.stat().st_size for path in paths), MAX_FILE_BYTES)
    # A day's earlier files come first. A row that a power cut left unfinished has no line end.
    paths.sort(key=lambda path: (path.name[:10], len(path.name) == 14, len(path.name), path.name))
    days = [
        read_bytes(path, MAX_FILE_BYTES).replace(b"\r", b"").split(b"\n")[:-1] for path in paths
    ]
    days = [lines for lines in days if lines]
    if not days or not all(lines[0].startswith(b"time,") for lines in days):
        return None
    columns = list(dict.fromkeys(name for lines in days for name in lines[0].split(b",")))
    rows: dict[bytes, bytes] = {}
    for header, *lines in days:
        own = header.split(b",")
        for line in lines:
            cells = dict(zip(own, line.split(b","), strict=False))
            rows[cells[b"time"]] = b",".join(cells.get(name, b"") for name in columns)
    return b"\n".join([b",".join(columns), *rows.values(), b""])

import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[3] / "examples"


def hessmpc(*arguments):
    command = [sys.executable, "-m", "hessmpc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)

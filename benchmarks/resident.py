"""A process's resident memory, as Linux tells it. psutil does not give the peak."""

import re
from pathlib import Path


def resident_bytes(pid: int, kind: str = "VmHWM") -> int:
    """The most that it has ever had, or with `VmRSS` what it has now."""
    (kibibytes,) = re.findall(rf"{kind}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(kibibytes)

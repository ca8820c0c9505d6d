"""The image's entry point: run a command, with REDIS_PASSWORD put into each ASSIMILO_REDIS_URL.

Compose cannot escape a password, and one with / # ? or % would otherwise break the URL.
"""

import os
import sys
from urllib.parse import quote

if password := os.environ.pop("REDIS_PASSWORD", ""):
    url = os.environ["ASSIMILO_REDIS_URL"]
    os.environ["ASSIMILO_REDIS_URL"] = url.replace("://", f"://:{quote(password, safe='')}@")
os.execvp(sys.argv[1], sys.argv[1:])

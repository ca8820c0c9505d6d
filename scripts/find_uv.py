"""Print the path of a uv at least as new as the one in uv.lock, installing that one if need be.

Only the standard library is used, since this runs before anything is installed.
"""

import hashlib
import http.client
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def main() -> None:
    lock = tomllib.loads((CHECKOUT / "uv.lock").read_text(encoding="utf-8"))
    locked = next(package for package in lock["package"] if package["name"] == "uv")
    version = locked["version"]
    own = CHECKOUT / ".tools" / "uv"
    for candidate in (str(own), shutil.which("uv")):
        if candidate and version_of(candidate) >= numbers(version):
            print(candidate)
            return
    print(f"Installing uv {version} in {own.parent}", file=sys.stderr)
    install(version, {wheel["url"]: wheel["hash"] for wheel in locked["wheels"]}, own)
    print(own)


def numbers(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", text)[:3])


def version_of(program: str) -> tuple[int, ...]:
    try:
        return numbers(subprocess.check_output([program, "--version"], text=True))
    except (OSError, subprocess.CalledProcessError):
        return ()


def install(version: str, hashes: dict[str, str], target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    # Beside the target, so that it appears whole or not at all.
    with tempfile.TemporaryDirectory(dir=target.parent) as name:
        folder = Path(name)
        try:
            wheel = download(wheel_url(list(hashes)), folder)
        except (OSError, LookupError, http.client.HTTPException) as error:
            print(f"Could not download uv ({error}); trying pip", file=sys.stderr)
            wheel = download_with_pip(version, folder)
        if f"sha256:{hashlib.sha256(wheel.read_bytes()).hexdigest()}" not in hashes.values():
            sys.exit(f"{wheel.name} does not match its hash in uv.lock; nothing was installed.")
        with zipfile.ZipFile(wheel) as archive:
            program = Path(archive.extract(f"uv-{version}.data/scripts/uv", folder))
        program.chmod(0o755)
        program.replace(target)


def wheel_url(urls: list[str]) -> str:
    library = "manylinux" if platform.libc_ver()[0] == "glibc" else "musllinux"
    system = {"darwin": "macosx", "linux": library}.get(sys.platform, sys.platform)
    for url in urls:
        if re.search(rf"[-.]{system}[\d_]*_{re.escape(platform.machine())}\.", url):
            return url
    raise LookupError(f"uv.lock has no wheel for {system} on {platform.machine()}")


def download(url: str, folder: Path) -> Path:
    wheel = folder / url.rpartition("/")[2]
    with urllib.request.urlopen(url, timeout=60) as response:
        wheel.write_bytes(response.read())
    return wheel


def download_with_pip(version: str, folder: Path) -> Path:
    """pip knows of mirrors and certificates that urllib does not."""
    flags = ["--quiet", "--only-binary=:all:", f"--dest={folder}"]
    command = [sys.executable, "-m", "pip", "download", *flags, f"uv=={version}"]
    if subprocess.call(command, stdout=sys.stderr):
        sys.exit(f"Could not get uv. Check the network, or put uv {version} or newer on PATH.")
    return next(folder.glob("*.whl"))


if __name__ == "__main__":
    main()

import shutil

import pytest

from tests.setup.tools import CHECKOUT, Site, run


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """A git repository of the checkout as it is now, committed or not."""
    if not shutil.which("git"):
        pytest.skip("git is not on PATH")
    folder = tmp_path_factory.mktemp("repository")
    ignored = [line.strip("/") for line in (CHECKOUT / ".gitignore").read_text().splitlines()]
    shutil.copytree(
        CHECKOUT, folder, ignore=shutil.ignore_patterns(".git", *ignored), dirs_exist_ok=True
    )
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", *author, "commit", "--no-verify", "--no-gpg-sign", "-m", "Copy", cwd=folder)
    return folder


@pytest.fixture
def clone(repository, tmp_path):
    run("git", "clone", repository, tmp_path / "clone")
    return tmp_path / "clone"


@pytest.fixture(scope="session")
def _site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture
def site(_site):
    yield _site
    shutil.rmtree(_site.prefix, ignore_errors=True)

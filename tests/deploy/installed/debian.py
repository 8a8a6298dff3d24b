"""Small Debian systems, built from Debian's packages and kept between runs. Needs root."""

import hashlib
import os
import shutil
import tempfile
from pathlib import Path

from tests.deploy.files import ROOT, run

CACHE = ROOT / ".debian"
PYTHON = ("python3", "python3-venv", "python3-pip", "python-is-python3", "ca-certificates")
CERTIFICATES = Path("/etc/ssl/certs/ca-certificates.crt")
CLEAN_ENVIRONMENT = ("PATH=/usr/local/bin:/usr/sbin:/usr/bin", "DEBIAN_FRONTEND=noninteractive")


def inside(tree, script):
    """Runs a shell script with `tree` as the root folder, and none of our variables."""
    return run("chroot", tree, "env", "-i", *CLEAN_ENVIRONMENT, "sh", "-ec", script)


def unpack(archive, tree):
    tree.mkdir(exist_ok=True)
    run("tar", "--extract", "--numeric-owner", "--file", archive, "--directory", tree)
    return tree


def archive_with(*packages):
    """A tar file of Debian 12 with these packages, which trusts what this machine trusts."""
    assert os.geteuid() == 0, "these tests need root: sudo make test-deploy"
    archive = CACHE / f"{hashlib.sha256(repr(packages).encode()).hexdigest()[:12]}.tar"
    if not archive.exists():
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            _build(Path(folder) / "tree", packages, unfinished := archive.with_suffix(".part"))
        unfinished.rename(archive)
    return archive


def _build(tree, packages, archive):
    if packages:
        unpack(archive_with(), tree)
        inside(tree, "apt-get update")
        inside(tree, f"apt-get install --yes --no-install-recommends {' '.join(packages)}")
        shutil.copy(CERTIFICATES, tree / CERTIFICATES.relative_to("/"))
    else:
        run("debootstrap", "--variant=minbase", "bookworm", tree)
    inside(tree, "apt-get clean")
    run("tar", "--create", "--numeric-owner", "--file", archive, "--directory", tree, ".")

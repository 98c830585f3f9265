"""The three ways to install, each into a clean environment. Two of them compile, so `make installs` runs these."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

MATURIN = [sys.executable, "-m", "maturin"]
ON_EVERY_LINUX = re.compile(r"lib(c|m|dl|rt|pthread|gcc_s)\.so|ld-linux|linux-vdso")
RUN_A_NOTEBOOK = "import sys, nbclient, nbformat; print(nbclient.execute(nbformat.read(sys.argv[1], 4)))"


def output(*command, cwd, **environment):
    outside = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    # The dependencies that the checkout has compiled serve again.
    outside |= {"CARGO_TARGET_DIR": str(ROOT / "target")} | environment
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=outside, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    (path,) = (ROOT / "dist").glob("*.whl")
    return path


def sdist(folder):
    output(*MATURIN, "sdist", "--out", folder, cwd=ROOT)
    (path,) = folder.glob("*.tar.gz")
    return path


def git_url(folder):
    built = shutil.ignore_patterns(".git", ".venv", "target", "dist", "corpus", "*.so", ".*_cache")
    clone = shutil.copytree(ROOT, folder / "clone", ignore=built)
    output("git", "init", cwd=clone)
    output("git", "add", ".", cwd=clone)
    output("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "test", cwd=clone)
    return f"git+file://{clone}"


def test_the_wheel_needs_no_system_library(tmp_path):
    assert re.search(r"-cp310-abi3-manylinux", wheel(tmp_path).name)
    with zipfile.ZipFile(wheel(tmp_path)) as archive:
        module = archive.extract("bustap/_core.abi3.so", tmp_path)
    libraries = output("ldd", module, cwd=tmp_path).splitlines()
    assert libraries and [line for line in libraries if not ON_EVERY_LINUX.search(line)] == []


@pytest.mark.parametrize("source", [wheel, sdist, git_url])
def test_an_install_reads_a_sample_prints_the_dissector_and_runs_a_notebook(tmp_path, source):
    output(sys.executable, "-m", "venv", "clean", cwd=tmp_path)
    python, bustap = tmp_path / "clean/bin/python", tmp_path / "clean/bin/bustap"
    output(python, "-m", "pip", "install", source(tmp_path), cwd=tmp_path)

    sample = output(python, "-c", "import bustap; print(bustap.samples.path('meter.pcapng'))", cwd=tmp_path).strip()
    assert sample.startswith(str(tmp_path)) and "Read Holding Registers" in output(bustap, "read", sample, cwd=tmp_path)
    assert output(bustap, "wireshark", "lua", cwd=tmp_path) == (ROOT / "dissector/bustap.lua").read_text()

    output(python, "-m", "pip", "install", "bustap[plot]", "nbclient", "ipykernel", cwd=tmp_path)
    notebook = shutil.copy(ROOT / "notebooks/3-iec104-link-dropped.ipynb", tmp_path)
    assert "image/png" in output(python, "-c", RUN_A_NOTEBOOK, notebook, cwd=tmp_path)

"""What programs are written against."""

import subprocess
import sys

import bustap
from support import ROOT, peer


def test_the_stub_describes_the_module(tmp_path):
    peer("mypy")
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nignore_errors = true\nno_site_packages = true\nmypy_path = {ROOT}/python\n"
    )
    command = [sys.executable, "-m", "mypy.stubtest", "bustap._core", "--mypy-config-file", "mypy.ini"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_public_name_loads_and_has_a_docstring():
    for module in (bustap, bustap.modbus, bustap.iec104, bustap.samples):
        for name in set(module.__all__) - {"__version__"}:
            assert getattr(module, name).__doc__, name


def test_importing_loads_no_extra():
    script = "import sys, bustap; [getattr(bustap, name) for name in bustap.__all__]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "polars", "pyarrow", "matplotlib", "anywidget", "paho"} & set(loaded)

"""Takes the pictures in docs/images. It needs Chromium, Wireshark, Xvfb, xdotool and ImageMagick."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import bustap
from jupyter import browser_page, notebook_in_lab

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs/images"
VIEW = 'import bustap\nbustap.read(bustap.samples.path("faulty-bus.pcapng")).view()'


def viewer(folder: Path) -> None:
    with notebook_in_lab(folder, VIEW, viewport={"width": 1350, "height": 900}) as page:
        widget = page.locator(".bustap-viewer")
        widget.locator(".rows .row", has_text="response").first.click()
        widget.locator(".node", has_text="values").first.click()
        time.sleep(1)
        widget.screenshot(path=IMAGES / "viewer.png")


def report() -> None:
    with browser_page(viewport={"width": 1100, "height": 800}) as page:
        page.set_content(bustap.read(bustap.samples.path("faulty-bus.pcapng")).report().to_html())
        page.screenshot(path=IMAGES / "report.png")


def plots() -> None:
    bustap.read(bustap.samples.path("faulty-bus.pcapng")).plot_timeline().savefig(IMAGES / "timeline.png")
    values = bustap.read(bustap.samples.path("meter.pcapng")).values(bustap.samples.path("power-meter.csv"))
    values.plot().savefig(IMAGES / "values.png")


def wireshark(folder: Path) -> None:
    capture = bustap.read(bustap.samples.path("extended.pcapng"))
    capture.write(folder / "extended.pcapng")
    shown = capture.filter("function == 104 && kind == response && service == 2")[0].number
    script = f"""
        wireshark -r extended.pcapng -X lua_script:{ROOT}/dissector/bustap.lua -g {shown} &
        sleep 20
        xdotool search --name extended.pcapng windowmove 0 0 windowsize 1300 850
        sleep 2
        xdotool mousemove 300 600 click 1 key End shift+Right
        sleep 2
        import -window root {IMAGES}/wireshark.png
        kill $!
    """
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1300x850x24", "sh", "-c", script]
    subprocess.run(screen, cwd=folder, env=os.environ | {"HOME": str(folder)}, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        viewer(Path(scratch))
        report()
        plots()
        wireshark(Path(scratch))

import json

import bustap
import pytest
from bustap import modbus
from jupyter import command_in_lab, notebook_in_lab
from support import ROOT, log, peer, rtu

MARKUP = "<img src=x>$x$"
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

A_MILLION_FRAMES = f"""
import bustap
from bustap import modbus
poll = modbus.ReadHoldingRegisters(107, 1).to_rtu(17) + modbus.ReadHoldingRegistersResponse([555]).to_rtu(17)
refusal = modbus.ReadCoils(9, 1).to_rtu(3) + modbus.ExceptionResponse(1, 2).to_rtu(3)
bustap.read(poll * 499_999 + refusal).view([{{"name": {MARKUP!r}, "address": 107, "scale": 0.1, "uom": "V"}}])
"""


def sample(name):
    return bustap.read(bustap.samples.path(name))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebooks_run_with_no_warning(path, tmp_path):
    notebook = peer("nbformat").read(path, 4)
    peer("nbclient").execute(notebook, cwd=tmp_path, timeout=300)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert [output.output_type for output in cell.outputs] == ["execute_result"], cell.source


def test_the_viewer_in_jupyterlab(tmp_path):
    expect = peer("playwright.sync_api").expect
    expect.set_options(timeout=60_000)
    with notebook_in_lab(tmp_path, A_MILLION_FRAMES) as page:
        viewer = page.locator(".bustap-viewer")
        status, chosen, box = (viewer.locator(name) for name in (".status", ".row.chosen", ".filter"))
        expect(status).to_have_text("1000000 rows")

        viewer.locator(".rows .row").nth(1).click()
        expect(viewer.locator(".tree")).to_contain_text(f"{MARKUP}: 55.5 V")
        assert viewer.locator("img").count() == 0
        viewer.locator(".node", has_text="555").last.click()
        expect(viewer.locator(".byte.lit")).to_have_text(["02", "2b"])
        viewer.locator(".byte").first.click()
        expect(viewer.locator(".node.chosen")).to_contain_text("17")

        viewer.locator(".rows .row").first.click()
        page.keyboard.press("End")
        expect(chosen).to_contain_text("1000000")
        page.keyboard.press("ArrowUp")
        expect(chosen).to_contain_text("999999")

        box.fill("unti == 3")
        box.press("Enter")
        expect(viewer.locator(".mistake")).to_contain_text("unit")
        box.fill("unit == 3 && kind == exception")
        box.press("Enter")
        expect(status).to_have_text("1 of 1000000 rows")
        expect(viewer.locator(".tree")).to_contain_text("Illegal Data Address")
        viewer.locator(".jump").click()
        expect(chosen).to_contain_text("999999")
        expect(status).to_have_text("1000000 rows")

        expect(viewer).to_have_css("background-color", "rgb(255, 255, 255)")
        command_in_lab(page, "apputils:change-theme", theme="JupyterLab Dark")
        expect(viewer).to_have_css("background-color", "rgb(17, 17, 17)")


def test_a_long_capture_shows_a_small_table():
    short, long = (bustap.read((rtu("0103006b0001") + rtu("010302022b")) * polls) for polls in (20, 50_000))
    assert long._repr_html_().count("<tr") == short._repr_html_().count("<tr") == 12
    assert "100000 frames" in long._repr_html_().replace(",", "")


def test_text_from_a_device_or_a_map_is_escaped():
    bus = bustap.VirtualBus()
    bus.add(bustap.Device({"objects": [{"class": "binary_output", "name": MARKUP}]}))
    objects = bus.client().browse()
    points = bustap.load_map([{"name": MARKUP, "address": 0, "uom": MARKUP, "labels": {1: MARKUP}}])
    named = next(frame for frame in bus.capture() if MARKUP in json.dumps(frame.to_dict(), default=str))
    values = bustap.Capture([rtu("010300000001"), rtu("0103020001")]).values(points)
    for shown in (objects, points, named, values, bus.capture().report()):
        page = shown._repr_html_()
        assert "&lt;img" in page and "<img" not in page and "$x$" not in page


def test_plots_show_what_the_capture_has():
    peer("matplotlib")
    values = sample("meter.pcapng").values(bustap.samples.path("power-meter.csv"))
    name = values[0].name
    (line,) = values.plot(name).axes[0].lines
    assert list(line.get_ydata()) == [row.value for row in values if row.name == name]

    capture = sample("faulty-bus.pcapng")
    waits = {line.get_label(): list(line.get_ydata()) for line in capture.plot_latency().axes[0].lines}
    assert waits["unit 1"] == [
        f.latency_ns / 1e6 for f in capture.filter("unit == 1 && latency_ns && checksum_ok == true")
    ]
    marks = {line.get_label(): len(line.get_xdata()) for line in capture.plot_timeline().axes[0].lines}
    assert marks["damaged"] == len(capture.filter("checksum_ok == false")) > 0
    assert sum(marks.values()) == len(capture)


def test_a_name_is_never_drawn_as_mathematics():
    peer("matplotlib")
    capture = bustap.read(log(modbus.ReadHoldingRegisters(0, 1).to_rtu(1), rtu("0103020001")))
    figure = capture.values([{"name": r"_$\nonsense$", "address": 0}]).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(figure.axes[0].get_legend().texts) == 1


def test_nothing_to_plot_is_said():
    with pytest.raises(bustap.BustapError, match="no timed"):
        bustap.Capture([rtu("010300000001")]).plot_timeline()

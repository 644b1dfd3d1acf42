import signal
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

from bench.calibration.excitation import excitation
from bench.calibration.rigfile import rescaled_text
from bench.calibration.two_point import TwoPoint
from bench.core.errors import InputError
from bench.core.rig import load_rig, parse_rig
from bench.runtime.served_rig import served
from plant_emulator.imperfections import Imperfections
from tests.calibration.rigs import pair
from tests.helpers import TANKBENCH, wait_until

FAST = ("sample_time = 1.0", "sample_time = 0.05")
FLOODS_BELOW = (
    ('to = "B", area = 5.0e-5', 'to = "B", outlet = "free", area = 5.0e-5'),
    ("B = { area = 0.01, height = 0.6, initial = 0.15 }", "B = { area = 0.003, height = 0.3 }"),
    ('from = "B", area = 5.0e-5', 'from = "B", area = 2.0e-5'),
    ("initial = 0.3", "initial = 0.0"),
)


@pytest.mark.parametrize("name", ["dts200", "stacked", "quadruple", "spherical", "small tank below", "blind"])
def test_the_excitation_moves_every_tank_and_stays_clear_of_the_trips(name):
    others = {"small tank below": FLOODS_BELOW, "blind": [('a = { tank = "A"', '# a = { tank = "A"')]}
    rig = pair(*others[name]) if name in others else load_rig(name)
    rig = rig.model_copy(update={"sample_time": 0.5, "emulator": Imperfections(mismatch=0.15, specimen=3)})
    experiment, levels = excitation(rig, None, 500, 0, Path("run.sqlite")), []
    experiment.watch(lambda _: levels.append(list(experiment.emulator.plant.levels.values())))
    assert experiment.run().status == "completed"
    shares = np.array(levels) / [tank.trip_level for tank in rig.tanks.values()]
    assert shares.max() < 0.95
    assert np.ptp(shares, axis=0).min() > 0.1


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupted_calibration_stops_the_pump_and_keeps_the_recording():
    Path("pair.toml").write_text(pair(FAST, ("0.01, height = 0.6, initial = 0.3", "0.003, height = 0.6")).text)
    with served(load_rig("pair.toml")) as server:
        arguments = ["calibrate", "pair.toml", "--link", server.url, "--out", "out.toml"]
        with subprocess.Popen([*TANKBENCH, *arguments], stderr=subprocess.PIPE, text=True) as process:
            warned = process.stderr.readline() + process.stderr.readline() + process.stderr.readline()
            wait_until(lambda: server.device.plant.commands["P"] > 0)
            process.send_signal(signal.SIGTERM)
            said = process.communicate()[1]
        assert server.device.plant.commands["P"] == 0
    assert process.returncode == 130
    assert "A fills in 18 s" in warned
    assert f"--log {next(Path('runs').iterdir())}" in said
    assert not Path("out.toml").exists()


def test_two_points_mend_a_sensor_whose_scale_is_wrong_and_upside_down():
    shut = (("coefficient = 0.5 }", "coefficient = 0.5, opening = 0 }"), FAST)
    wiring = "address = 0, scale = 1.0e-5"
    real, filed = pair(*shut, (wiring, "address = 0, scale = -1.2e-5, offset = 0.7")), pair(*shut)
    with served(real) as server:
        plant, step = server.device.plant, TwoPoint(filed, "a", server.url)
        with step.experiment.running(signals=False):
            first = step.measure(0.3)
            with pytest.raises(InputError, match="reads the same"):
                step.measure(0.5, first)
            plant.volumes = [0.005, 0.0015]
            wait_until(lambda t=plant.t: plant.t > t + 0.3)
            second = step.measure(0.5, first)
        assert plant.commands["P"] == 0
    mended = parse_rig(rescaled_text(filed, step.correction(first, second))).sensors["a"].modbus
    assert (mended.scale, mended.offset) == pytest.approx((-1.2e-5, 0.7), rel=0.01)


def test_the_two_point_dialogue_asks_again_and_writes_the_file():
    rig = pair(("coefficient = 0.5 }", "coefficient = 0.5, opening = 0 }"), FAST)
    Path("pair.toml").write_text(rig.text)
    with served(rig) as server:
        arguments = ["calibrate", "pair.toml", "--link", server.url, "--two-point", "a", "--out", "out.toml"]
        pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([*TANKBENCH, *arguments], **pipes) as process:
            print("much", "900", "150", sep="\n", file=process.stdin, flush=True)
            said = "".join(takewhile(lambda line: "Point 2" not in line, process.stderr))
            server.plant.volumes = [0.005, 0.0015]
            wait_until(lambda t=server.plant.t: server.plant.t > t + 0.3)
            process.communicate("250 mm\n")
    assert process.returncode == 0
    assert all(words in said for words in ("Type a number", "A holds 0 to 600 mm"))
    assert load_rig("out.toml").sensors["a"].modbus.scale == pytest.approx(0.5e-5, rel=0.01)

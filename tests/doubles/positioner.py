"""Commercial positioners on ptys and loopback sockets, each strict about its own commands."""

import contextlib
import math
import re
from dataclasses import dataclass

from stirwell_plugins.motion.positioner.dialect import BUILT_IN
from stirwell_plugins.motion.positioner.driver import stirwell_motion_drivers
from tests.doubles.motion import MotionRig
from tests.doubles.wire import Wire

NUMBER = r"([-+]?\d+(?:\.\d+)?)"


class Table:
    """`angle` counts whole turns. It starts, and says busy, only some time after a seek."""

    def __init__(self, continuous, limits=(-200, 400)):
        self.continuous, self.limits = continuous, limits
        self.angle = self.goal = 100.0
        self.path = []
        self.speed, self.lag_s, self.waiting_s, self.miss = 200, 0.05, 0, 0
        self.says_busy, self.setting, self.error = True, None, 0

    @property
    def shown(self):
        return round(self.angle, 1) % 360 if self.continuous else self.angle

    @property
    def moving(self):
        return self.angle != self.goal

    @property
    def busy(self):
        return self.moving and self.waiting_s <= 0 and self.says_busy

    def seek(self, target, direction=0):
        """False if the target is beyond the limits. With no direction, a continuous table takes the shorter way."""
        if not (0 <= target < 360 if self.continuous else self.limits[0] <= target <= self.limits[1]):
            return False
        distance = round(target - self.angle, 6)
        if self.continuous:
            distance = direction * (direction * distance % 360) if direction else (distance + 180) % 360 - 180
        if distance * direction >= 0:
            self.goal, self.waiting_s = self.angle + distance + self.miss, self.lag_s
            self.path.append(round(self.goal, 6))
        return True

    def stop(self):
        self.goal = self.angle if self.waiting_s > 0 else self.toward(2)

    def toward(self, degrees):
        left = self.goal - self.angle
        return self.goal if abs(left) <= degrees else self.angle + math.copysign(degrees, left)

    def advance(self, seconds):
        self.waiting_s -= seconds
        if self.waiting_s <= 0:
            self.angle = self.toward(self.speed * seconds)


class Controller:
    command_end, reply_end = b"\n", "\n"

    def __init__(self, tables):
        self.tables, self.table = tables, next(iter(tables.values()))
        self.unread, self.output, self.lines, self.clock_s = b"", bytearray(), [], 0
        self.distort = lambda reply: reply

    def receive(self, data):
        *lines, self.unread = (self.unread + data).split(self.command_end)
        for line in lines:
            self.lines.append(line.decode())
            if (reply := self.answer(line.decode())) is not None:
                self.output += self.distort(reply + self.reply_end).encode("latin-1")

    def advance(self, seconds):
        self.clock_s += seconds
        for table in self.tables.values():
            table.advance(seconds)


class Ets2090(Controller):
    tenths, events = False, 128
    identity = "EMCO,2090-TT,0,REV 3.00"

    def answer(self, line):
        table = self.table
        if match := re.fullmatch(rf"SK([PN]?) {NUMBER}", line):
            target = float(match[2]) if self.tenths else int(float(match[2]))
            self.events |= 0 if table.seek(target, {"": 0, "P": 1, "N": -1}[match[1]]) else 16
        elif line == "*IDN?":
            return self.identity
        elif line == "CP?":
            return f"{table.shown:.{self.tenths:d}f}"
        elif line == "*OPC?":
            return "0" if table.busy else "1"
        elif line == "ERR?":
            error, table.error = table.error, 0
            return str(error)
        elif line in ("*ESR?", "*CLS"):
            events, self.events = self.events, 0
            return str(events) if line == "*ESR?" else None
        elif line in ("N1", "N2"):
            self.tenths = line == "N2"
        elif line == "ST":
            table.stop()
        elif re.fullmatch("S[1-8]", line):
            table.setting = int(line[1])
        else:
            self.events |= 32
        return None


class EmCenter(Controller):
    command_end = b"\r"

    def answer(self, line):
        device, _, command = line.partition(":")
        if not (table := self.tables.get(device)):
            return "ERROR 1"
        queries = {"CP?": f"{table.shown:.1f} DEGREES", "*OPC?": f"{not table.busy:d}", "ERR?": str(table.error)}
        if match := re.fullmatch(rf"SK([PN]?) {NUMBER}", command):
            return "OK" if table.seek(float(match[2]), {"": 0, "P": 1, "N": -1}[match[1]]) else "ERROR 2"
        if match := re.fullmatch(rf"SPEED {NUMBER}", command):
            table.setting = float(match[1])
        elif command == "ST":
            table.stop()
        else:
            return queries.get(command, "ERROR 1")
        return "OK"


class Teseq(Controller):
    command_end, reply_end = b"\r", " \r"
    direction, initialised, initialising, locked = 1, True, False, False

    def answer(self, line):
        table = self.table
        if self.locked:
            return "STIRRER Controller is locked."
        if self.initialising and not table.moving:
            self.initialised, self.initialising = True, False
        if line == "?":
            return f"{not table.busy:d},{table.shown:.1f},{not self.initialised:d},{table.error}"
        if line == "ERREAD":
            return "drive \xff"
        if line in ("DIR:0", "DIR:1"):
            self.direction = 1 if line == "DIR:1" else -1
        elif line == "STOP":
            table.stop()
        elif line == "INIT":
            self.initialising = table.seek(0, 1)
        elif not ((match := re.fullmatch(r"RMA:(\d+)", line)) and table.seek(int(match[1]), self.direction)):
            table.error = 1
        return None


class Maturo(Controller):
    """Busy stands for the whole unit. Only queries and bad commands are answered."""

    reply_end, speed_register, done = "\0", "SF", None

    def positions(self):
        return {"RP": f"{self.table.shown:.2f}", "CP": f"{self.table.shown:.0f}"}

    def answer(self, line):
        if (match := re.fullmatch(r"LD (\w+) DV", line)) and match[1] in self.tables:
            self.table = self.tables[match[1]]
        elif match := re.fullmatch(rf"LD {NUMBER} DG NP GO", line):
            if not self.table.seek(float(match[1])):
                return "E - V"
        elif match := re.fullmatch(rf"LD {NUMBER} {self.speed_register}", line):
            self.table.setting = float(match[1])
        elif line == "ST":
            self.table.stop()
        else:
            busy = any(table.busy for table in self.tables.values())
            return {"BU": f"{busy:d}", **self.positions()}.get(line, "E - x")
        return self.done


class Innco(Maturo):
    """Every command is answered, and the choice of a device with its name."""

    reply_end, speed_register, done = "\n", "NSP", "1"

    def answer(self, line):
        reply = super().answer(line)
        return line.split()[1] if line.endswith(" DV") and reply == self.done else reply

    def positions(self):
        return {"CP": f"{self.table.shown:.1f}"}


@dataclass
class PositionerRig(MotionRig):
    controller: Controller = None
    wire: Wire = None


@contextlib.contextmanager
def _rig(controller, dialect, resource="{}", network=False, resolution_deg=0.1):
    tables = controller.tables
    axes = [{"name": f"axis {device}"} | ({"device": device} if device else {}) for device in tables]
    with Wire(controller, network=network) as wire:
        yield PositionerRig(
            *stirwell_motion_drivers(),
            {"resource": resource.format(wire.address), "dialect": dialect, "axes": axes},
            lambda: [table.angle for table in tables.values()],
            lambda: any(table.moving for table in tables.values()),
            wire.unplug,
            resolution_deg,
            controller,
            wire,
        )


def _copy_of(example, folder):
    """Without its pause, which no model needs."""
    (copy := folder / example).write_text(re.sub(r"(?m)^pause = .*", "", (BUILT_IN / "examples" / example).read_text()))
    return str(copy)


def ets_2090(folder):
    """Through pyvisa, as on GPIB."""
    return _rig(Ets2090({"": Table(True)}), "ets-2090", "ASRL{}::INSTR")


def emcenter(folder):
    return _rig(EmCenter({"1A": Table(True), "1B": Table(True)}), "emcenter")


def teseq(folder):
    return _rig(Teseq({"": Table(True)}), "teseq", resolution_deg=1)


def maturo(folder):
    return _rig(Maturo({"1": Table(False), "3": Table(False)}), _copy_of("maturo.toml", folder), network=True)


def innco(folder):
    return _rig(Innco({"DS1": Table(False)}), _copy_of("innco.toml", folder), network=True)

"""A model of grbl 1.1h on an Uno: bytes in, time passing, bytes and steps out."""

import math
import re
from dataclasses import dataclass

import numpy as np

WHOLE = {0: 10, 1: 25, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 10: 1, 13: 0, 20: 0, 21: 0, 22: 0, 23: 0, 26: 250}
WHOLE |= {30: 1000, 31: 0, 32: 0}
FACTORY = WHOLE | {11: 0.01, 12: 0.002, 24: 25, 25: 500, 27: 1}
FACTORY |= {row + n: value for row, value in ((100, 250), (110, 500), (120, 10), (130, 200)) for n in range(3)}
SWITCH_WIDTH_DEG = 8


class Refusal(Exception):
    pass


@dataclass
class Stroke:
    """A straight line in steps, with its length and limits in units."""

    start: list
    end: list
    length: float
    top_speed: float
    acceleration: float
    done: float = 0.0
    speed: float = 0.0


class Board:
    def __init__(self, settings=None, options="V"):
        """Without settings, the EEPROM is blank. The options are those of `$I`: H for `$HX`, + for a door input."""
        self.settings, self.options = FACTORY | (settings or {}), options
        self.version, self.startup_lines, self.homing_cycles = "1.1h", ["", ""], [[2], [0, 1]]
        self.shafts, self.switches, self.stored_offset = [0, 0, 0], [None] * 3, [0.0] * 3
        self.fastest, self.lines, self.door_ajar = [0.0] * 3, [], False
        self.output = bytearray()
        if settings is None:
            self.say("error:7", *self.listing())
        self.power_on()
        if settings is None:
            self.say(">:error:7", ">:error:7")

    def power_on(self):
        self.count = [0, 0, 0]
        self.state = "Alarm" if self.settings[22] else "Idle"
        self.restart()

    def restart(self):
        self.strokes, self.unread, self.job, self.mute, self.braking, self.asked = [], b"", None, False, False, False
        self.relative, self.rapid, self.feed_rate = False, True, 0
        self.offset, self.until_offset, self.until_overrides = list(self.stored_offset), 0, 0
        self.aim = self.position
        self.say("", self.greeting())
        if self.settings[21] and self.closed_switches():
            self.state = "Alarm"
            self.say("[MSG:Check Limits]")
        if self.state == "Alarm":
            self.say("[MSG:'$H'|'$X' to unlock]")
        else:
            self.state = "Idle"
            self.set_door(self.door_ajar)

    def greeting(self):
        return f"Grbl {self.version} ['$' for help]"

    def say(self, *lines):
        self.output += "".join(f"{line}\r\n" for line in lines).encode()

    @property
    def position(self):
        return [float(np.float32(steps) / np.float32(self.settings[100 + n])) for n, steps in enumerate(self.count)]

    @property
    def moving(self):
        return self.searching or (bool(self.strokes) and (self.state in ("Run", "Jog") or self.braking))

    @property
    def searching(self):
        return self.state == "Home" and self.job is not None and not self.strokes

    def closed_switches(self):
        return "".join("XYZ"[n] for n in range(3) if self.on_switch(n))

    def on_switch(self, n):
        """The cam lies beyond the edge that homing meets."""
        if self.switches[n] is None:
            return False
        beyond = (self.shafts[n] - self.switches[n]) * self.toward(n) / self.settings[100 + n]
        return beyond % 360 < SWITCH_WIDTH_DEG

    def toward(self, n):
        return -1 if int(self.settings[23]) >> n & 1 else 1

    def receive(self, data):
        actions = {0x3F: self.report, 0x21: self.hold, 0x7E: self.resume, 0x85: self.cancel_jog, 0x18: self.reset}
        for byte in data:
            if byte not in actions:
                self.unread += bytes([byte])
            elif byte == 0x18 or not self.mute:
                actions[byte]()
            self.read_lines()

    def report(self):
        if self.searching:
            self.asked = True
            return
        substate = {"Hold": f":{self.braking:d}", "Door": f":{self.door_ajar:d}"}.get(self.state, "")
        machine = int(self.settings[10]) & 1
        position = self.position if machine else np.subtract(self.position, self.offset)
        fields = [self.state + substate, f"{'M' if machine else 'W'}Pos:{self.triple(position)}"]
        if int(self.settings[10]) & 2:
            fields.append(f"Bf:{15 - len(self.strokes)},128")
        fields.append(f"FS:{60 * self.strokes[0].speed if self.strokes else 0:.0f},0")
        if pins := self.closed_switches() + "D" * self.door_ajar:
            fields.append(f"Pn:{pins}")
        busy = self.state not in ("Idle", "Alarm")
        self.until_offset, self.until_overrides = self.until_offset - 1, self.until_overrides - 1
        if self.until_offset < 0:
            self.until_offset, self.until_overrides = 29 if busy else 9, max(self.until_overrides, 0)
            fields.append(f"WCO:{self.triple(self.offset)}")
        if self.until_overrides < 0:
            self.until_overrides = 19 if busy else 9
            fields.append("Ov:100,100,100")
        self.say(f"<{'|'.join(fields)}>")

    def triple(self, values):
        return ",".join(f"{value / 25.4:.4f}" if self.settings[13] else f"{value:.3f}" for value in values)

    def hold(self):
        self.braking |= self.state in ("Run", "Jog")
        if self.state in ("Run", "Idle"):
            self.state = "Hold"

    def cancel_jog(self):
        self.braking |= self.state == "Jog"

    def resume(self):
        if self.state in ("Hold", "Door") and not (self.braking or self.door_ajar):
            self.state = "Run" if self.strokes else "Idle"

    def set_door(self, ajar):
        self.door_ajar = ajar
        if ajar and self.state == "Home":
            self.reset(alarm=7)
        elif ajar and self.state != "Alarm":
            self.say("[MSG:Check Door]")
            self.braking = self.moving
            self.state = "Jog" if self.state == "Jog" else "Door"

    def reset(self, alarm=None):
        if not self.mute and (alarm := alarm or (6 if self.state == "Home" else 3 * self.moving)):
            self.state = "Alarm"
            self.say(f"ALARM:{alarm}")
        if self.job:
            self.say("ok")
        self.restart()

    def lock_up(self, alarm):
        self.state, self.mute, self.strokes = "Alarm", True, []
        self.say(f"ALARM:{alarm}", "[MSG:Reset to continue]")

    def read_lines(self):
        while not (self.job or self.mute or self.braking or self.state in ("Hold", "Door")):
            if not (match := re.match(rb"(.*?)[\r\n]", self.unread)):
                return
            self.unread = self.unread[match.end() :]
            self.lines.append(match[1].decode())
            self.job = self.execute(self.lines[-1].replace(" ", "").upper())
            self.work(0.0, first=True)

    def work(self, seconds, first=False):
        """A line is a generator, which is sent the time that has passed for as long as it blocks."""
        job = self.job
        try:
            job.send(None if first else seconds)
        except StopIteration:
            if self.job is job:
                self.job = None
                self.say("ok")
        except Refusal as refusal:
            self.job = None
            self.say(f"error:{refusal}")

    def execute(self, line):
        if len(line) >= 80:
            raise Refusal(11)
        if line.startswith("$J="):
            if self.state not in ("Idle", "Jog"):
                raise Refusal(8)
            self.jog(self.words(line[3:]))
        elif line.startswith("$"):
            yield from self.system(line[1:])
        elif line:
            if self.state in ("Alarm", "Jog"):
                raise Refusal(9)
            yield from self.g_code(self.words(line))

    def listing(self):
        return [f"${key}={value:.{0 if key in WHOLE else 3}f}" for key, value in sorted(self.settings.items())]

    def system(self, line):
        if line == "G":
            self.say(f"[GC:G{1 - self.rapid} G54 G17 G21 G{90 + self.relative} G94 M5 M9 T0 F{self.feed_rate:g} S0]")
        elif line == "X":
            if self.state == "Alarm":
                if self.door_ajar:
                    raise Refusal(13)
                self.state = "Idle"
                self.say("[MSG:Caution: Unlocked]")
        elif self.state not in ("Idle", "Alarm"):
            raise Refusal(8)
        elif line == "$":
            self.say(*self.listing())
        elif line == "N":
            self.say(*(f"$N{n}={text}" for n, text in enumerate(self.startup_lines)))
        elif line == "I":
            self.say(f"[VER:{self.version}.20190830:]", f"[OPT:{self.options},15,128]")
        elif line.startswith("H"):
            if not self.settings[22]:
                raise Refusal(5)
            self.state = "Home"
            if line != "H" and "H" not in self.options:
                raise Refusal(3)
            yield from self.home(self.homing_cycles if line == "H" else [["XYZ".index(line[1])]])
        elif (match := re.fullmatch(r"(\d+)=([\d.]+)", line)) and int(match[1]) in self.settings:
            self.settings[int(match[1])] = float(match[2])
        else:
            raise Refusal(3)

    def words(self, line):
        words = {"G": set()}
        for letter, number in re.findall(r"([A-Z])([-+]?[\d.]*)", line):
            if not re.search(r"\d", number):
                raise Refusal(2)
            if letter == "G" and float(number) in (0, 1, 4, 10, 20, 21, 53, 90, 91, 92):
                words["G"].add(int(number))
            elif letter in "XYZFPL":
                words[letter] = float(np.float32(number))
            else:
                raise Refusal(20)
        return words

    def target(self, words, relative):
        origin = [0] * 3 if 53 in words["G"] else self.aim if relative else self.offset
        return [
            float(np.float32(origin[n] + words[letter])) if letter in words else self.aim[n]
            for n, letter in enumerate("XYZ")
        ]

    def beyond_soft_limits(self, target):
        return self.settings[20] and not all(-self.settings[130 + n] <= target[n] <= 0 for n in range(3))

    def jog(self, words):
        if "F" not in words:
            raise Refusal(22)
        target = self.target(words, 91 in words["G"] or (self.relative and 90 not in words["G"]))
        if self.beyond_soft_limits(target):
            raise Refusal(15)
        self.queue(target, words["F"], "Jog")

    def g_code(self, words):
        codes = words["G"]
        if 1 in codes and not words.get("F", self.feed_rate):
            raise Refusal(22)
        self.feed_rate = words.get("F", self.feed_rate)
        self.rapid = 0 in codes or (self.rapid and 1 not in codes)
        self.relative = 91 in codes or (self.relative and 90 not in codes)
        while 4 in codes and self.strokes:
            yield
        if codes & {10, 92}:
            for n, letter in enumerate("XYZ"):
                if letter in words:
                    self.offset[n] = words[letter] if words.get("L") == 2 else self.aim[n] - words[letter]
                    if 10 in codes:
                        self.stored_offset[n] = self.offset[n]
            self.until_offset = 0
        elif words.keys() & set("XYZ"):
            target = self.target(words, self.relative)
            if self.beyond_soft_limits(target):
                self.lock_up(2)
                while True:
                    yield
            self.queue(target, math.inf if self.rapid else self.feed_rate, "Run")

    def queue(self, target, feed_rate, state):
        start = list(self.strokes[-1].end if self.strokes else self.count)
        end = [round(float(np.float32(target[n]) * np.float32(self.settings[100 + n]))) for n in range(3)]
        sides = {n: abs(end[n] - start[n]) / self.settings[100 + n] for n in range(3) if end[n] != start[n]}
        self.aim = target
        if length := math.hypot(*sides.values()):
            rate, ramp = (min(self.settings[row + n] * length / sides[n] for n in sides) for row in (110, 120))
            self.strokes.append(Stroke(start, end, length, min(feed_rate, rate) / 60, ramp))
            self.state = state if self.state == "Idle" else self.state

    def advance(self, seconds):
        if self.strokes and self.moving:
            self.run(self.strokes[0], seconds)
        if self.job:
            self.work(seconds)
        self.read_lines()

    def run(self, stroke, seconds):
        gain = stroke.acceleration * seconds
        landing = math.sqrt(2 * stroke.acceleration * (stroke.length - stroke.done))
        stroke.speed = max(0, min(stroke.speed + (-gain if self.braking else gain), stroke.top_speed, landing))
        stroke.done = min(stroke.length, stroke.done + stroke.speed * seconds)
        for n, (start, end) in enumerate(zip(stroke.start, stroke.end, strict=True)):
            share = abs(end - start) / self.settings[100 + n] / stroke.length
            self.fastest[n] = max(self.fastest[n], stroke.speed * share)
            wanted = start + round((end - start) * stroke.done / stroke.length)
            while self.count[n] != wanted:
                was_on = self.settings[21] and self.on_switch(n)
                self.step(n, 1 if end > start else -1)
                if self.settings[21] and self.on_switch(n) and not was_on:
                    self.lock_up(1)
                    return
        if stroke.done == stroke.length:
            self.strokes.pop(0)
        if self.braking and not (self.strokes and stroke.speed):
            self.braking = False
            if self.state == "Jog":
                self.strokes, self.aim = [], self.position
        if not self.strokes and self.state in ("Run", "Jog"):
            self.state = "Door" if self.door_ajar else "Idle"

    def step(self, n, direction):
        self.count[n] += direction
        self.shafts[n] += direction

    def home(self, cycles):
        pull_off = self.settings[27]
        for axes in cycles:
            search = 1.5 * max(self.settings[130 + n] for n in axes)
            for reach, rate, sense in ((search, 25, 1), (pull_off, 25, -1), (5 * pull_off, 24, 1), (pull_off, 25, -1)):
                yield from self.feel(axes, reach, self.settings[rate] / 60, sense)
                if any(self.on_switch(n) != (sense > 0) for n in axes):
                    self.reset(alarm=9 if sense > 0 else 8)
                    return
            for n in axes:
                rest = -pull_off if self.toward(n) > 0 else pull_off - self.settings[130 + n]
                self.count[n] = round(rest * self.settings[100 + n])
        self.aim, job, self.job = self.position, self.job, None
        if self.asked:
            self.report()
        self.job, self.asked, self.state = job, False, "Idle"

    def feel(self, axes, reach, speed, sense):
        for n in axes:
            self.count[n] = 0
        gone = 0.0
        while gone < reach and not (sense > 0 and all(map(self.on_switch, axes))):
            gone = min(reach, gone + speed * (yield))
            for n in axes:
                while abs(self.count[n]) < round(gone * self.settings[100 + n]):
                    if sense > 0 and self.on_switch(n):
                        break
                    self.step(n, sense * self.toward(n))

"""Where grblHAL differs from grbl, as read in its source (grblHAL/core at f80fc34). No recording confirms it."""

from tests.doubles.grbl_board import Board, Refusal

EXTENDED = {10: 511, 40: 0, 41: 0, 43: 1, 61: 0}
LOCK_UNTIL_HOMED, ALARM_NUMBER = 4, 1024


class HalBoard(Board):
    def __init__(self, settings, options):
        self.emergency_stop = False
        self.homed = False
        super().__init__(EXTENDED | settings, options)

    @property
    def locked(self):
        return int(self.settings[22]) & LOCK_UNTIL_HOMED and not self.homed

    def greeting(self):
        return "GrblHAL 1.1f ['$' or '$HELP' for help]"

    def restart(self):
        super().restart()
        if self.locked:
            self.say("ALARM:11", "[MSG:Homing cycle required]")

    def say(self, *lines):
        for line in lines:
            if line.startswith("<Alarm") and self.emergency_stop:
                line = line.replace(">", "|Pn:E>")
            if int(self.settings[10]) & ALARM_NUMBER:
                line = line.replace("<Alarm|", "<Alarm:11|")
            super().say(line)

    def hold(self):
        if self.state != "Jog":
            super().hold()

    def reset(self, alarm=None):
        if not self.emergency_stop:
            super().reset(alarm)

    def press_emergency_stop(self):
        self.emergency_stop = True
        self.state = "Alarm"
        self.strokes = []
        self.say("ALARM:10")

    def system(self, line):
        if line == "X" and self.locked:
            raise Refusal(46)
        yield from super().system(line)
        if line == "I":
            self.say("[AXS:3:XYZ]", "[NEWOPT:ENUMS,RT+,HOME]", "[FIRMWARE:grblHAL]")
        self.homed = self.homed or line == "H"

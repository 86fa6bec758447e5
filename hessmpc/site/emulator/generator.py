"""An emulated generator, with a run command and a state behind a register map."""

from hessmpc.site.emulator.scheduled import EmulatedDevice
from hessmpc_plant.devices.scheduled.generator import Engine, waiting_s


class EmulatedGenerator(EmulatedDevice):
    """It gives its least power, and more where the site lacks it. Left alone, it runs on demand."""

    called = False
    """Whether the site needs it."""
    _told_kw = 0.0

    @property
    def engine(self) -> Engine:
        assert isinstance(self.device.model, Engine)
        return self.device.model

    @property
    def is_on(self) -> bool:
        return self._told_kw > 0

    def settle(self, step_s: float) -> float:
        engine, row = self.engine, self._rows[self._step].tolist()
        if self.forced_kw is None:
            wanted_kw = engine.least_kw * self.called
            self._told_kw = self.device.law(engine, self.state, row, wanted_kw, step_s)
        else:
            self._told_kw = engine.least_kw * bool(self.forced_kw and row[0])
        self.power_kw = 0.0 if waiting_s(engine, self.state[0], step_s) else self._told_kw
        return self.power_kw

    def take_on(self, short_kw: float) -> float:
        """Give as much more as it can of `short_kw`, and say how much that is."""
        more_kw = min(short_kw, self.engine.rated_kw - self.power_kw) if self.power_kw else 0.0
        self.power_kw += more_kw
        return more_kw

    def apply(self, step_s: float) -> None:
        given_kw, self.power_kw = self.power_kw, self._told_kw
        super().apply(step_s)
        self.power_kw = given_kw

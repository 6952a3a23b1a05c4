"""A world with a network study: feeders with ties between them, and currents from a load flow."""

from functools import cache

from recoord.control.events import LoadReading, SwitchPosition
from recoord.network.loads.loadflow import LoadFlow
from recoord.network.state import NORMAL_STATE
from tests.simulation.evidence import evidence_of
from tests.simulation.world import World
from tests.support.elements import FOUR
from tests.support.grids import random_grid


class NetworkWorld(World):
    def make_study(self):
        return random_grid(self.rng, elements=FOUR * self.has_elements)

    def begin(self):
        self.network, self.flow = self.study.network, LoadFlow(self.study.network)
        self.positions, self.load_mva = dict(self.network.normal_positions), self.flow.load_mva.copy()
        self.stamps, self.visited = dict.fromkeys(self.positions, self.now), [self.network.normal_positions]
        self._layout = cache(lambda closed: self.study.layout(dict(closed)))
        self.forget()

    def forget(self):
        self.known, self.peaks, self.heard = dict(self.network.normal_positions), {}, {}

    def hear(self, event):
        """Returns whether the conditions that the daemon knows have changed."""
        if isinstance(event, LoadReading):
            self.peaks[event.relay] = max(event.current_a, self.peaks.get(event.relay, 0.0))
            return False
        self.heard[event.switch] = event.closed
        before, self.known[event.switch] = self.known[event.switch], event.closed
        return before != event.closed

    def doubt(self, switch):
        before, self.known[switch] = self.known[switch], None
        return before is not None

    def has_heard_of(self, switch):
        return switch in self.heard

    def other_news(self, ts):
        switch = self.rng.choice(list(self.positions))
        return SwitchPosition(switch, ts, not self.heard.get(switch))

    def _state_of(self, positions):
        return NORMAL_STATE.switched(self.network, positions)

    def layout(self, positions):
        return self._layout(tuple(positions.items()))

    def telemetry(self):
        if self.bad_feed and not self.hostile:
            self.stamps = dict.fromkeys(self.positions, self.wall)
        return [*(SwitchPosition(x, self.stamps[x], closed) for x, closed in self.positions.items()), *self._readings()]

    def _readings(self):
        return [LoadReading(name, self.wall, current_a) for name, current_a in self.currents_a.items()]

    def flows_a(self):
        flows = self.flow.run([self._state_of(self.positions)], self.load_mva)
        return dict(zip(self.study.by_id, flows.relay_a[0].tolist(), strict=True))

    def change_load(self, _name):
        place = self.rng.randrange(len(self.load_mva))
        self.load_mva[place] = self.flow.load_mva[place] * self.rng.uniform(0.8, 1.6)
        self.let_flow()
        self.send(self._readings())

    def switch(self, back, not_ready):
        """Returns the new state's name, if the daemon has called it ready."""
        peaks = self.controller.area.conditions.peaks
        heard = all(peaks[name].highest_a(self.now) >= current_a for name, current_a in self.flows_a().items())
        in_step = not_ready is not None and self.known == self.positions and heard
        in_step &= self.controller.area.next_states.is_current
        target = self.rng.choice(self.visited) if back else self._next_state()
        moved = {name: closed for name, closed in target.items() if closed != self.positions[name]}
        close, opened = ([name for name in moved if moved[name] == closed] for closed in (True, False))
        name = " and ".join([*(f"closing {x}" for x in close), *(f"opening {x}" for x in opened)])
        is_next = (
            len(close) == 1 and len(opened) <= 1 and self._is_credible(target) and self._is_one_move(target, close)
        )
        if target == self.network.normal_positions:
            name, is_next = "the normal state", True
        self.positions, self.stamps = dict(target), self.stamps | dict.fromkeys(moved, self.wall)
        self.visited.append(target)
        self.let_flow()
        self.send([*(SwitchPosition(x, self.wall, closed) for x, closed in moved.items()), *self._readings()])
        if not (moved and in_step and is_next and name not in not_ready):
            return None
        self._judge_stages(map(evidence_of, self.layout(target).radial_feeders), name)
        return name

    def _is_one_move(self, target, close):
        """The opening belongs to the closing: it opens its loop, or there is none."""
        alone = self.positions | dict.fromkeys(close, True)
        return alone == target or bool(self.layout(alone).zones.held)

    def _is_credible(self, positions):
        flows = self.flow.run([self._state_of(positions)])
        return flows.stable[0] and flows.loading.max() <= 1

    def _next_state(self):
        """A transfer, a restoration or an outage."""
        rng = self.rng
        while True:
            moves = {rng.choice([x for x, closed in self.positions.items() if not closed]): True}
            moves |= {rng.choice([x for x, closed in self.positions.items() if closed] or list(moves)): False}
            target = self.positions | dict(rng.choice([[*moves.items()]] * 6 + [[entry] for entry in moves.items()]))
            if not self.layout(target).zones.held and self.flow.run([self._state_of(target)], self.load_mva).stable[0]:
                return target

    def known_feeders(self):
        return list(map(evidence_of, self.layout(self.known).radial_feeders))

    def with_all_peaks(self, feeder):
        """The daemon may have dropped some of them at a transfer."""
        return self.loaded(feeder)

    def is_known_dead(self, name):
        return name not in self.layout(self.known).in_service

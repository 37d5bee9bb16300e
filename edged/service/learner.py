"""Learning lanes from the live camera, beside the counting."""

from __future__ import annotations

import logging
import threading

from edged.capture.source import Frame
from edged.errors import UserError
from edged.service.board import give_memory_back
from edged.service.learning import GOOD_VEHICLES, Learned, learn_road
from edged.service.reel import Reel
from edged.vision.methods import Methods

log = logging.getLogger(__name__)

FIRST_TRY_PICTURES, GROWTH = 250, 1.6
VEHICLES_IN_LANE = 6


class Learner:
    """Tries again as its reel grows, on a thread, until there has been traffic enough."""

    def __init__(self, methods: Methods) -> None:
        self.result: Learned | None = None
        self.progress = "watching the traffic"
        self._methods = methods
        self._reel = Reel()
        self._try_at = FIRST_TRY_PICTURES
        self._attempt: threading.Thread | None = None

    def take(self, frame: Frame) -> None:
        is_busy = self._attempt and self._attempt.is_alive()
        if is_busy and not len(self._reel):  # the attempt holds a full reel, and one is enough
            return
        reel = self._reel
        reel.add(*frame)
        if self.result or is_busy or not (len(reel) >= self._try_at or reel.is_full):
            return
        self._attempt = threading.Thread(
            target=self._try, args=(reel.copy(), reel.is_full), name="learner", daemon=True
        )
        self._attempt.start()
        self._try_at = FIRST_TRY_PICTURES if reel.is_full else round(len(reel) * GROWTH)
        self._reel = Reel() if reel.is_full else reel

    def _try(self, reel: Reel, is_last: bool) -> None:
        try:
            learned = learn_road(reel, self._methods)
        except UserError as error:
            self.progress = f"still watching: {error}"
            log.info("no lanes yet: %s", error)
            return
        finally:
            give_memory_back()
        wanted = max(GOOD_VEHICLES, VEHICLES_IN_LANE * len(learned.road.lanes))
        self.progress = f"{learned.vehicles} vehicles followed, of the {wanted} that it takes"
        if is_last or learned.vehicles >= wanted:
            self.result = learned

"""The daemon's side of a shading: it keeps the shade out of GHI, and stores it as DHI."""

import threading
from collections import deque
from dataclasses import replace
from datetime import datetime

import structlog

from skyimagerd.config import Config
from skyimagerd.devices.pyranometer.sampler import HALF_WINDOW_S
from skyimagerd.errors import InputError
from skyimagerd.physics.sun import sun_at
from skyimagerd.records import Observation, Reference, Sample
from skyimagerd.service.shade.channel import ShadingProgress, standing_request, write_progress
from skyimagerd.service.shade.session import ShadingSession, Stage
from skyimagerd.sky.scene import shows_sun
from skyimagerd.storage.shadings import save_shading

log = structlog.get_logger()

# Under a steady sun, a picture of this age still shows the sky that was shaded.
_OLDEST_PICTURE_S = 900
_PICTURES_KEPT, _PICTURES_STORED = 200, 4


class LiveShading:
    """Follows a shading of the pyranometer in the daemon.

    `process_sample` runs on the pyranometer's thread, and `reference` on the capture loop's.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._lock = threading.Lock()
        self._token: str | None = None
        self._session: ShadingSession | None = None
        # The end of each shading, by its start. A picture may arrive long after it was taken.
        self._spans: dict[float, float] = {}
        self._pictures: deque[Observation] = deque(maxlen=_PICTURES_KEPT)

    def process_sample(self, time: float, ghi: float) -> bool:
        """Passes a pyranometer's sample to the shading, if any. Returns whether it was shaded."""
        token, session = standing_request(self._config.state_dir), self._session
        # A shading that has begun is followed to its end even if the command exits. It is stored
        # only if the command is still running.
        if token != self._token and not (session and session.is_shaded):
            self._token = token
            self._session = session = ShadingSession(time) if token else None
        if session is None or session.is_over:
            return False
        session.take(time, ghi, float(sun_at(self._config.station, time).clear_ghi))
        if session.span:
            with self._lock:
                self._spans[session.span[0]] = session.span[1]
        if session.stage is Stage.MEASURED and token == self._token:
            self._store(session, time)
        state = (session.stage, session.remark, ghi, session.ghi, session.dhi)
        write_progress(self._config.state_dir, ShadingProgress(self._token or "", time, *state))
        return session.is_shaded

    def reference(
        self, time: datetime, observation: Observation | None, measured: Reference | None
    ) -> Reference | None:
        """What the pyranometer measured with a capture, unless it was shaded then."""
        seconds, margin = time.timestamp(), HALF_WINDOW_S
        with self._lock:
            if observation:
                self._pictures.append(replace(observation, detail=None))
            self._spans = {a: b for a, b in self._spans.items() if abs(seconds - b) < 86_400}
            is_shaded = any(a - margin <= seconds <= b + margin for a, b in self._spans.items())
        sensors = measured.sensors if measured else {}
        return Reference(None, shaded=True, sensors=sensors) if is_shaded else measured

    def _store(self, session: ShadingSession, now: float) -> None:
        """Saves a shading with the pictures taken during it, or else the last one before."""
        assert session.span
        with self._lock:
            recent = [p for p in self._pictures if now - p.time.timestamp() < _OLDEST_PICTURE_S]
        pictures = [p for p in recent if p.time.timestamp() >= session.span[0]] or recent[-1:]
        try:
            if not pictures:
                raise InputError("the camera took no picture meanwhile; see `skyimagerd status`")
            if not all(map(shows_sun, pictures)):
                raise InputError("the camera lost the sun too, to a cloud or to your shadow")
            step = -(-len(pictures) // _PICTURES_STORED)
            samples = [self._sample(picture, session) for picture in pictures[::step]]
            save_shading(self._config.state_dir, samples)
        except InputError as error:
            session.stage, session.remark = Stage.FAILED, str(error)
        else:
            log.info("a shading was stored", dhi=round(session.dhi, 1), ghi=round(session.ghi))

    def _sample(self, picture: Observation, session: ShadingSession) -> Sample:
        """A sample for one picture.

        The values are moved to its time in proportion to the clear sky.
        """
        assert session.span
        then = sun_at(self._config.station, picture.time.timestamp())
        shaded = sun_at(self._config.station, sum(session.span) / 2)
        ghi = session.ghi * float((then.clear_ghi + 1) / (shaded.clear_ghi + 1))
        dhi = session.dhi * float((then.clear_dhi + 1) / (shaded.clear_dhi + 1))
        return Sample(picture, Reference(round(ghi, 2), dhi=round(dhi, 2), shaded=True))

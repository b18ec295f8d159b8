"""One device's episodes and symptoms. The log outlives the device's streams."""

from dataclasses import dataclass, field

from beatwire.outputs.history import last_seen_in, read_history
from beatwire.outputs.web.episodes import Entry, Episode, Json, Symptom
from beatwire.outputs.wording import alert_title
from beatwire.stream.events import Alert, Mark

ENTRIES_A_GROUP = 50


@dataclass(slots=True)
class EventLog:
    entries: list[Entry] = field(default_factory=list)  # oldest first
    showing: list[Episode] = field(default_factory=list)  # in the banner, the leading one first
    revision: int = 0
    _active: dict[str, Episode] = field(default_factory=dict)

    @property
    def episodes(self) -> list[Episode]:
        return [entry for entry in self.entries if isinstance(entry, Episode)]

    def recall(self, ends: list[Json]) -> None:
        """Take in earlier runs. Only an emergency that was the last thing seen calls again."""
        history = read_history(ends)
        calling = last_seen_in(history)
        for end in history:
            alert, started, late = end
            self._add(Episode(alert, started, end=alert, past=True, late=late, latched=end in calling))
        self._revise()

    def release_past(self) -> None:
        """The heart is in sight again, so the emergencies of earlier runs stop calling."""
        for episode in self.episodes:
            episode.latched &= not episode.past
        self._revise()

    def start(self, alert: Alert, started: float | None) -> Episode:
        if alert.kind in self._active:
            self.finish(alert._replace(state="end", reason="replaced"), started)
        self._drop_past_copy(alert)
        episode = self._active[alert.kind] = Episode(alert, started)
        self._add(episode)
        self._revise()
        return episode

    def finish(self, end: Alert, started: float | None) -> None:
        if episode := self._active.pop(end.kind, None):
            episode.end = end
        else:  # it began in an earlier run, and could not go on
            self._drop_past_copy(end)
            self._add(Episode(end, started, end=end, past=True, latched=False))
        self._revise()

    def add_late(self, end: Alert, started: float | None) -> None:
        self._add(Episode(end, started, end=end, late=True))
        self._revise()

    def stop(self, seconds: float) -> None:
        for episode in list(self._active.values()):
            self.finish(
                episode.alert._replace(state="end", reason="stopped", offset=seconds), episode.started
            )

    def add_symptom(self, mark: Mark, started: float | None, stream: str) -> Symptom:
        during = [alert_title(episode.alert.kind) for episode in self.showing if episode.end is None]
        symptom = Symptom(mark, started, stream, during)
        self._add(symptom)
        self._revise()
        return symptom

    def acknowledge(self, ids: list[str]) -> None:
        for episode in self.episodes:
            episode.acknowledged |= episode.id in ids
        self._revise()

    def _drop_past_copy(self, alert: Alert) -> None:
        """An episode is listed once, though a run ended during it."""
        for episode in self.episodes:
            same = (episode.alert.kind, episode.alert.onset) == (alert.kind, alert.onset)
            if same and episode.past and episode.phase == "unresolved":
                self.entries.remove(episode)

    def _add(self, entry: Entry) -> None:
        self.entries.append(entry)
        group = [old for old in self.entries if old.group == entry.group]
        if len(group) > ENTRIES_A_GROUP:
            self.entries.remove(next(old for old in group if old not in self._active.values()))

    def _revise(self) -> None:
        self.revision += 1
        showing = (episode for episode in reversed(self.episodes) if episode.showing)
        self.showing = sorted(showing, key=lambda episode: episode.prominence, reverse=True)

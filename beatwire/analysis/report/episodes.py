"""Which episodes the report shows first."""

from beatwire.analysis.episodes import Episode
from beatwire.outputs.wording import alert_urgency


def group_episodes(episodes: list[Episode]) -> list[list[Episode]]:
    """By kind, the most urgent kind first, and in each kind the longest first."""
    groups: dict[str, list[Episode]] = {}
    for episode in sorted(episodes, key=lambda each: (-alert_urgency(each), -each.duration)):
        groups.setdefault(episode.kind, []).append(episode)
    return list(groups.values())


def pick_episodes(episodes: list[Episode], most: int) -> list[Episode]:
    """One of every kind, then the critical ones, then the kinds in turn; given in order of time."""
    ranked = [
        (rank > 0, episode.severity != "critical", rank, order, episode)
        for order, group in enumerate(group_episodes(episodes))
        for rank, episode in enumerate(group)
    ]
    return sorted((entry[-1] for entry in sorted(ranked)[:most]), key=lambda each: each.onset)

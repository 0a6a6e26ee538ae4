"""The catalyst for several objectives, or for a target."""

from .archive import Archive
from .recommendation import likely_best


def likely_choice(archive: Archive, luckiest: int) -> int:
    """The noisy trial to act on."""
    return luckiest if archive.goals.several else likely_best(archive, luckiest)

"""What passes between the loop and an evaluation that is under way: its curve one way, advice the other."""

from collections.abc import Callable, Mapping

from ..record.curve import Curve
from .evaluation import Advice


class Line:
    """The evaluation calls it as its advice, from any thread. Each side only replaces an attribute, so none waits.

    A pickled copy is cut off from the loop, and keeps the advice that it left with.
    """

    def __init__(
        self, advice: Advice | None, earlier: Mapping[int, float], on_news: Callable[[], None] | None = None
    ) -> None:
        """``earlier`` holds the reports of earlier attempts. ``on_news`` is for a loop whose thread is evaluating."""
        self.advice, self._earlier, self._on_news = advice, dict(earlier), on_news
        self.curve: Curve | None = None
        self._taken: Curve | None = None
        self._hung_up = False

    def __call__(self, curve: Curve) -> bool:
        self.curve = curve
        if self._on_news is not None:
            self._on_news()
        advice = self.advice
        return self._hung_up or (advice is not None and advice(curve.after(self._earlier)))

    @property
    def has_news(self) -> bool:
        return self.curve is not self._taken

    def take_news(self) -> Curve | None:
        before, self._taken = self._taken, self.curve
        return None if self._taken is before else self._taken

    def hang_up(self) -> None:
        """Nobody waits for the result any more."""
        self._hung_up = True

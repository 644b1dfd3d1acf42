"""Every command of the class. A screen and `ssh NAME@HOST VERB` both end up here."""

from bench.classroom.verbs.attending import Attending
from bench.classroom.verbs.base import VERBS
from bench.classroom.verbs.controlling import Controlling
from bench.classroom.verbs.learning import Learning
from bench.classroom.verbs.supervising import Supervising

__all__ = ["VERBS", "Verbs"]


class Verbs(Attending, Controlling, Learning, Supervising):
    """All of one person's commands."""

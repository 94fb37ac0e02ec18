"""How many steps of a roll or rebalance are done after an undisrupted close."""

from enum import StrEnum


class Postponement(StrEnum):
    CATCH_UP = "catch_up"
    """The next good close trades to where the schedule now stands."""
    EXTEND = "extend"
    """Each good close trades one step."""

    def steps_after_close(self, done: int, scheduled: int) -> int:
        if self is Postponement.CATCH_UP:
            return max(done, scheduled)
        return done + 1 if done < scheduled else done

"""The ways to operate a day, from none at all to re-planning."""

from dataclasses import dataclass

from ..dispatch.fair import Fair
from ..dispatch.rules import Dispatcher, EarliestDeadline, LaxityGroups, LeastLaxity, ScheduleFollowing
from ..settings import OperationSettings


@dataclass(frozen=True)
class Policy:
    """A rule for the aggregators' setpoints.

    Attributes:
        label: Its name in reports.
        dispatcher: The name of its dispatcher. Only a policy that commits can be given another.
        commits: Whether it plans the day beforehand. One that does not asks for all the power that its cars can take.
        replans: Whether it plans again in every slot.
        watches_feeder: Whether its setpoints are curtailed to the caps and the feeder's limits at every step.
    """

    label: str
    dispatcher: str
    commits: bool = False
    replans: bool = False
    watches_feeder: bool = False


POLICIES = {
    "uncoordinated": Policy(label="Uncoordinated", dispatcher="earliest_deadline"),
    "earliest_deadline": Policy(label="Earliest deadline", dispatcher="earliest_deadline", watches_feeder=True),
    "least_laxity": Policy(label="Least laxity", dispatcher="least_laxity", watches_feeder=True),
    "day_ahead": Policy(label="Day-ahead plan alone", dispatcher="laxity_groups", commits=True),
    "replan": Policy(
        label="Re-planning", dispatcher="schedule_following", commits=True, replans=True, watches_feeder=True
    ),
    "perfect": Policy(label="Perfect foresight", dispatcher="schedule_following"),
}

_DISPATCHERS_WITHOUT_KEYS = {
    "schedule_following": ScheduleFollowing,
    "laxity_groups": LaxityGroups,
    "earliest_deadline": EarliestDeadline,
    "least_laxity": LeastLaxity,
}


def dispatcher_of(settings: OperationSettings) -> Dispatcher:
    """Return a new dispatcher of the kind that the settings choose."""
    policy = POLICIES[settings.policy]
    name = policy.dispatcher
    if policy.commits and settings.dispatcher:
        name = settings.dispatcher
    if name == "fair":
        return Fair(min_kw=settings.min_kw, lock_seconds=settings.lock_seconds)
    return _DISPATCHERS_WITHOUT_KEYS[name]()

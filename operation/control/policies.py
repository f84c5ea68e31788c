"""The ways to operate a day, from none at all to re-planning."""

from dataclasses import dataclass

from ..dispatch.fair import Fair
from ..dispatch.rules import Dispatcher, EarliestDeadline, LaxityGroups, LeastLaxity, ScheduleFollowing
from ..settings import OperationSettings


@dataclass(frozen=True)
class Policy:
    """A policy with no commitment asks for all the power that its cars can take."""

    label: str
    dispatcher: str
    commits: bool = False
    replans: bool = False
    watches_feeder: bool = False


POLICIES = {
    "uncoordinated": Policy("Uncoordinated", "earliest_deadline"),
    "earliest_deadline": Policy("Earliest deadline", "earliest_deadline", watches_feeder=True),
    "least_laxity": Policy("Least laxity", "least_laxity", watches_feeder=True),
    "day_ahead": Policy("Day-ahead plan alone", "laxity_groups", commits=True),
    "replan": Policy("Re-planning", "schedule_following", commits=True, replans=True, watches_feeder=True),
    "perfect": Policy("Perfect foresight", "schedule_following"),
}


def dispatcher_of(settings: OperationSettings) -> Dispatcher:
    policy = POLICIES[settings.policy]
    name = (policy.commits and settings.dispatcher) or policy.dispatcher
    if name == "fair":
        return Fair(settings.min_kw, settings.lock_seconds)
    return {
        "schedule_following": ScheduleFollowing,
        "laxity_groups": LaxityGroups,
        "earliest_deadline": EarliestDeadline,
        "least_laxity": LeastLaxity,
    }[name]()

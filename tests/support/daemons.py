"""What the tests of `edged run` share."""

from itertools import pairwise

from tests.support.commands import site_with


def site_on(broker, clip, folder, **sections):
    usual = {"mqtt": {"port": broker.config.port}, "report": {"interval_s": 2}}
    return site_with(clip, folder, **usual | sections)


def once_each(messages):
    """A repeat must be the very same message."""
    by_id = {}
    for message in messages:
        assert by_id.setdefault(message["id"], message) == message
    return list(by_id.values())


def assert_intervals_add_up(inbox):
    vehicles, intervals = once_each(inbox.of("vehicle")), once_each(inbox.of("interval"))
    assert sum(interval["count"] for interval in intervals) == len(vehicles) > 0
    for lane in {interval["lane"] for interval in intervals}:
        own = sorted(
            (one for one in intervals if one["lane"] == lane), key=lambda one: one["start"]
        )
        times = [vehicle["time"] for vehicle in vehicles if vehicle["lane"] == lane]
        assert all(first["end"] == second["start"] for first, second in pairwise(own))
        for one in own:
            assert one["count"] == sum(one["start"] <= at < one["end"] for at in times)

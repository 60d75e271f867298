"""One order for statuses, alerts and parameters."""

from astd_common.ranking import alert_rank, leading_parameter, parameter_status, ranked_parameters
from astd_common.wire.messages import AssetState, ParameterState, to_time


def state_with(**parameters):
    now = to_time(0)
    return AssetState(
        agent="r",
        asset="a",
        time=now,
        status="ok",
        maintenance_due=False,
        next_check=now,
        parameters=parameters,
    )


def test_wear_alone_neither_makes_nor_ends_a_failure():
    assert parameter_status(ParameterState(quality="good", u=3.0, failed=False)) == "ok"
    assert parameter_status(ParameterState(quality="good", u=0.1, failed=True, due=True)) == "failed"


def test_parameters_go_by_status_then_limit_then_date_then_wear():
    state = state_with(
        new=ParameterState(quality="good", u=0.1),
        worn=ParameterState(quality="good", u=0.6),
        later=ParameterState(quality="good", u=0.5, due_at=to_time(2000)),
        sooner=ParameterState(quality="idle", u=0.2, due_at=to_time(1000)),
        outside=ParameterState(quality="good", u=1.4),
        unread=ParameterState(quality="timeout"),
        due=ParameterState(quality="good", u=0.85, due=True),
        failed=ParameterState(quality="good", u=0.0, due=True, failed=True),
    )
    assert [name for name, _ in ranked_parameters(state)] == list(reversed(state.parameters))
    assert leading_parameter(state)[0] == "failed"
    assert leading_parameter(state_with())[0] == ""


def test_a_failure_comes_first_and_an_unknown_alert_last():
    kinds = ["from-a-newer-rack", "maintenance-due", "rack-silent", "limit-reached"]
    assert sorted(kinds, key=alert_rank) == kinds[::-1]

"""Former names, until their last users have moved to astd_common.ranking."""

from astd_common import ranking
from astd_common.ranking import leading_parameter as leading_parameter
from astd_common.ranking import ranked_parameters as ranked_parameters
from astd_common.wire.messages import AssetState, ParameterState
from astd_host.store.figures import wear_at as wear_at


def parameter_status(state: AssetState, parameter: ParameterState) -> str:
    return ranking.parameter_status(parameter)

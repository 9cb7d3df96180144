from ..network import ControllerEnv as NetworkEnv  # noqa: F401
from ..network import ControllerVectorEnv as NetworkVectorEnv  # noqa: F401

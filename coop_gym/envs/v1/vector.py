from ..vector import UserPriorityVectorEnv as VideoUserPriorityVectorEnv  # noqa: F401
from ..vector import UserVectorEnv as VideoUserVectorEnv  # noqa: F401

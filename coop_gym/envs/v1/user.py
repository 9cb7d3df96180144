from ..user import UserEnv as VideoUserEnv  # noqa: F401
from ..user import UserPriorityEnv as VideoUserPriorityEnv  # noqa: F401

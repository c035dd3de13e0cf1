"""A Gymnasium environment over the engine, and the pacer that runs a policy trained in it.

Importing this registers `adpace/Pacing-v0`. It needs the extra: pip install 'adpace[gym]'.
"""

from adpace.packages import share_names

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("adpace.gym needs Gymnasium: pip install 'adpace[gym]'") from error

share_names()

from adpace.gym.environment import PacingEnv, PacingVectorEnv  # noqa: E402
from adpace.gym.policy_pacer import FEATURES, PolicyPacer  # noqa: E402

__all__ = ["FEATURES", "PacingEnv", "PacingVectorEnv", "PolicyPacer"]

gymnasium.register(
    "adpace/Pacing-v0",
    entry_point=f"{__name__}:PacingEnv",
    vector_entry_point=f"{__name__}:PacingVectorEnv",
)

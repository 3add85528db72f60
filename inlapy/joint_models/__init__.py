"""Several responses that share latent terms."""

from inlapy.joint_models.draws import JointDraws
from inlapy.joint_models.fitting import Outcome, joint
from inlapy.joint_models.result import JointFit

__all__ = ["JointDraws", "JointFit", "Outcome", "joint"]

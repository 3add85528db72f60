"""Several responses that share latent terms."""

from inlapy.joint_models.draws import JointDraws as JointDraws
from inlapy.joint_models.fitting import Outcome as Outcome
from inlapy.joint_models.fitting import joint as joint
from inlapy.joint_models.result import JointFit as JointFit

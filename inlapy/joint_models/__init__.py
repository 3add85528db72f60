"""Several responses that share latent terms."""

from inlapy.joint_models.fitting import JointFit, Outcome, joint

__all__ = ["JointFit", "Outcome", "joint"]

"""The entry point: several outcomes in, one posterior out."""


class Outcome:
    pass


class JointFit:
    pass


def joint() -> JointFit:
    raise NotImplementedError

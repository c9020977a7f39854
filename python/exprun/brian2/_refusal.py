"""The error for a script that exprun cannot run exactly as Brian2 would."""


class Unsupported(NotImplementedError):
    """Its text names the feature, and the objects that use it."""

    __module__ = "exprun.brian2"


def refusal(feature: str, fix: str = "") -> Unsupported:
    advice = f" {fix[0].upper()}{fix[1:]}." if fix else ""
    return Unsupported(f"The exprun device does not support {feature}.{advice}")

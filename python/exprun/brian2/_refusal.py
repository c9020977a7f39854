"""The error for a script that exprun cannot run exactly as Brian2 would, and the log of its warnings."""

import brian2

logger = brian2.get_logger("brian2.devices.exprun")


class Unsupported(NotImplementedError):
    """Its text names the feature, and the objects that use it."""

    __module__ = "exprun.brian2"


def refusal(feature: str, fix: str = "") -> Unsupported:
    advice = f" {fix[0].upper()}{fix[1:]}." if fix else ""
    return Unsupported(f"The exprun device does not support {feature}.{advice}")

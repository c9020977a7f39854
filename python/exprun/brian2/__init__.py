"""A device for Brian2. After `import exprun.brian2`, `set_device("exprun")` runs a script's networks in exprun."""

from brian2.devices.device import all_devices

from exprun.brian2._device import ExprunDevice
from exprun.brian2._refusal import Unsupported

all_devices["exprun"] = ExprunDevice()

__all__ = ["Unsupported"]

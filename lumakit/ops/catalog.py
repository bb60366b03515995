"""The list of ops. Importing it loads their declarations and nothing heavy."""

from lumakit.ops.declare import Op
from lumakit.ops.lowlight.params import Lowlight

OPS = {op.name: op for op in (Op("lowlight", Lowlight),)}

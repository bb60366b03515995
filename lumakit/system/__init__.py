"""All that differs between operating systems. `posix` and `windows` define the same names, which `posix` explains."""

import sys

if sys.platform == "win32":
    from lumakit.system.windows import *  # noqa: F403
else:
    from lumakit.system.posix import *  # noqa: F403

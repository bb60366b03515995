import os
import subprocess
import sys

import cv2
import numpy as np

PROGRAM = """
import sys
import lumakit
from lumakit.cli.doctor import compile_file_loops
compile_file_loops() if sys.argv[1] == "warm" else [lumakit.read(name) for name in sys.argv[1:]]
print("numba" in sys.modules)
"""


def test_after_warming_no_picture_needs_the_compiler_to_be_read(here):
    def imports_numba(*arguments):
        environment = os.environ | {"LUMAKIT_CACHE": os.path.abspath("cache")}
        return subprocess.check_output([sys.executable, "-c", PROGRAM, *arguments], env=environment).strip() == b"True"

    cv2.imwrite("a.jpg", np.zeros((9, 16, 3), np.uint8))
    cv2.imwrite("a.hdr", np.ones((9, 16, 3), np.float32))
    assert imports_numba("warm")
    assert not imports_numba("a.jpg", "a.hdr")

"""Digital negatives, developed in the order of Adobe's DNG specification (version 1.7.1).

LibRaw by itself passes over the opcodes, the crop and the exposure, and rounds floats to integers. So it only unpacks
lossless JPEG and demosaics. A picture here is float32, height × width × planes, and a mosaic has one plane.
"""

# Refines a data set's rough sky masks in bulk: give --mask or --trimap, and --emit matte.
skyrefine:
  margin: 4
  reach: 16
  edge: 0.01
  sharpness: 15

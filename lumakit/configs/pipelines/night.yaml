# Brighten a night photo, then put its sky right.
steps:
  - lowlight: {strength: 0.7}
  - skyrefine

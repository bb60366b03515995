# Smooth the skin, then blur the background.
steps:
  - material: {preset: smooth-skin}
  - defocus
